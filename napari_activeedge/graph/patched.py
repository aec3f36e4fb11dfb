"""The statistics after a cut: the uncut graph's tables, which are shared, and the changed rows."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .packed import MOST_UNPACKED, PackedStatistics
from .statistics import Statistics, are_tables


class PatchedStatistics(Statistics):
    """`Statistics` whose rows lie in two other tables, neither of which is ever written to.

    The methods read only the rows that they need. Each of the four arrays is put together when it
    is first asked for, and then kept.

    Parameters
    ----------
    base
        A large table that is not patched itself, and has at least one row.
    patch
        The rows that were measured since.
    sources
        int32: for each row here, its row in ``base``, or ``~row`` for one in ``patch``.
    """

    def __init__(
        self, base: Statistics | PackedStatistics, patch: Statistics, sources: np.ndarray
    ) -> None:
        self.base, self.patch, self.sources = base, patch, sources

    @cached_property
    def sums(self) -> np.ndarray:  # type: ignore[override]
        return self.columns(0, self.patch.sums.shape[1])

    @cached_property
    def histograms(self) -> np.ndarray:  # type: ignore[override]
        if isinstance(self.base, PackedStatistics):
            return self.take(slice(None)).histograms
        return self._gathered(self.base.histograms, self.patch.histograms)

    @cached_property
    def boxes(self) -> np.ndarray:  # type: ignore[override]
        return self._gathered(self.base.boxes, self.patch.boxes)

    @cached_property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return self._gathered(self.base.points, self.patch.points)

    @property
    def n_rows(self) -> int:
        return len(self.sources)

    @property
    def n_bins(self) -> int:
        return self.patch.n_bins

    def is_sound(self, rows: int, sums: int, bins: int) -> bool:
        return (
            are_tables([(self.sources, (rows,), "i4")])
            and not isinstance(self.base, PatchedStatistics)
            and self.base.is_sound(self.base.n_rows, sums, bins)
            and self.patch.is_sound(self.patch.n_rows, sums, bins)
            and self.sources.min(initial=0) >= -self.patch.n_rows
            and self.sources.max(initial=0) < self.base.n_rows
        )

    def take(self, rows: np.ndarray | slice) -> Statistics:
        sources = self.sources[rows]
        taken = self.base.take(np.maximum(sources, 0))
        patched = np.flatnonzero(sources < 0)
        for table, new in zip(taken, self.patch, strict=True):
            table[patched] = new[~sources[patched]]
        return taken

    def select(self, rows: np.ndarray) -> Statistics:
        if not isinstance(self.base, PackedStatistics) or len(rows) <= MOST_UNPACKED:
            return self.take(rows)
        sources = self.sources[rows]
        base = self.base.select(np.maximum(sources, 0))
        renumbered = np.where(sources < 0, sources, np.arange(len(rows), dtype=np.int32))
        return PatchedStatistics(base, self.patch, renumbered)

    def parts(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, Statistics]]:
        # Negative sources index from the end, so the end holds the patch's targets in reverse.
        by_source = np.full(self.base.n_rows + self.patch.n_rows, -1)
        by_source[self.sources] = targets
        yield from self.base.parts(by_source[: self.base.n_rows])
        yield by_source[self.base.n_rows :][::-1], self.patch

    def columns(self, first: int, count: int) -> np.ndarray:
        return self._gathered(self.base.columns(first, count), self.patch.columns(first, count))

    def _gathered(self, base: np.ndarray, patch: np.ndarray) -> np.ndarray:
        # `take` is faster, but would first copy the whole of a strided array.
        rows = np.maximum(self.sources, 0)
        gathered = base.take(rows, axis=0) if base.flags.c_contiguous else base[rows]
        patched = np.flatnonzero(self.sources < 0)
        gathered[patched] = patch[~self.sources[patched]]
        return gathered


def with_rows(
    table: Statistics | PackedStatistics, new: Statistics, order: np.ndarray
) -> Statistics:
    """The rows that ``order`` (int32) names: ``row`` of ``table``, or ``~row`` of ``new``.

    Patches are never stacked. An earlier patch's rows that are still in use join the new patch.
    """
    if isinstance(table, PatchedStatistics):
        base, patch = table.base, Statistics.concatenated([table.patch, new])
        sources = np.where(order < 0, order - table.patch.n_rows, table.sources[order.clip(0)])
    else:
        base, patch, sources = table, new, order.copy()
    patched = np.flatnonzero(sources < 0)
    patch = patch.take(~sources[patched])
    if len(patched) == len(sources):
        return patch
    sources[patched] = ~np.arange(len(patched))
    return PatchedStatistics(base, patch, sources)
