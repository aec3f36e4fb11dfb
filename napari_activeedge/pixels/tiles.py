"""Cutting a volume into tiles, and giving a tile its surroundings."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._work import spans

Box = tuple[slice, ...]


def whole(shape: Sequence[int]) -> Box:
    """The box that covers a volume."""
    return tuple(slice(0, length) for length in shape[:3])


def clip(box: Sequence[slice] | None, shape: Sequence[int]) -> Box:
    """``box`` with explicit limits that lie inside the volume; None is all of it."""
    if box is None:
        return whole(shape)
    limits = (part.indices(length) for part, length in zip(box, shape[:3], strict=True))
    return tuple(slice(start, max(start, stop)) for start, stop, _ in limits)


def extent(box: Box) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(part.stop - part.start for part in box)


def tiles(box: Box, largest: Sequence[int]) -> list[Box]:
    """Cut ``box`` into tiles of about equal shape, none above ``largest``, in raster order."""
    cuts = [
        [slice(part.start + s.start, part.start + s.stop) for s in spans(n, -(-n // most))]
        for part, n, most in zip(box, extent(box), largest, strict=True)
    ]
    return list(product(*cuts))


def within(box: Box, outer: Box) -> Box:
    """``box`` as an index into an array that holds ``outer``."""
    return tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, outer, strict=True)
    )


def grow(box: Box, halo: Sequence[int], shape: Sequence[int]) -> Box:
    """``box`` with ``halo`` more voxels on each side, as far as the volume goes."""
    return tuple(
        slice(max(0, part.start - reach), min(length, part.stop + reach))
        for part, reach, length in zip(box, halo, shape[:3], strict=True)
    )


def mirrored(volume: np.ndarray, box: Box, halo: Sequence[int]) -> np.ndarray:
    """``volume[box]`` with the full ``halo`` on each side, mirrored where the volume ends."""
    outer = grow(box, halo, volume.shape)
    missing = [
        (reach - (part.start - around.start), reach - (around.stop - part.stop))
        for part, around, reach in zip(box, outer, halo, strict=True)
    ]
    return np.pad(volume[outer], missing, mode="symmetric")
