"""Resampling between the grid of an input and the grid that a model was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..pixels.tiles import Box, whole


@dataclass(frozen=True)
class Resampling:
    """Two grids (z, y, x) over the same space. Any box comes out as that part of the whole."""

    source: tuple[int, ...]
    target: tuple[int, ...]

    @property
    def changes(self) -> bool:
        return self.source != self.target

    @property
    def back(self) -> "Resampling":
        return Resampling(self.target, self.source)

    @property
    def scaling(self) -> "Resampling":
        """The change of voxel size alone, without the alignment that a subclass adds."""
        return self

    @property
    def step(self) -> np.ndarray:
        """The number of source voxels per target voxel, along each axis."""
        return np.divide(self.scaling.source, self.scaling.target)

    def reach(self, lengths: Sequence[int]) -> tuple[int, ...]:
        """Lengths (z, y, x) in source voxels as whole target voxels, rounded up."""
        return tuple(np.ceil(lengths / self.step).astype(int).tolist())

    def source_box(self, box: Box) -> Box:
        """The voxels of the source that a box of the target is made from."""
        if not self.changes:
            return box
        taps = (self._taps(axis, part)[0] for axis, part in enumerate(box))
        return tuple(slice(int(indices.min()), int(indices.max()) + 1) for indices in taps)

    def nearest_indices(self, axis: int, part: slice) -> np.ndarray:
        """The source's voxel under the middle of each voxel of the target, along one axis."""
        middles = 2 * np.arange(part.start, part.stop) + 1
        return middles * self.source[axis] // (2 * self.target[axis])

    def nearest(self, volume: np.ndarray, box: Box) -> np.ndarray:
        """A box of labels. ``volume`` holds its `source_box`."""
        for axis, (part, held) in enumerate(zip(box, self.source_box(box), strict=True)):
            if self.source[axis] != self.target[axis]:
                volume = volume.take(self.nearest_indices(axis, part) - held.start, axis)
        return volume

    def smooth(self, volume: np.ndarray, box: Box) -> np.ndarray:
        """A box of uint8 values (z, y, x, ...): averaged to shrink, interpolated to grow."""
        for axis, part in enumerate(box):
            if self.source[axis] == self.target[axis]:
                continue
            indices, weights = self._taps(axis, part)
            total, along = np.float32(0.5), (-1, *[1] * (volume.ndim - axis - 1))
            for tap, weight in zip(indices - indices.min(), weights, strict=True):
                total += volume.take(tap, axis) * weight.reshape(along)
            volume = np.asarray(total).astype(np.uint8)
        return volume

    def inside(self, mask: np.ndarray | None, box: Box) -> np.ndarray | None:
        """The voxels of a box that overlap ``mask``. None stands for all voxels."""
        return None if mask is None else self.smooth(mask * np.uint8(255), box) > 0

    def source_points(self, points: np.ndarray) -> np.ndarray:
        """The source's voxels under positions ``[k, 3]`` of the target."""
        tables = map(self.nearest_indices, range(3), whole(self.target))
        return np.column_stack([table[at] for table, at in zip(tables, points.T, strict=True)])

    def source_boxes(self, boxes: np.ndarray) -> np.ndarray:
        """The source's boxes under boxes ``[k, 6]`` of the target: three starts, three ends."""
        low, high = np.split(boxes * np.tile(self.step, 2), 2, axis=1)
        return np.hstack([np.floor(low), np.minimum(np.ceil(high), self.source)]).astype(np.int64)

    def _taps(self, axis: int, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """The source's indices and their weights, as (tap, voxel of the target)."""
        step = self.source[axis] / self.target[axis]
        if step == 1:
            return np.arange(part.start, part.stop)[None], np.ones((1, 1), np.float32)
        width = max(step, 1.0)
        starts = (np.arange(part.start, part.stop) + 0.5) * step - width / 2
        indices = np.floor(starts).astype(np.intp) + np.arange(int(np.ceil(width)) + 1)[:, None]
        overlap = np.minimum(indices + 1, starts + width) - np.maximum(indices, starts)
        weights = (np.maximum(overlap, 0) / width).astype(np.float32)
        return indices.clip(0, self.source[axis] - 1), weights
