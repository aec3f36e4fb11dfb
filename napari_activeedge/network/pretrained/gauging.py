"""Asking the network how large an image's pixels are, and whether it knows such an image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._work import map_threads
from .layers import PIXEL, STRIDE
from .runtime import Runtime
from .weights import Weights
from .zooming import to_network

#: The side of the pictures that `gauge` wants, and how many.
SIDE, COUNT = 512, 5
#: Of each it looks at this many of the network's pixels, along a side; more if there are fewer.
_SEEN = 160
#: The spans at which it looks: those for pixels of 2, 3, 5, 8, 13, 21 and 32 nm.
_SPANS = (64, 41, 26, 16, 10, 6, 4)


class Reading(NamedTuple):
    pixel: float  #: the size that the pixels appear to have, in nanometres
    odds: float  #: the log odds that this is an electron micrograph of tissue


def gauge(weights: Weights, pictures: Sequence[np.ndarray]) -> Reading:
    """Read uint8 pictures (y, x) with dark membranes.

    At each zoom, the network says whether the pixels look too large or too small. It understates
    by how much, so the scale is taken where the one answer turns into the other.
    """
    runtime = Runtime(weights)
    spans_seen = round(_SEEN / STRIDE * (COUNT / len(pictures)) ** 0.5)

    def look(span: int) -> np.ndarray:
        zoomed = (to_network(_middle(p, spans_seen * span), (span, span)) for p in pictures)
        return np.mean([runtime.gauges(picture).mean(axis=(1, 2)) for picture in zoomed], axis=0)

    too_large, odds = np.transpose(map_threads(look, _SPANS))
    sizes = np.log(STRIDE * PIXEL / np.array(_SPANS))
    size = np.interp(0, np.sort(-too_large), sizes)
    return Reading(float(np.exp(size)), float(np.interp(size, sizes, odds)))


def _middle(picture: np.ndarray, side: int) -> np.ndarray:
    y, x = (max(length - side, 0) // 2 for length in picture.shape)
    return picture[y : y + side, x : x + side]
