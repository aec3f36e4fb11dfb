"""Resampling between the grid of an input and one on which its shifted sections are aligned.

The sections are placed in a *frame* that holds them all. A shifted section leaves a hole in the
frame, which is filled from the sections around it so that bodies stay connected.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..io.lazy import intersect
from ..pixels.tiles import Box, box_shape, within
from ..tissue import LONGEST_GAP
from .resampling import Resampling

Shape = tuple[int, ...]
Slips = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Frame:
    """Where each section of a volume lies once its `tissue.Slip` is undone."""

    grid: Shape
    slips: Slips

    @cached_property
    def corners(self) -> np.ndarray:
        """The place (y, x) of each section's first pixel."""
        steps = np.zeros((self.grid[0], 2), np.int64)
        for z, *shift in self.slips:
            steps[z : z + 1] -= shift
        corners = steps.cumsum(axis=0)
        return corners - corners.min(axis=0)

    @cached_property
    def shape(self) -> Shape:
        return self.grid[0], *(self.corners.max(axis=0) + self.grid[1:]).tolist()

    def source_box(self, box: Box) -> Box:
        """The voxels of the input that `gather` needs for a box of the frame."""
        depths = range(box[0].start, box[0].stop)
        used = [*depths, *(other for z in depths for other in self._others(z))]
        spans = [slice(min(used), max(used) + 1)]
        for axis in (1, 2):
            corners = np.unique(self.corners[used, axis - 1])
            lines = [self._mirrored(box, axis, corner) for corner in corners]
            spans.append(slice(int(np.min(lines)), int(np.max(lines)) + 1))
        return tuple(spans)

    def gather(self, volume: np.ndarray, box: Box, picture: bool) -> np.ndarray:
        """A box of the frame, from a volume (z, y, x, ...) that holds its `source_box`.

        Outside the sections labels are 0, but a ``picture`` is mirrored, so filters find no edge.
        """
        held = self.source_box(box)
        result = np.zeros(box_shape(box) + volume.shape[3:], volume.dtype)
        for z, plane in enumerate(result, box[0].start):
            if picture:
                corner = self.corners[z]
                lines = (self._mirrored(box, a, corner[a - 1]) - held[a].start for a in (1, 2))
                plane[...] = volume[z - held[0].start][np.ix_(*lines)]
            for other in (*self._others(z), z):
                here, there = self._shared(other, box)
                plane[here] = volume[other - held[0].start][within(there, held[1:])]
            if not picture:
                plane[~self._covered(z, box)] = 0
        return result

    def covered(self, box: Box) -> np.ndarray:
        """Where a box of the frame has a section, or a hole between two."""
        return np.stack([self._covered(z, box) for z in range(box[0].start, box[0].stop)])

    def frame_box(self, box: Box) -> Box:
        """The part of the frame that holds a box of the input."""
        corners = self.corners[box[0]]
        ends = zip(box[1:], corners.min(axis=0).tolist(), corners.max(axis=0).tolist(), strict=True)
        return box[0], *(slice(part.start + low, part.stop + high) for part, low, high in ends)

    def scatter(self, volume: np.ndarray, box: Box) -> np.ndarray:
        """A box of the input, from a volume that holds its `frame_box`."""
        corners, (_, height, width) = self.corners[box[0]], box_shape(box)
        starts = zip(volume, corners - corners.min(axis=0), strict=True)
        return np.stack([plane[y : y + height, x : x + width] for plane, (y, x) in starts])

    def _others(self, z: int) -> Iterator[int]:
        """The nearby sections that are shifted against section ``z``, the furthest first."""
        for step in range(LONGEST_GAP, 0, -1):
            for other in (z + step, z - step):
                if 0 <= other < self.grid[0] and (self.corners[other] != self.corners[z]).any():
                    yield other

    def _shared(self, z: int, box: Box) -> tuple[Box, Box]:
        """The overlap of a section and a box, as (y, x) within the box and within the section."""
        section = tuple(map(slice, self.corners[z], self.corners[z] + self.grid[1:]))
        shared = intersect(box[1:], section)
        return within(shared, box[1:]), within(shared, section)

    def _covered(self, z: int, box: Box) -> np.ndarray:
        before, after = np.zeros((2, *box_shape(box[1:])), bool)
        for other in self._others(z):
            (before if other < z else after)[self._shared(other, box)[0]] = True
        before &= after
        before[self._shared(z, box)[0]] = True
        return before

    def _mirrored(self, box: Box, axis: int, corner: int) -> np.ndarray:
        """The section's row or column under each one of a box, mirrored at the section's ends."""
        length = self.grid[axis]
        lines = (np.arange(box[axis].start, box[axis].stop) - corner) % (2 * length)
        return np.minimum(lines, 2 * length - 1 - lines)


@dataclass(frozen=True)
class Aligning(Resampling):
    """The resampling from the input's grid into its frame, and then to the working scale."""

    frame: Frame
    changes = True

    @property
    def scaling(self) -> Resampling:
        return Resampling(self.frame.shape, self.target)

    @property
    def back(self) -> Resampling:
        return _Returning(self.target, self.source, self.frame)

    def source_box(self, box: Box) -> Box:
        return self.frame.source_box(self.scaling.source_box(box))

    def nearest(self, volume: np.ndarray, box: Box) -> np.ndarray:
        aligned = self.frame.gather(volume, self.scaling.source_box(box), picture=False)
        return self.scaling.nearest(aligned, box)

    def smooth(self, volume: np.ndarray, box: Box) -> np.ndarray:
        aligned = self.frame.gather(volume, self.scaling.source_box(box), picture=True)
        return self.scaling.smooth(aligned, box)

    def inside(self, mask: np.ndarray | None, box: Box) -> np.ndarray | None:
        part = self.scaling.source_box(box)
        aligned = self.frame.covered(part) if mask is None else self.frame.gather(mask, part, False)
        return self.scaling.inside(aligned, box)

    def source_points(self, points: np.ndarray) -> np.ndarray:
        points = self.scaling.source_points(points)
        points[:, 1:] -= self.frame.corners[points[:, 0]]
        return points.clip(0, np.subtract(self.source, 1))

    def source_boxes(self, boxes: np.ndarray) -> np.ndarray:
        boxes, corners = self.scaling.source_boxes(boxes), self.frame.corners
        least, most = corners[boxes[:, 0]], corners[boxes[:, 0]]
        rows, step = np.arange(len(boxes)), 1
        while len(rows := rows[boxes[rows, 0] + step < boxes[rows, 3]]):
            least[rows] = np.minimum(least[rows], corners[boxes[rows, 0] + step])
            most[rows] = np.maximum(most[rows], corners[boxes[rows, 0] + step])
            step += 1
        boxes[:, 1:3] = (boxes[:, 1:3] - most).clip(0, np.subtract(self.source[1:], 1))
        boxes[:, 4:] = (boxes[:, 4:] - least).clip(1, self.source[1:])
        return boxes


@dataclass(frozen=True)
class _Returning(Resampling):
    """The inverse of an `Aligning`."""

    frame: Frame
    changes = True

    @property
    def scaling(self) -> Resampling:
        return Resampling(self.source, self.frame.shape)

    @property
    def back(self) -> Resampling:
        return Aligning(self.target, self.source, self.frame)

    def source_box(self, box: Box) -> Box:
        return self.scaling.source_box(self.frame.frame_box(box))

    def nearest(self, volume: np.ndarray, box: Box) -> np.ndarray:
        return self.frame.scatter(self.scaling.nearest(volume, self.frame.frame_box(box)), box)

    def smooth(self, volume: np.ndarray, box: Box) -> np.ndarray:
        return self.frame.scatter(self.scaling.smooth(volume, self.frame.frame_box(box)), box)


def to_working_grid(grid: Shape, working: Shape, slips: Slips) -> Resampling:
    """The resampling from an input's grid to the working grid, with any slips undone."""
    return Aligning(grid, working, Frame(grid, slips)) if slips else Resampling(grid, working)
