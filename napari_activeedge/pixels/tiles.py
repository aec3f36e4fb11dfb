"""Boxes of a volume, their surroundings, and predicting a volume tile by tile."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from .._work import Progress, map_threads, silent, spans
from ..io.lazy import Box, box_shape, within


def whole(shape: Sequence[int]) -> Box:
    """The box that covers a volume."""
    return tuple(slice(0, length) for length in shape[:3])


def clip(box: Sequence[slice] | None, shape: Sequence[int]) -> Box:
    """``box`` with explicit limits that lie inside the volume; None is all of it."""
    if box is None:
        return whole(shape)
    limits = (part.indices(length) for part, length in zip(box, shape[:3], strict=True))
    return tuple(slice(start, max(start, stop)) for start, stop, _ in limits)


def tiles(box: Box, largest: Sequence[int]) -> list[Box]:
    """Cut ``box`` into tiles of about equal shape, none above ``largest``, in raster order."""
    cuts = [
        [slice(part.start + s.start, part.start + s.stop) for s in spans(n, -(-n // most))]
        for part, n, most in zip(box, box_shape(box), largest, strict=True)
    ]
    return list(product(*cuts))


def predict_in_tiles(
    predict: Callable[[Box], np.ndarray],
    region: Box,
    largest: Sequence[int],
    classes: int,
    progress: Progress = silent,
) -> np.ndarray:
    """uint8 maps (z, y, x, class) of a region, from what ``predict`` gives for each of its tiles.

    No seam shows if ``predict`` looks at the tile's whole halo. The tiles are shared among threads.
    """
    out = np.empty((*box_shape(region), classes), np.uint8)

    def fill(tile: Box) -> None:
        out[within(tile, region)] = predict(tile)

    map_threads(fill, tiles(region, largest), progress, "Predicting membranes")
    return out


def neighbours(per_slice: bool) -> list[tuple[Box, Box]]:
    """For each axis, the indices of all voxels but the last, and of the voxels that follow them."""
    starts = [(slice(None),) * axis for axis in range(per_slice, 3)]
    return [((*start, slice(-1)), (*start, slice(1, None))) for start in starts]


def grow(box: Box, halo: Sequence[int], shape: Sequence[int], stride: Sequence[int] = ()) -> Box:
    """``box`` plus ``halo`` on each side, within the volume, from a multiple of any ``stride``."""
    steps = stride or [1] * len(box)
    return tuple(
        slice(max(0, part.start - reach) // step * step, min(length, part.stop + reach))
        for part, reach, length, step in zip(box, halo, shape[:3], steps, strict=True)
    )


def mirrored(volume: np.ndarray, box: Box, halo: Sequence[int]) -> np.ndarray:
    """``volume[box]`` with the full ``halo`` on each side, mirrored where the volume ends."""
    outer = grow(box, halo, volume.shape)
    missing = [
        (reach - (part.start - around.start), reach - (around.stop - part.stop))
        for part, around, reach in zip(box, outer, halo, strict=True)
    ]
    return np.pad(volume[outer], missing, "symmetric") if any(map(any, missing)) else volume[outer]
