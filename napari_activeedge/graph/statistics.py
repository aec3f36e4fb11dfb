"""Statistics of regions or boundaries that add up exactly, across merges and across blocks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ._rows import add_rows

# The columns of ``Statistics.sums``; _layout.pxd describes them.
COUNT, POSITION, MOMENT, FACES, CHANNEL = 0, 1, 4, 10, 13

#: Coordinates stay below this, which keeps the sums of their squares within 64 bits.
LONGEST_AXIS = 2**21 - 1


class Statistics(NamedTuple):
    """One row for each region or boundary. Everything is an integer, so order never matters.

    A boundary's position is that of the voxel before each face, and its values are those of the
    voxels on both sides. A row without voxels has a box that starts after it ends.
    """

    sums: np.ndarray  #: int64: geometry, then the sum and the sum of squares of each channel
    histograms: np.ndarray  #: uint32: the bins of each channel in turn
    boxes: np.ndarray  #: int32: z0, y0, x0, z1, y1, x1, half open
    points: np.ndarray  #: int32: the first voxel in raster order

    def take(self, rows: np.ndarray) -> "Statistics":
        return Statistics(*(array[rows] for array in self))

    def select(self, rows: np.ndarray) -> "Statistics":
        """The rows for a graph of their own."""
        return self.take(rows)

    def batches(self) -> Iterator[tuple[slice, "Statistics"]]:
        """All rows, in parts that are small enough to hold."""
        yield slice(None), self

    def columns(self, first: int, count: int) -> np.ndarray:
        """Those of the sums."""
        return self.sums[:, first : first + count]

    def spliced(self, kept: np.ndarray, at: np.ndarray, new: "Statistics") -> "Statistics":
        """The rows ``kept``, with the ``new`` ones inserted as by ``np.insert``."""
        if not len(kept):
            return new
        spliced = self.take(np.insert(kept, at, 0))
        for table, rows in zip(spliced, new, strict=True):
            table[at + np.arange(len(at))] = rows
        return spliced


def add_statistics(
    count: int, like: Statistics, parts: Iterable[tuple[np.ndarray, Statistics]]
) -> Statistics:
    """``count`` rows, to which each part is added at its rows (a negative row is left out)."""
    boxes = np.zeros((count, 6), np.int32)
    boxes[:, :3] = LONGEST_AXIS
    total = Statistics(
        np.zeros((count, like.sums.shape[1]), np.int64),
        np.zeros((count, like.histograms.shape[1]), np.uint32),
        boxes,
        np.full((count, 3), LONGEST_AXIS, np.int32),
    )
    for rows, part in parts:
        add_rows(total, np.ascontiguousarray(rows, np.int64), part)
    return total
