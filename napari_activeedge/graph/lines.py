"""Letting labels meet across the lines of 0 that other programs draw between them."""

from collections.abc import Sequence

import numpy as np

#: Lines up to about twice this wide are crossed. A wider one is background.
FURTHEST_REACH = 8


def measure_lines(labels: np.ndarray) -> tuple[int, ...]:
    """Along z, y and x, the reach that closes the lines of (z, y, x) labels; 0 if there are none.

    The reach is their median width, as a slanted line is up to twice as wide along an axis.
    """
    across, within = _gaps(labels, 0), np.concatenate([_gaps(labels, 1), _gaps(labels, 2)])
    reach = _reach(within)
    return min(_reach(across), reach), reach, reach


def _gaps(labels: np.ndarray, axis: int) -> np.ndarray:
    """The voxels of 0 between each two labels that follow each other along an axis."""
    rows = np.moveaxis(labels, axis, -1)
    places = np.flatnonzero(rows)
    ids, row = rows.ravel()[places], places // rows.shape[-1]
    return (np.diff(places) - 1)[(ids[1:] != ids[:-1]) & (row[1:] == row[:-1])]


def _reach(gaps: np.ndarray) -> int:
    lines = gaps[(gaps > 0) & (gaps <= FURTHEST_REACH)]
    return int(np.ceil(np.median(lines))) if len(lines) > len(gaps) / 4 else 0


def line_halo(reach: Sequence[int]) -> tuple[int, ...]:
    """The halo that `close_lines` needs around a box to give the same result as on the whole."""
    return tuple(2 * steps for steps in reach)


def close_lines(labels: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    """The labels, grown by ``reach`` along each axis, but only where they meet a label."""
    if not any(reach):
        return labels
    closed = labels.copy()
    steps = [
        tuple((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        for step in range(max(reach))
        for axis in (2, 1, 0)
        if step < reach[axis]
    ]
    for low, high in steps:
        before = closed.copy()
        for bare, source in ((high, low), (low, high)):
            np.copyto(closed[bare], before[source], where=closed[bare] == 0)
    outside = closed == 0
    for low, high in steps:
        outside[low] |= outside[high]
        outside[high] |= outside[low]
    closed[outside] = labels[outside]
    return closed
