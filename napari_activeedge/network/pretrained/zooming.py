"""Zooming between an image's pixels and the network's.

A *span* is the number of the image's pixels that become `STRIDE` of the network's. As it is a whole
number, any part of an image that starts at a multiple of it is zoomed as in the whole.
"""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from .layers import PIXEL, STRIDE

#: The spans for pixels of about 32 nm and of 1.3 nm.
LEAST_SPAN, MOST_SPAN = 4, 96


def span_for(pixel: float) -> int:
    """The span that suits pixels of this many nanometres."""
    return int(np.clip(round(STRIDE * PIXEL / pixel), LEAST_SPAN, MOST_SPAN))


def to_network(picture: np.ndarray, spans: Sequence[int]) -> np.ndarray:
    """A uint8 picture at the network's scale, mirrored at its far sides to fill whole spans."""
    missing = [(0, -length % span) for length, span in zip(picture.shape, spans, strict=True)]
    padded = np.pad(picture, missing, mode="symmetric")
    return _resized(padded, np.array(padded.shape) // spans * STRIDE)


def to_image(picture: np.ndarray, spans: Sequence[int]) -> np.ndarray:
    """A map at the image's scale, still with the margin that `to_network` has added."""
    return _resized(picture, np.array(picture.shape) // STRIDE * spans)


def _resized(picture: np.ndarray, shape: np.ndarray) -> np.ndarray:
    height, width = shape.tolist()
    return np.asarray(Image.fromarray(picture).resize((width, height), Image.Resampling.BILINEAR))
