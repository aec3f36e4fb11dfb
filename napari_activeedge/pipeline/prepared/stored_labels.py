"""The superpixels of a store, as an array that cuts can change."""

from functools import cached_property

import numpy as np

from ...io.chunked import ChunkedVolume, Scale
from ...io.lazy import Box, box_shape, intersect, within
from .storage import CutPart


class StoredLabels(Scale):
    """The node of each voxel, given the ``nodes`` of the numbers in the store.

    The store is never written to. The ``cuts`` are kept here, and replayed from the project's log.
    All scales share that list. Workers read it, so it is changed and copied in one operation each.
    """

    def __init__(
        self, volume: ChunkedVolume, nodes: np.ndarray, cuts: list[CutPart], level: int = 0
    ) -> None:
        super().__init__(volume, level)
        self._nodes, self.cuts = nodes, cuts
        self._known: dict[int, int] = {}  # stored numbers, by raster index

    @cached_property
    def scales(self) -> list[Scale]:
        levels = range(len(self.volume.layout.steps))
        return [StoredLabels(self.volume, self._nodes, self.cuts, level) for level in levels]

    def read(self, box: Box) -> np.ndarray:
        values = super().read(box)
        for plane in values:  # by plane, as take() copies its indices to 64 bits
            self._nodes.take(plane, out=plane, mode="clip")
        for cut in self.cuts.copy():
            ends = zip(cut.box, self.step, strict=True)
            shared = intersect(
                box, tuple(slice(-(-s.start // n), -(-s.stop // n)) for s, n in ends)
            )
            if all(box_shape(shared)):
                axes = zip(shared, cut.box, self.step, strict=True)
                picked = (slice(s.start * n - c.start, s.stop * n - c.start, n) for s, c, n in axes)
                values[within(shared, box)][cut.mask[tuple(picked)]] = cut.part
        return values

    def at(self, points: np.ndarray) -> np.ndarray:
        values = self._nodes.take(self.numbers_at(points), mode="clip")
        for cut in self.cuts.copy():
            inner = points - [part.start for part in cut.box]
            rows = np.flatnonzero(((inner >= 0) & (inner < cut.mask.shape)).all(axis=1))
            values[rows[cut.mask[tuple(inner[rows].T)]]] = cut.part
        return values

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        """The stored numbers at positions ``[k, 3]``. Remembered positions need no read."""
        numbers = np.array([self._known.get(key, -1) for key in self._keys(points)], np.int64)
        numbers[numbers < 0] = super().at(points[numbers < 0])
        return numbers.astype(np.uint32)

    def remember(self, points: np.ndarray, numbers: np.ndarray) -> None:
        self._known.update(zip(self._keys(points), numbers.tolist(), strict=True))

    def _keys(self, points: np.ndarray) -> list[int]:
        return np.ravel_multi_index(tuple(points.T), self.shape).tolist()
