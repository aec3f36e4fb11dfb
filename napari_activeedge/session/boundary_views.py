"""Where to look at a boundary, and which boundary a click means. Only small crops are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..pipeline import PreparedImage
from .editing.anchors import spacing

#: A boundary is flat if the slices across z show less than this share of its area edge-on.
_FLAT = 0.25
#: Sections this much thicker than their pixels are wide are too coarse to be seen from the side.
_THICK = 2.5
#: A superpixel is hard to judge if a slice shows less than _AMPLE pixels of it within _NEAR.
_AMPLE, _NEAR = 250, 8
#: A side view is preferred only if it shows this many times more than the slice across z.
_TURN = 1.3
#: A boundary that is asked about again is shown this far from where it was, if it is long enough.
_ELSEWHERE = 16
_VIEWS_KEPT = 256
#: For two superpixels that do not touch: the margin around their gap, and voxels sampled of each.
_AROUND_A_GAP, _MOST_POINTS = 24, 250
#: The cost of each slice between the two, so large that a slice with both is always preferred.
_OTHER_SLICE = 1e6


@dataclass(frozen=True)
class Plane:
    """The slice across ``axis`` in which a boundary shows best."""

    axis: int
    index: int  #: of the slice
    box: tuple[slice, ...]  #: (z, y, x): the bounding box of the boundary in that slice
    centre: tuple[int, ...]  #: the voxel on the boundary that is nearest the middle of the box
    length: float  #: of the boundary in that slice, in the finest voxels; 0 if it lies flat
    #: If the boundary lies flat between two slices, the second of them. For two superpixels with
    #: sections between them, the first slice of the later one.
    other_index: int | None = None


@dataclass(frozen=True)
class BoundaryView:
    """A plane for each of the axes z, y and x, and the axis to start with.

    The best plane shows most of both superpixels and of the boundary; for thick sections, it is
    the section. ``point`` is a voxel of the boundary in that plane, chosen so that the other two
    planes through it also show much of both superpixels.
    """

    planes: tuple[Plane, ...]
    best: int
    point: tuple[int, ...]

    @property
    def plane(self) -> Plane:
        return self.planes[self.best]


@dataclass(frozen=True, eq=False)
class ViewFinder:
    """Finds the view of two nodes when it is first called, and keeps it in ``views``.

    ``looks`` is how often the boundary has been shown before. Safe in a worker.
    """

    prepared: PreparedImage
    nodes: tuple[int, int]
    looks: int
    views: dict[tuple[int, ...], BoundaryView]

    @property
    def found(self) -> BoundaryView | None:
        return self.views.get((*sorted(self.nodes), self.looks))

    def __call__(self) -> BoundaryView:
        if (view := self.found) is None:
            boundary = int(self.prepared.graph.find(np.array([self.nodes]))[0])
            if boundary < 0:
                view = view_across(self.prepared, *self.nodes)
            else:
                earlier = [replace(self, looks=looks)() for looks in range(self.looks)]
                view = view_of(self.prepared, boundary, earlier)
            if len(self.views) >= _VIEWS_KEPT:
                self.views.clear()
            self.views[(*sorted(self.nodes), self.looks)] = view
        return view


def view_of(
    prepared: PreparedImage, boundary: int, earlier: Sequence[BoundaryView] = ()
) -> BoundaryView:
    """Find the best slices: away from the ``earlier`` views, or else in another plane."""
    graph, voxel = prepared.graph, spacing(prepared)
    low, high = graph.boundaries.boxes[boundary].reshape(2, 3)
    low = np.maximum(low - _NEAR, 0)
    crop = prepared.labels[tuple(map(slice, low, high + _NEAR))]
    first, second = graph.edges[boundary].tolist()
    widest = 2 * max(prepared.recipe.lines) or 1
    points, normals = _faces(
        crop, first, second, graph.faces[boundary] > 0, graph.areas[boundary], widest
    )
    points += low
    if not len(points) and prepared.recipe.slips:  # The two touch only in aligned sections.
        return view_across(prepared, first, second)
    if not len(points):
        points, normals = graph.boundaries.points[[boundary]], np.array([2])
    moved = False
    if earlier:
        steps = (points[:, None] - [view.point for view in earlier]) * voxel
        distances = np.linalg.norm(steps, axis=2).min(axis=1)
        moved = distances.max() >= _ELSEWHERE
        elsewhere = distances >= (_ELSEWHERE if moved else distances.max() / 2)
        points, normals = points[elsewhere], normals[elsewhere]
    areas = (voxel.prod() / voxel)[normals]
    planes, worth, fullness = [], [], []
    sides = crop == first, crop == second
    if prepared.gaps is not None:  # there is nothing to see in a lost section
        seen = ~prepared.gaps[tuple(map(slice, low, high + _NEAR))]
        sides = sides[0] & seen, sides[1] & seen
    for axis in range(3):
        others = tuple(other for other in range(3) if other != axis)
        thinner = np.minimum(*(side.sum(axis=others, dtype=np.int32) for side in sides))
        full = np.pad(np.clip(thinner, 1, _AMPLE) / _AMPLE, (low[axis], 0))
        planes.append(_best_slice(points, normals, areas, axis, voxel, full))
        # A plane along the membrane has a long boundary, but shows only a smear.
        edge_on = areas[normals != axis].sum() / areas.sum()
        worth.append(full[planes[-1].index] * planes[-1].length ** 0.5 * edge_on**2)
        fullness.append(full)

    flat = areas[normals != 0].sum() < _FLAT * areas.sum()
    worth[0] *= 0 if flat else _TURN
    if earlier and not moved and np.count_nonzero(worth) > 1:
        worth[earlier[-1].best] = 0
    best = 0 if prepared.separate_slices or is_thick(prepared) else int(np.argmax(worth))
    lead = planes[best]
    if lead.other_index is not None:
        return BoundaryView(tuple(planes), best, lead.centre)
    shown = points[(points[:, best] == lead.index) & (normals != best)]
    across = sum(fullness[axis][shown[:, axis]] for axis in range(3))
    away = np.linalg.norm((shown - lead.centre) * voxel, axis=1)
    point = shown[(across - away / (2 * _NEAR)).argmax()]
    return BoundaryView(tuple(planes), best, tuple(point.tolist()))


def view_across(prepared: PreparedImage, first: int, second: int) -> BoundaryView:
    """For two nodes that do not touch: where they come nearest, in a slice that shows both.

    If no slice across z does, the view flips between the last of one and the first of the other.
    """
    boxes, voxel = prepared.graph.regions.boxes[[first, second]], spacing(prepared)
    # Along each axis, what their boxes share or else the gap between them, and a margin.
    low, high = np.sort([boxes[:, :3].max(axis=0), boxes[:, 3:].min(axis=0)], axis=0)
    margin = np.ceil(_AROUND_A_GAP / voxel).astype(int)
    low = np.maximum(low - margin, 0)
    crop = prepared.labels[tuple(map(slice, low, high + margin))]
    sides = []
    for node in (first, second):
        found = np.argwhere(crop == node) + low
        sample = found[:: len(found) // _MOST_POINTS + 1]
        sides.append(sample if len(found) else prepared.graph.regions.points[[node]])
    steps = (sides[0][:, None] - sides[1]) * voxel
    distances = np.sqrt(np.einsum("ijk,ijk->ij", steps, steps))
    shown = [np.bincount(side[:, 0])[side[:, 0]] / len(side) for side in sides]
    costs = (distances + _NEAR) / np.sqrt(np.minimum.outer(*shown))
    costs += _OTHER_SLICE * abs(steps[..., 0])
    one, other = np.unravel_index(costs.argmin(), costs.shape)
    ends = np.array([sides[0][one], sides[1][other]])
    low, high = ends.min(axis=0), ends.max(axis=0)
    if low[0] == high[0]:
        centre, facing = (low + high) // 2, None
    else:
        middles = [
            side[side[:, 0] == end[0]].mean(axis=0) for side, end in zip(sides, ends, strict=True)
        ]
        centre, facing = np.r_[low[0], np.mean(middles, axis=0)[1:]].astype(int), int(high[0])
    box, point = tuple(map(slice, low.tolist(), (high + 1).tolist())), tuple(centre.tolist())
    planes = (
        Plane(axis, point[axis], box, point, 0, None if axis else facing) for axis in range(3)
    )
    return BoundaryView(tuple(planes), 0, point)


def is_thick(prepared: PreparedImage) -> bool:
    """Whether the sections are too coarse to be judged from the side."""
    return bool(spacing(prepared)[0] >= _THICK)


def cut_off(prepared: PreparedImage, boundaries: np.ndarray) -> np.ndarray:
    """For each boundary, whether all of it lies so near the volume's edge that a side is hidden."""
    low, high = np.split(prepared.graph.boundaries.boxes[boundaries], 2, axis=1)
    shape = np.array(prepared.labels.shape)
    margin = np.minimum(1.5 * _NEAR, shape / 10)
    if prepared.separate_slices or is_thick(prepared):
        margin[0] = 0
    return ((high <= margin) | (low >= shape - margin)).any(axis=1)


def _faces(
    crop: np.ndarray, first: int, second: int, axes: np.ndarray, area: int, widest: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lower voxel and the normal's axis of each face between two nodes."""
    # Sides of +1 and -1 have a product of -1 exactly where they meet.
    side = (crop == first).view(np.int8) - (crop == second).view(np.int8)
    points, normals = [np.empty((0, 3), np.intp)], [np.empty(0, np.intp)]
    for gap in range(1, widest + 2):
        if sum(map(len, points)) >= area:
            break
        # With a gap above 1, find the faces that a line of background separates.
        for axis in np.flatnonzero(axes):
            before = (slice(None),) * axis
            meet = side[(*before, slice(-gap))] * side[(*before, slice(gap, None))] < 0
            for step in range(1, gap):
                meet &= crop[(*before, slice(step, step - gap))] == 0
            points.append(np.column_stack(np.unravel_index(np.flatnonzero(meet), meet.shape)))
            normals.append(np.full(len(points[-1]), axis))
    return np.concatenate(points), np.concatenate(normals)


def _best_slice(
    points: np.ndarray,
    normals: np.ndarray,
    areas: np.ndarray,
    axis: int,
    voxel: np.ndarray,
    fullness: np.ndarray,
) -> Plane:
    edge_on = normals != axis
    lengths = np.bincount(points[:, axis], areas * edge_on)
    totals = np.bincount(points[:, axis], areas)
    lies_flat = not edge_on.any()
    # A slice that grazes the boundary has a long outline but a blurred membrane.
    merit = totals if lies_flat else lengths**3 / np.maximum(totals, 1e-9) ** 2
    index = int((merit * fullness[: len(merit)]).argmax())
    shown = points[(points[:, axis] == index) & (edge_on | lies_flat)]
    low, high = shown.min(axis=0), shown.max(axis=0) + 1
    centre = shown[(((shown - (low + high - 1) / 2) * voxel) ** 2).sum(axis=1).argmin()]
    return Plane(
        axis,
        index,
        box=tuple(map(slice, low.tolist(), high.tolist())),
        centre=tuple(centre.tolist()),
        length=float(lengths[index] / voxel[axis]),
        other_index=index + 1 if lies_flat else None,
    )


def boundary_near(prepared: PreparedImage, point: np.ndarray, axis: int, radius: int) -> int | None:
    """The boundary nearest a voxel in its slice across ``axis``, if one is within ``radius``."""
    reach = np.full(3, radius)
    reach[axis] = 0
    low = np.maximum(point - reach, 0)
    crop = prepared.labels[tuple(map(slice, low, point + reach + 1))]
    offsets = np.moveaxis(np.indices(crop.shape), 0, -1) + low - point
    distances = (offsets * spacing(prepared)) ** 2
    by_distance = crop.ravel()[np.argsort(distances.sum(axis=-1), axis=None, kind="stable")]
    nodes = by_distance[np.sort(np.unique(by_distance, return_index=True)[1])]
    nodes = nodes[nodes > 0].astype(np.int32)
    if len(nodes) < 2:
        return None
    found = prepared.graph.find(np.column_stack([np.full(len(nodes) - 1, nodes[0]), nodes[1:]]))
    return next((int(boundary) for boundary in found if boundary >= 0), None)
