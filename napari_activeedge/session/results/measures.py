"""Volumes, surfaces, centroids and contacts of bodies, in physical units.

Counting voxel faces would make a ball's surface half as large again. Areas are therefore found by
Crofton's formula, from how often lines in 13 directions (4 in a plane) pass from one superpixel to
another. Those counts add up, so the voxels are read once, whatever the bodies become.

Between thick sections those directions are too few. There the formula gives only the area of the
walls within the sections. A slanting membrane is a staircase of such walls and of flat faces, and
its area is their hypotenuse. That is taken patch by patch, in which a membrane is nearly a plane.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize

from ..._work import Progress
from ...graph.lines import close_lines, line_halo
from ...graph.region_graph import key_pairs, pair_keys
from ...graph.statistics import FACES, POSITION
from ...io.writers import boxes
from ...pipeline import PreparedImage
from ...pipeline.alignment import Frame, to_working_grid
from ...pixels.tiles import Box, clip, grow, within

_TILE, _FLAT_TILE = (32, 256, 256), (1, 1536, 1536)
_THICK = 1.2  # times the voxel's shortest side
_PATCH_SECTIONS, _LEAST_PATCH = 2, 8


@dataclass(frozen=True, eq=False)
class Measures:
    """Each superpixel's measures. In a ``flat`` image, volumes are areas and surfaces lengths."""

    flat: bool
    unit: str
    volumes: np.ndarray
    moments: np.ndarray  #: the volume times the centroid (z, y, x)
    at_edge: np.ndarray
    pairs: np.ndarray  #: nodes that meet, background included; once for each patch
    #: For each pair: the area of its flat faces between thick sections, and all other area.
    areas: np.ndarray
    patches: np.ndarray  #: for each pair, the patch that this much of it lies in
    touching: np.ndarray  #: for each pair, whether it shares a face and not just a corner

    @property
    def names(self) -> tuple[str, str]:
        return ("area", "perimeter") if self.flat else ("volume", "surface_area")

    def of_bodies(self, bodies: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of the body table, for the bodies with these labels."""
        length = int(bodies.max()) + 1
        sides, areas, _ = self._between(bodies)
        outer = np.repeat(areas, 2)
        volumes = np.bincount(bodies, self.volumes, length)[labels]
        columns = {self.names[0]: volumes}
        columns[self.names[1]] = np.bincount(sides.ravel(), outer, length)[labels]
        for axis, moment in zip("zyx", self.moments.T, strict=True):
            total = np.bincount(bodies, moment, length)[labels]
            columns[f"centroid_{axis}"] = total / np.where(volumes > 0, volumes, np.nan)
        return columns | {"touches_edge": np.bincount(bodies, self.at_edge, length)[labels] > 0}

    def contacts(self, bodies: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of a table with a row for each two bodies that touch."""
        pairs, areas, real = self._between(bodies)
        real &= pairs[:, 0] > 0
        name = "contact_length" if self.flat else "contact_area"
        return {"body_a": pairs[real, 0], "body_b": pairs[real, 1], name: areas[real]}

    def _between(self, bodies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of bodies that meet, their areas, and whether they share a face."""
        sides = bodies[self.pairs]
        apart = np.flatnonzero(sides[:, 0] != sides[:, 1])
        keys, pair = np.unique(pair_keys(sides[apart]), return_inverse=True)
        parts, part = np.unique(pair << 32 | self.patches[apart], return_inverse=True)
        areas = np.hypot(*(np.bincount(part, column) for column in self.areas[apart].T))
        touching = np.bincount(pair, self.touching[apart]) > 0
        return key_pairs(keys), np.bincount(parts >> 32, areas), touching


def voxel_size(prepared: PreparedImage) -> np.ndarray:
    """Along z, y and x, in the image's unit; 1 where it is not known."""
    return np.array((1.0, 1.0, 1.0, *(prepared.voxel_size or ()))[-3:], float)


def unit_of(prepared: PreparedImage) -> str:
    return prepared.unit or ("voxel" if prepared.voxel_size is None else "unknown")


def solid_labels(prepared: PreparedImage, box: tuple[slice, ...]) -> np.ndarray:
    """The nodes in a box, with any lines of 0 between superpixels given to a neighbour."""
    reach, shape = prepared.recipe.lines, prepared.labels.shape
    if not (any(reach) or prepared.bridge):
        return prepared.labels[box]
    box = clip(box, shape)
    around = grow(box, line_halo(reach) if any(reach) else (2, 2, 2), shape)
    labels, inner = prepared.labels[around], within(box, around)
    if any(reach):
        return close_lines(labels, reach)[inner]
    closed = ndimage.grey_closing(labels, (1 if prepared.separate_slices else 3, 3, 3))
    return np.where(labels > 0, labels, closed)[inner]


def measure(
    prepared: PreparedImage,
    corner: tuple[int, ...],
    padded: bool,
    progress: Progress,
    check: Callable[[], None],
) -> Measures:
    """Measure the superpixels from their voxels. Safe in a worker; ``check`` follows each tile.

    If ``padded``, the edge is where the background around the tissue begins. Lost sections and the
    volume's own faces count towards no surface.
    """
    shape, count, size = prepared.labels.shape, prepared.graph.n_nodes, voxel_size(prepared)
    flat = prepared.separate_slices or shape[0] == 1
    cell, edge = size[int(flat) :].prod(), _Edge(shape, flat, padded)
    voxels, moments = np.zeros(count + 1), np.zeros((count + 1, 3))
    tile, frame = _FLAT_TILE if shape[0] < 8 else _TILE, Frame(shape, prepared.recipe.slips)
    parts, aligned_parts = list(boxes(shape, tile)), list(boxes(frame.shape, tile))

    def checked(labels: np.ndarray, done: int) -> np.ndarray:
        check()
        progress("Measuring the bodies", done, len(parts) + len(aligned_parts))
        return labels

    for done, box in enumerate(parts):
        own = checked(prepared.labels[box].copy(), done)
        edge.add(box, own)
        if prepared.gaps is not None:  # The extra node stands for what is lost.
            own[prepared.gaps[box]] = count
        nodes = own.ravel().astype(np.intp)
        voxels += np.bincount(nodes, minlength=count + 1)
        for axis, grid in enumerate(np.ix_(*(np.arange(p.start, p.stop) for p in box))):
            places = np.broadcast_to(grid + corner[axis], own.shape)
            moments[:, axis] += np.bincount(nodes, places.ravel(), count + 1) * size[axis]
    stencil, crossings = _Stencil(size, flat, frame.shape), []
    for done, box in enumerate(aligned_parts, len(parts)):
        wide = grow(box, (1, 1, 1), frame.shape)
        solid = checked(_aligned_labels(prepared, frame, wide), done)
        crossings.append(stencil.crossings(solid, box, wide))
    pairs, patches, areas, touching = map(np.concatenate, zip(*crossings, strict=True))
    seen = (pairs < count).all(axis=1)
    return Measures(
        flat,
        unit_of(prepared),
        voxels[:count] * cell,
        moments[:count] * cell,
        np.isin(np.arange(count), edge.nodes()),
        pairs[seen],
        areas[seen] * cell,
        patches[seen],
        touching[seen],
    )


def _aligned_labels(prepared: PreparedImage, frame: Frame, box: Box) -> np.ndarray:
    """`solid_labels` in a box of the frame, with one node more for what no section shows."""
    aligning = to_working_grid(frame.grid, frame.shape, frame.slips)
    held, lost = aligning.source_box(box), prepared.graph.n_nodes
    labels = solid_labels(prepared, held).copy()
    if prepared.gaps is not None:
        labels[prepared.gaps[held]] = lost
    labels, inside = aligning.nearest(labels, box), aligning.inside(None, box)
    return labels if inside is None else np.where(inside, labels, lost)


def estimate_measures(prepared: PreparedImage, corner: tuple[int, ...], padded: bool) -> Measures:
    """`measure` from the graph alone. Areas assume that membranes lie equally in all directions."""
    graph, size, shape = prepared.graph, voxel_size(prepared), prepared.labels.shape
    flat, step = prepared.separate_slices or shape[0] == 1, prepared.resampling.step
    volumes, sums = prepared.sizes * size[int(flat) :].prod(), graph.regions.sums
    low, high = np.split(graph.regions.boxes, 2, axis=1)
    centres = (sums[:, POSITION : POSITION + 3] / np.maximum(graph.sizes, 1)[:, None] + 0.5) * step
    corners = Frame(shape, prepared.recipe.slips).corners
    centres[:, 1:] -= corners[centres[:, 0].astype(int).clip(0, shape[0] - 1)]
    stencil = _Stencil(size * step, flat, shape)
    face = np.zeros((3, 2))
    face[:, 1] = np.pi / 4 if flat or stencil.thick is not None else 2 / 3
    if stencil.thick is not None:
        face[stencil.thick] = 1, 0
    face *= ((size * step)[int(flat) :].prod() / (size * step))[:, None]
    at_background = sums[:, FACES : FACES + 3].any(axis=1)
    bare = np.flatnonzero(at_background)
    pairs = np.concatenate([graph.edges, np.column_stack([0 * bare, bare]).astype(np.int32)])
    return Measures(
        flat,
        unit_of(prepared),
        volumes,
        volumes[:, None] * (centres - 0.5 + corner) * size,
        ((low == 0) | (high == shape))[:, int(flat) :].any(axis=1) | (at_background & padded),
        pairs,
        np.concatenate([graph.faces @ face, sums[bare, FACES : FACES + 3] @ face]),
        np.zeros(len(pairs), np.int64),
        np.ones(len(pairs), bool),
    )


class _Stencil:
    """The steps from a voxel to its neighbours, and the area that a crossing of each stands for."""

    def __init__(self, size: np.ndarray, flat: bool, shape: tuple[int, ...]) -> None:
        #: The axis across thick sections, if there are any.
        self.thick = None if flat or size.max() < _THICK * size.min() else int(size.argmax())
        self._steps, walls = _directions(size, 0 if flat else self.thick)
        self._weights = np.column_stack([0 * walls, walls])
        self._patch = np.array(shape)
        if self.thick is not None:
            self._steps = np.vstack([self._steps, np.eye(3, dtype=int)[self.thick]])
            self._weights = np.vstack([self._weights, (1 / size.max(), 0)])
            side = max(_PATCH_SECTIONS * size.max(), _LEAST_PATCH * size.min())
            self._patch = np.rint(side / size).astype(int)
        self._counts = -(-np.array(shape) // self._patch)

    def crossings(self, labels: np.ndarray, box: Box, held: Box) -> tuple[np.ndarray, ...]:
        """The `Measures` pairs, patches, areas and touching, of the steps that start in ``box``."""
        core, met = within(box, held), []
        for number, step in enumerate(self._steps):
            sides = zip(core, step, labels.shape, strict=True)
            start = [slice(max(p.start, -s), min(p.stop, n - s)) for p, s, n in sides]
            end = (slice(p.start + s, p.stop + s) for p, s in zip(start, step, strict=True))
            one, other = labels[tuple(start)], labels[tuple(end)]
            at = np.nonzero(one != other)
            first = (part.start + whole.start for part, whole in zip(start, held, strict=True))
            places = [(i + n) // side for i, n, side in zip(at, first, self._patch, strict=True)]
            keys = pair_keys(np.column_stack([one[at], other[at]]))
            met.append(
                (keys, np.ravel_multi_index(places, self._counts), np.full(len(keys), number))
            )
        keys, patches, numbers = map(np.concatenate, zip(*met, strict=True))
        keys, pair = np.unique(keys, return_inverse=True)
        parts, part = np.unique(pair << 32 | patches, return_inverse=True)
        areas = np.column_stack([np.bincount(part, w[numbers]) for w in self._weights.T])
        touching = np.bincount(part, (abs(self._steps).sum(axis=1) == 1)[numbers]) > 0
        return key_pairs(keys[parts >> 32]), parts & 0xFFFFFFFF, areas, touching


class _Edge:
    """The first and last node of each line through the volume, from boxes in raster order."""

    def __init__(self, shape: tuple[int, ...], flat: bool, padded: bool) -> None:
        self._shape, self._padded = shape, padded
        axes = range(int(flat), 3)
        self._ends = {a: np.zeros((2, *np.delete(shape, a)), np.uint32) for a in axes}

    def add(self, box: Box, labels: np.ndarray) -> None:
        for axis, ends in self._ends.items():
            first, last = ends[:, *box[:axis], *box[axis + 1 :]]
            planes = np.moveaxis(labels, axis, 0)
            if self._padded or box[axis].start == 0:
                np.copyto(first, self._first_of(planes), where=first == 0)
            if self._padded or box[axis].stop == self._shape[axis]:
                np.copyto(last, found := self._first_of(planes[::-1]), where=found > 0)

    def _first_of(self, planes: np.ndarray) -> np.ndarray:
        if not self._padded or planes[0].all():
            return planes[0]
        return np.take_along_axis(planes, (planes > 0).argmax(axis=0)[None], 0)[0]

    def nodes(self) -> np.ndarray:
        return np.concatenate([np.unique(ends) for ends in self._ends.values()])


def _directions(size: np.ndarray, without: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The steps to a voxel's neighbours, one of each opposite two, and what a crossing counts.

    None of them goes along the axis ``without``.
    """
    used = np.arange(3) != without
    ways = product(*((-1, 0, 1) if use else (0,) for use in used))
    steps = np.array([step for step in ways if step > (0, 0, 0)])
    lengths = np.linalg.norm(steps * size, axis=1)
    # The weights are those that come closest to the true area of a plane, however it is turned.
    normals = np.random.default_rng(0).normal(size=(4000, 3)) * used
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    seen = np.abs(normals @ (steps * size).T) / lengths
    shares = optimize.nnls(seen, np.ones(len(seen)))[0]
    return steps, np.maximum(shares / (seen @ shares).mean(), 1e-9) / lengths
