"""Layer data that is worked out for the slice on show, so that no change costs a whole volume."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import ndimage

from ...errors import ActiveEdgeError
from ...graph import pair_keys
from .layer_tools import look_alike
from .pyramid import Deferred

BLUE, ORANGE = "#3aa6ff", "#ffa51f"  # a pair that every kind of colour blindness tells apart
YELLOW, GREEN = "#f0e442", "#00be82"
#: Mitochondria, what is not a cell, and what has changed or would change its body.
PINK, RED, VIOLET = "#ee7fc0", "#c0392b", "#9a7bff"


class Mark(IntEnum):
    """What a voxel of the overlay means. Adding ``RIM`` to a mark gives its solid colour."""

    FIRST = 1
    SECOND = 2
    SELECTED = 3
    MITOCHONDRION = 4
    NOT_A_CELL = 5
    MOVED = 6
    FIRST_BODY = 7
    SECOND_BODY = 8
    RING = 9


RIM = len(Mark)
#: The value of a stroke on the first side; the second side's follows it.
INK = RIM + Mark.MOVED + 1
#: The colour and opacity of each mark, then those of the solid ones. The tints are about as bright
#: as the tissue, or the place where they stop would look like a membrane.
TINTS = [
    *(("#0a78ff", 0.24), ("#e87400", 0.24), (YELLOW, 0.25)),
    *((PINK, 0.4), (RED, 0.45), (VIOLET, 0.2)),
    *(("#0a78ff", 0.13), ("#e87400", 0.13), ("white", 0.9)),
    *((colour, 0.9) for colour in (BLUE, ORANGE, YELLOW, PINK, RED, VIOLET, BLUE, ORANGE)),
    *(("#35f2c0", 0.28), (GREEN, 1.0), ("white", 1.0), ("white", 0.55)),
]
#: The values of a faint outline, of boundaries answered as false and as true, and of a clear
#: outline.
FAINT, SAID_SAME, SAID_DIFFERENT, OUTLINE = range(INK + 2, INK + 6)


@dataclass(frozen=True, eq=False)
class Lines:
    """Outlines between the groups that ``table`` makes of the nodes, and answered boundaries.

    ``around`` is a voxel and a reach along each axis, beyond which no outline is drawn.
    Such outlines are faint. ``if_alike`` outlines only bodies whose colours may be confused.
    """

    table: NDArray[np.integer] | None = None
    around: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    answered: tuple[NDArray[np.integer], ...] = ()
    if_alike: bool = False

    def equals(self, other: "Lines") -> bool:
        alike = self.table is other.table and self.around == other.around
        alike &= self.if_alike == other.if_alike
        counts = len(self.answered) == len(other.answered)
        return alike and counts and all(map(np.array_equal, self.answered, other.answered))

    def draw(self, picture: NDArray[np.uint8], nodes: NDArray[np.uint32], place: Callable) -> None:
        """Draw on a slice, in place. ``place`` gives the pixel of a voxel."""
        if self.around:
            middle, reach = map(np.array, self.around)
            window = tuple(
                map(slice, *np.maximum([place(middle - reach), place(middle + reach)], 0))
            )
            picture, nodes = picture[window], nodes[window]
        line = FAINT if self.around else OUTLINE
        groups = None if self.table is None else self.table.take(nodes, mode="clip")
        for one, other in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            if groups is not None:
                edge = groups[one] != groups[other]
                at = np.unravel_index(np.flatnonzero(edge), edge.shape)
                # The pair's own borders are left alone: they are what is to be judged.
                drawn = (picture[one][at] == 0) & np.isin(picture[other][at], (0, line))
                if self.if_alike:
                    drawn &= look_alike(groups[one][at], groups[other][at])
                picture[one][at[0][drawn], at[1][drawn]] = line
            for value, pairs in enumerate(self.answered, SAID_SAME):
                at = np.nonzero(nodes[one] != nodes[other])
                met = np.column_stack([nodes[one][at], nodes[other][at]]).astype(np.int32)
                said = np.isin(pair_keys(met), pair_keys(pairs))
                picture[one][at[0][said], at[1][said]] = value


class Level(NamedTuple):
    """The nodes at one scale, and the voxels that show as background whatever their node."""

    labels: Any
    hidden: Any = None
    step: tuple[int, ...] = (1, 1, 1)


class TableView:
    """``table[labels]`` as a read-only array. Replace ``table`` and refresh the layer."""

    def __init__(self, levels: list[Level], table: NDArray[np.integer]) -> None:
        self.levels, self.table, self.dtype = levels, table, table.dtype
        self.shape = levels[0].labels.shape
        self.ndim, self.size = len(self.shape), prod(self.shape)

    def layer_data(self) -> Any:
        """The data for a napari layer: this view or, with several scales, an array for each."""
        scales = [
            Deferred(partial(self.draw, level), tuple(map(range, level.labels.shape)), self.dtype)
            for level in self.levels
        ]
        return scales if len(scales) > 1 else self

    def __getitem__(self, key: Any) -> NDArray:
        return self.draw(self.levels[0], key)

    def draw(self, level: Level, key: Any) -> NDArray:
        labels, hidden, _ = level
        return self._looked_up(labels[key] if hidden is None else labels[key] * ~hidden[key])

    def _looked_up(self, nodes: NDArray[np.uint32]) -> NDArray:
        # Clipping, because a cut adds superpixels a moment before the table learns of them.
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


class BodiesView(TableView):
    """The bodies. What napari's brush writes is collected in ``painted``, to become an edit."""

    def __init__(self, levels: list[Level], table: NDArray[np.integer]) -> None:
        super().__init__(levels, table)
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

    def __init__(self, levels: list[Level], n_nodes: int) -> None:
        super().__init__(levels, np.zeros(n_nodes, np.uint8))
        #: Whether to leave the place where the two sides meet untinted, to show the membrane.
        self.bare_boundary = False
        #: Marks for single voxels, as (positions[k, ndim], value), painted in order.
        self.voxels: list[tuple[NDArray[np.int64], int]] = []
        self.lines = Lines()

    def draw(self, level: Level, key: Any) -> NDArray:
        nodes, key = level.labels[key], key if isinstance(key, tuple) else (key,)
        picture = np.array(self._looked_up(nodes))
        free = np.array([isinstance(part, slice) and part.step in (None, 1) for part in key])
        fixed = np.array([isinstance(part, int | np.integer) for part in key])
        if len(key) != self.ndim or not (free | fixed).all() or picture.ndim < 2:
            return picture
        corner = np.array(
            [part.start or 0 if f else part for part, f in zip(key, free, strict=True)]
        )

        def place(voxels: NDArray[np.integer], axes: NDArray = free) -> NDArray[np.integer]:
            return (voxels[..., -self.ndim :] // level.step[-self.ndim :] - corner)[..., axes]

        on_top = []
        for positions, value in self.voxels:
            pixels = place(positions[~place(positions, fixed).any(axis=1)])
            where = tuple(pixels[((pixels >= 0) & (pixels < picture.shape)).all(axis=1)].T)
            if value >= Mark.RING:
                on_top.append((where, value))
            else:
                picture[where] = value
        if picture.ndim == 2:
            lines = (picture > 0).astype(np.uint8)
            self.lines.draw(lines, nodes, place)
            outline(picture, self.bare_boundary)
            np.copyto(picture, lines, where=lines >= FAINT)
        for where, value in on_top:
            # Strokes are drawn thicker than they count, so that a single click can be seen.
            reach = int(value in (INK, INK + 1))
            for shift in np.ndindex((2 * reach + 1,) * picture.ndim):
                near = np.add(where, np.subtract(shift, reach)[:, None])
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
        bare, fading = (
            first & ndimage.maximum_filter(second, width)
            | second & ndimage.maximum_filter(first, width)
            for width in (5, 9)
        )
        for side, faint in ((first, Mark.FIRST_BODY), (second, Mark.SECOND_BODY)):
            if (side & ~fading).any():  # a sliver keeps its colour, or it would vanish
                area[side & fading & ~rim] = faint
                area[side & bare] = 0
        rim &= ~bare
    area[rim] += RIM
