"""Statistics of regions or boundaries that add up exactly, across merges and across blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ._rows import add_rows

# The columns of ``Statistics.sums``; _layout.pxd describes them.
COUNT, POSITION, MOMENT, FACES, CHANNEL = 0, 1, 4, 10, 13

#: Coordinates stay below this, which keeps the sums of their squares within 64 bits.
LONGEST_AXIS = 2**21 - 1

_BATCH = 2**14  # rows


@dataclass(eq=False, repr=False)
class Statistics:
    """One row for each region or boundary. Everything is an integer, so order never matters.

    A boundary's position is that of the voxel before each face, and its values are those of the
    voxels on both sides. A row without voxels has a box that starts after it ends.
    """

    sums: np.ndarray  #: int64: geometry, then the sum and the sum of squares of each channel
    histograms: np.ndarray  #: uint32: the bins of each channel in turn
    boxes: np.ndarray  #: int32: z0, y0, x0, z1, y1, x1, half open
    points: np.ndarray  #: int32: the first voxel in raster order

    NAMES = ("sums", "histograms", "boxes", "points")

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.sums, self.histograms, self.boxes, self.points))

    @staticmethod
    def from_arrays(arrays: Mapping[str, np.ndarray], prefix: str = "") -> "Statistics":
        return Statistics(*(arrays[prefix + name] for name in Statistics.NAMES))

    @staticmethod
    def concatenated(parts: Sequence["Statistics"]) -> "Statistics":
        return Statistics(*map(np.concatenate, zip(*parts, strict=True)))

    # These two methods mirror those of `PackedStatistics`, which is a named tuple.
    def _asdict(self) -> dict[str, np.ndarray]:
        return dict(zip(self.NAMES, self, strict=True))

    def _replace(self, *, boxes: np.ndarray, points: np.ndarray) -> "Statistics":
        return Statistics(self.sums, self.histograms, boxes, points)

    @property
    def n_rows(self) -> int:
        return len(self.sums)

    @property
    def n_bins(self) -> int:
        """The number of bins of all channels together; 0 if the table is malformed."""
        return self.histograms.shape[1] if self.histograms.ndim == 2 else 0

    def is_sound(self, rows: int, sums: int, bins: int) -> bool:
        """Whether the tables have these sizes and the right types, for kernels to read."""
        return are_tables(
            [
                (self.sums, (rows, sums), "i8"),
                (self.histograms, (rows, bins), "u4"),
                (self.boxes, (rows, 6), "i4"),
                (self.points, (rows, 3), "i4"),
            ]
        )

    def take(self, rows: np.ndarray | slice) -> "Statistics":
        return Statistics(*(table[rows] for table in self))

    def select(self, rows: np.ndarray) -> "Statistics":
        """`take`, except that packed tables keep a large selection packed."""
        return self.take(rows)

    def batches(self) -> Iterator[tuple[slice, "Statistics"]]:
        """All rows in order, in parts that are small enough to hold."""
        return ((rows, self.take(rows)) for rows in batch_spans(self.n_rows))

    def parts(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, "Statistics"]]:
        """The ``parts`` argument of `add_statistics` that adds each row to its target."""
        yield targets, self

    def columns(self, first: int, count: int) -> np.ndarray:
        """``count`` columns of the sums."""
        return self.sums[:, first : first + count]


def are_tables(expected: Iterable[tuple[np.ndarray, tuple[int, ...], str]]) -> bool:
    """Whether each array is contiguous, and has the shape and the type given with it."""
    return all(
        array.shape == shape and array.dtype == dtype and array.flags.c_contiguous
        for array, shape, dtype in expected
    )


def batch_spans(rows: int) -> Iterator[slice]:
    """Spans of rows that take a few megabytes each."""
    return (slice(start, start + _BATCH) for start in range(0, rows, _BATCH))


def add_statistics(
    count: int, like: Statistics, parts: Iterable[tuple[np.ndarray, Statistics]]
) -> Statistics:
    """``count`` rows, to which each part is added at its rows (a negative row is left out)."""
    like = like.take(slice(0))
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
