"""The superpixels of a store, as an array that cuts can change."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...io.chunked import ChunkedVolume, Scale
from ...io.lazy import Box, box_shape, intersect, within
from .storage import CutPart


@dataclass(eq=False)
class _Shared:
    """The state that all scales share. ``cuts`` is replaced whole, so workers may read it."""

    nodes: np.ndarray  #: the node of each number in the store
    cuts: Sequence[CutPart] = ()
    known: dict[int, int] = field(default_factory=dict)  #: stored numbers, by raster index


class StoredLabels(Scale):
    """The node of each voxel.

    The store is never written to. Cuts are kept here, and replayed from the project's log.
    """

    def __init__(self, volume: ChunkedVolume, level: int, shared: _Shared) -> None:
        super().__init__(volume, level)
        self._shared = shared

    @classmethod
    def of(cls, volume: ChunkedVolume, nodes: np.ndarray) -> "StoredLabels":
        return cls(volume, 0, _Shared(nodes))

    @cached_property
    def scales(self) -> list[Scale]:
        levels = range(len(self.volume.layout.steps))
        return [StoredLabels(self.volume, level, self._shared) for level in levels]

    def read(self, box: Box) -> np.ndarray:
        values = super().read(box)
        for plane in values:  # by plane, as take() copies its indices to 64 bits
            self._shared.nodes.take(plane, out=plane, mode="clip")
        for cut in self._shared.cuts:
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
        values = self._shared.nodes.take(self.numbers_at(points), mode="clip")
        for cut in self._shared.cuts:
            inner = points - [part.start for part in cut.box]
            rows = np.flatnonzero(((inner >= 0) & (inner < cut.mask.shape)).all(axis=1))
            values[rows[cut.mask[tuple(inner[rows].T)]]] = cut.part
        return values

    @property
    def cuts(self) -> Sequence[CutPart]:
        return self._shared.cuts

    @cuts.setter
    def cuts(self, cuts: Sequence[CutPart]) -> None:
        self._shared.cuts = cuts

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        """The stored numbers at positions ``[k, 3]``. Remembered positions need no read."""
        known = self._shared.known
        numbers = np.array([known.get(key, -1) for key in self._keys(points)], np.int64)
        numbers[numbers < 0] = super().at(points[numbers < 0])
        return numbers.astype(np.uint32)

    def remember(self, points: np.ndarray, numbers: np.ndarray) -> None:
        self._shared.known.update(zip(self._keys(points), numbers.tolist(), strict=True))

    def _keys(self, points: np.ndarray) -> list[int]:
        return np.ravel_multi_index(tuple(points.T), self.shape).tolist()
