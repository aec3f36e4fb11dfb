"""The statistics of boundaries in a quarter of the memory, for the graphs of very large volumes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._packing import pack, unpack
from .statistics import Statistics, are_tables, batch_spans

#: A selection of more rows than this stays packed.
MOST_UNPACKED = 2**17
_LONGEST_VALUE = 11  # bytes


class PackedStatistics(NamedTuple):
    """A lossless, compact substitute for `Statistics`. _packing.pxd describes the bytes."""

    data: np.ndarray  #: uint8, padded by the longest possible row, so that no read can overrun
    starts: np.ndarray  #: int64: where each row begins
    widths: np.ndarray  #: int64: the number of sums, and the number of bins
    boxes: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, rows: Statistics) -> "PackedStatistics":
        data, starts = pack(rows.sums, rows.histograms)
        widths = np.array([rows.sums.shape[1], rows.histograms.shape[1]], np.int64)
        room = np.zeros(_LONGEST_VALUE * widths.sum(), np.uint8)
        return cls(np.append(data, room), starts, widths, rows.boxes, rows.points)

    @classmethod
    def joined(cls, parts: Sequence["PackedStatistics"], order: np.ndarray) -> "PackedStatistics":
        """The rows that ``order`` names, among those of all parts in turn."""
        offsets = np.cumsum([0] + [len(part.data) for part in parts])
        starts = [part.starts + offset for part, offset in zip(parts, offsets, strict=False)]
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate(starts)[order],
            parts[0].widths,
            np.concatenate([part.boxes for part in parts])[order],
            np.concatenate([part.points for part in parts])[order],
        )

    @property
    def n_rows(self) -> int:
        return len(self.starts)

    def is_sound(self, rows: int, sums: int, bins: int) -> bool:
        """Whether the tables have these sizes and the right types, for kernels to read."""
        expected = [
            (self.data, (self.data.size,), "u1"),
            (self.starts, (rows,), "i8"),
            (self.boxes, (rows, 6), "i4"),
            (self.points, (rows, 3), "i4"),
        ]
        return (
            are_tables(expected)
            and self.widths.dtype == "i8"
            and self.widths.tolist() == [sums, bins]
            and self.starts.min(initial=0) >= 0
            and self.starts.max(initial=0) <= len(self.data) - _LONGEST_VALUE * (sums + bins)
        )

    def take(self, rows: np.ndarray | slice) -> Statistics:
        n_sums, n_bins = self.widths.tolist()
        sums, histograms = unpack(self.data, self.starts[rows], n_sums, n_bins)
        return Statistics(sums, histograms, self.boxes[rows], self.points[rows])

    def select(self, rows: np.ndarray) -> "Statistics | PackedStatistics":
        """Like `take`, but a large selection stays packed."""
        if len(rows) <= MOST_UNPACKED:
            return self.take(rows)
        starts, boxes, points = self.starts[rows], self.boxes[rows], self.points[rows]
        return self._replace(starts=starts, boxes=boxes, points=points)

    def batches(self) -> Iterator[tuple[slice, Statistics]]:
        return ((rows, self.take(rows)) for rows in batch_spans(self.n_rows))

    def parts(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, Statistics]]:
        return ((targets[rows], batch) for rows, batch in self.batches())

    def columns(self, first: int, count: int) -> np.ndarray:
        """``count`` columns of the sums."""
        out = np.empty((len(self.starts), count), np.int64)
        for rows in batch_spans(self.n_rows):
            out[rows] = unpack(self.data, self.starts[rows], first + count, 0)[0][:, first:]
        return out
