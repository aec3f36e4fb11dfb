"""Layer data that is worked out for the slice on show, so that no change costs a whole volume."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import ndimage

from ..errors import ActiveEdgeError

BLUE, ORANGE = "#3aa6ff", "#ffa51f"  # a pair that every kind of colour blindness tells apart
YELLOW, PINK = "#f0e442", "#ee7fc0"


class Mark(IntEnum):
    """What a voxel of the overlay means. Values from ``RIM`` up are solid versions of these."""

    FIRST = 1
    SECOND = 2
    SELECTED = 3
    MITOCHONDRION = 4
    FIRST_BODY = 5
    SECOND_BODY = 6


RIM = len(Mark)
#: The colour and the opacity of each mark's inside.
TINTS = {
    Mark.FIRST: (BLUE, 0.3),
    Mark.SECOND: (ORANGE, 0.3),
    Mark.SELECTED: (YELLOW, 0.25),
    Mark.MITOCHONDRION: (PINK, 0.4),
    Mark.FIRST_BODY: (BLUE, 0.16),
    Mark.SECOND_BODY: (ORANGE, 0.16),
}


class TableView:
    """``table[labels]`` as a read-only array. Replace ``table`` and refresh the layer."""

    def __init__(self, labels: NDArray[np.uint32], table: NDArray[np.integer]) -> None:
        self.labels = labels
        self.table = table

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape

    @property
    def ndim(self) -> int:
        return self.labels.ndim

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def dtype(self) -> np.dtype:
        return self.table.dtype

    def __getitem__(self, key: Any) -> NDArray:
        # Clipping, because a cut adds superpixels a moment before the table learns of them.
        nodes = self.labels[key]
        if np.ndim(nodes) < 3:
            return self.table.take(nodes, mode="clip")
        picture = np.empty(nodes.shape, self.dtype)
        for plane, out in zip(nodes, picture, strict=True):  # take() widens its indices
            self.table.take(plane, mode="clip", out=out)
        return picture

    def __setitem__(self, key: Any, value: Any) -> None:
        raise ActiveEdgeError(
            "This layer is drawn by ActiveEdge and cannot be painted on. Use the tools of its "
            "Proofread step, or export the segmentation and paint on that."
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self[...], dtype)


class Preview(TableView):
    """The bodies. What napari's brush writes is collected in ``painted``, to become an edit."""

    def __init__(self, labels: NDArray[np.uint32], table: NDArray[np.integer]) -> None:
        super().__init__(labels, table)
        #: For each dab of the brush, its positions[k, ndim] and its label.
        self.painted: list[tuple[NDArray[np.int64], int]] = []
        self.on_paint: Callable[[], object] | None = None

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.on_paint is None:
            return super().__setitem__(key, value)
        before = np.asarray(self[key])
        after = np.broadcast_to(value, before.shape)
        changed = after != before
        grids = np.indices(self.shape, sparse=True)
        positions = [np.broadcast_to(grid, self.shape)[key][changed] for grid in grids]
        if changed.any():
            self.painted.append((np.column_stack(positions), int(after[changed][0])))
            self.on_paint()


class Overlay(TableView):
    """Tinted and outlined superpixels, with strokes on top. ``table`` holds a `Mark` for each."""

    def __init__(self, labels: NDArray[np.uint32], n_nodes: int) -> None:
        super().__init__(labels, np.zeros(n_nodes, np.uint8))
        #: Whether to leave the place where the two sides meet untinted, to show the membrane.
        self.bare_boundary = False
        #: Marks for single voxels, as (positions[k, ndim], value), painted in order.
        self.voxels: list[tuple[NDArray[np.int64], int]] = []

    def __getitem__(self, key: Any) -> NDArray:
        picture = np.array(super().__getitem__(key))
        key = key if isinstance(key, tuple) else (key,)
        whole = [isinstance(part, slice) and part == slice(None) for part in key]
        is_view = len(key) == self.ndim and all(
            free or isinstance(part, int) for free, part in zip(whole, key, strict=True)
        )
        if not is_view or picture.ndim < 2:
            return picture
        fixed = [axis for axis in range(self.ndim) if not whole[axis]]
        solid = []
        for positions, value in self.voxels:
            here = (positions[:, fixed] == [key[axis] for axis in fixed]).all(axis=1)
            where = tuple(positions[here][:, whole].T)
            if value > RIM:
                solid.append((where, value))
            else:
                picture[where] = value
        if picture.ndim == 2:
            outline(picture, self.bare_boundary)
        for where, value in solid:
            # Drawn thicker than they count, so that a single click can be seen.
            for shift in np.ndindex((3,) * picture.ndim):
                near = np.add(where, np.subtract(shift, 1)[:, None])
                picture.flat[np.ravel_multi_index(tuple(near), picture.shape, mode="clip")] = value
        return picture


def outline(marks: NDArray[np.uint8], bare_boundary: bool) -> None:
    """Give the marked areas of a slice a solid rim, in place."""
    rows, columns = np.flatnonzero(marks.any(axis=1)), np.flatnonzero(marks.any(axis=0))
    if not len(rows):
        return
    area = marks[max(rows[0] - 1, 0) : rows[-1] + 2, max(columns[0] - 1, 0) : columns[-1] + 2]
    around = np.pad(area, 1, mode="edge")
    rim = (around[:-2, 1:-1] != area) | (around[2:, 1:-1] != area)
    rim |= (around[1:-1, :-2] != area) | (around[1:-1, 2:] != area)
    rim &= (area > 0) & (area < Mark.FIRST_BODY)
    if bare_boundary:
        first, second = area == Mark.FIRST, area == Mark.SECOND
        bare = first & ndimage.maximum_filter(second, 5) | second & ndimage.maximum_filter(first, 5)
        rim &= ~bare
        for side in (first, second):
            if (side & ~bare).any():  # a sliver keeps its tint, or it would vanish
                area[side & bare] = 0
    area[rim] += RIM
