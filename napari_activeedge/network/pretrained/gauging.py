"""The network's estimates of an image's pixel size, and of whether it is an electron micrograph."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._work import map_threads
from .layers import PIXEL, STRIDE, Weights
from .runtime import Runtime
from .zooming import to_network

#: The side of the pictures that `gauge` wants, and how many.
SIDE, COUNT = 512, 5
#: The side of the part of each picture that is used, in the network's pixels, given `COUNT`.
_SEEN = 160
#: The spans that are tried: those for pixels of 2, 3, 5, 8, 13, 21 and 32 nm.
_SPANS = (64, 41, 26, 16, 10, 6, 4)
#: An empty area is this many cells wide, of this many pixels each.
_EMPTY_CELLS, _CELL = 8, 16
_EMPTY_CONTRAST = 0.25  # the most contrast of its cells, as a share of the strongest cells'


class Reading(NamedTuple):
    pixel: float  #: the size that the pixels appear to have, in nanometres
    odds: float  #: the log odds that this is an electron micrograph of tissue


def gauge(weights: Weights, pictures: Sequence[np.ndarray], skip_empty: bool = True) -> Reading:
    """Read up to `COUNT` of some uint8 pictures (y, x) with dark membranes.

    At each zoom, the network judges whether the pixels are too large or too small. It understates
    by how much, so the scale is taken where the estimate changes sign. An empty area, such as a
    vessel, looks like tissue that is much enlarged, so ``skip_empty`` avoids it.
    """
    runtime = Runtime(weights)
    cells = [tissue if skip_empty else np.ones_like(tissue) for tissue in _tissue_cells(pictures)]
    chosen = sorted(zip(pictures, cells, strict=True), key=lambda pair: -pair[1].mean())[:COUNT]
    spans_seen = round(_SEEN / STRIDE * (COUNT / len(chosen)) ** 0.5)

    def look(span: int) -> np.ndarray:
        means, shares = [], []
        for picture, tissue in chosen:
            window = _fullest_window(picture.shape, tissue, spans_seen * span)
            gauges = runtime.gauges(to_network(picture[window], (span, span)))
            counted = _at_gauges(tissue, window, span, gauges.shape[1:]) + np.float32(1e-9)
            means.append((gauges * counted).mean(axis=(1, 2)) / counted.mean())
            shares.append(counted.mean())
        return np.average(means, axis=0, weights=shares)

    too_large, odds = np.transpose(map_threads(look, _SPANS))
    sizes = np.log(STRIDE * PIXEL / np.array(_SPANS))
    size = np.interp(0, np.sort(-too_large), sizes)
    return Reading(float(np.exp(size)), float(np.interp(size, sizes, odds)))


def _tissue_cells(pictures: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Which cells of each picture lie neither in an empty area nor beside one."""
    contrasts = []
    for picture in pictures:
        padded = np.pad(picture, [(0, -length % _CELL) for length in picture.shape], "symmetric")
        pairs = padded.reshape(len(padded) // _CELL, _CELL // 2, 2, -1, _CELL // 2, 2)
        contrasts.append(pairs.mean(axis=(2, 5)).std(axis=(1, 3)))  # binned, to leave less noise
    least = _EMPTY_CONTRAST * np.quantile(np.concatenate(contrasts, axis=None), 0.98)
    cells = []
    for plain in (contrast < least for contrast in contrasts):
        wide = ndimage.minimum_filter(plain, _EMPTY_CELLS, mode="constant")
        cells.append(~ndimage.maximum_filter(ndimage.binary_propagation(wide, mask=plain), 5))
    return cells


def _at_gauges(
    tissue: np.ndarray, window: tuple[slice, ...], span: int, shape: tuple[int, ...]
) -> np.ndarray:
    """The cell under the middle of each of the gauges of a window."""
    rows, columns = (
        np.minimum((part.start + span * np.arange(count) + span // 2) // _CELL, most - 1)
        for part, count, most in zip(window, shape, tissue.shape, strict=True)
    )
    return tissue[np.ix_(rows, columns)]


def _fullest_window(shape: tuple[int, ...], tissue: np.ndarray, side: int) -> tuple[slice, ...]:
    """The square in the middle of a picture, or one at its edge with clearly more tissue."""
    rooms = [max(length - side, 0) for length in shape]
    corners = list(product(*((room // 2, 0, room) for room in rooms)))
    boxes = (tuple(slice(at // _CELL, (at + side) // _CELL + 1) for at in c) for c in corners)
    shares = np.array([tissue[box].mean() for box in boxes])
    corner = corners[np.argmax(shares >= 0.8 * shares.max())]
    return tuple(slice(start, start + side) for start in corner)
