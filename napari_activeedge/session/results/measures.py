"""Volumes, surfaces, centroids and contacts of bodies, in physical units.

Counting voxel faces would make a ball's surface half as large again. Areas are therefore found by
Crofton's formula, from how often lines in 13 directions (4 in a plane) pass from one superpixel to
another. Those counts add up, so the voxels are read once, whatever the bodies become.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize, sparse

from ..._work import Progress
from ...errors import InputError
from ...graph.statistics import FACES, POSITION
from ...io.writers import boxes
from ...pipeline import PreparedImage
from ...pixels.tiles import Box, grow, within

_TILE, _FLAT_TILE = (32, 256, 256), (1, 1536, 1536)


@dataclass(frozen=True, eq=False)
class Measures:
    """Of each superpixel. In a ``flat`` image, a volume is an area and a surface is a length."""

    flat: bool
    unit: str
    volumes: np.ndarray
    moments: np.ndarray  #: the volume times the centroid (z, y, x)
    at_edge: np.ndarray
    pairs: np.ndarray  #: nodes that meet, background included
    areas: np.ndarray
    touching: np.ndarray  #: for each pair, whether it shares a face and not just a corner
    rough: bool = False  #: whether the areas are an estimate

    @property
    def names(self) -> tuple[str, str]:
        return ("area", "perimeter") if self.flat else ("volume", "surface_area")

    def of_bodies(self, bodies: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of the body table, for the bodies with these labels."""
        length = int(bodies.max()) + 1
        sides = bodies[self.pairs]
        outer = np.repeat(self.areas * (sides[:, 0] != sides[:, 1]), 2)
        volumes = np.bincount(bodies, self.volumes, length)[labels]
        columns = {self.names[0]: volumes}
        columns[self.names[1]] = np.bincount(sides.ravel(), outer, length)[labels]
        for axis, moment in zip("zyx", self.moments.T, strict=True):
            total = np.bincount(bodies, moment, length)[labels]
            columns[f"centroid_{axis}"] = total / np.where(volumes > 0, volumes, np.nan)
        return columns | {"touches_edge": np.bincount(bodies, self.at_edge, length)[labels] > 0}

    def contacts(self, bodies: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of a table with a row for each two bodies that touch."""
        sides = np.sort(bodies[self.pairs], axis=1)
        between = (sides[:, 0] != sides[:, 1]) & (sides[:, 0] > 0)
        pairs, rows = np.unique(sides[between], axis=0, return_inverse=True)
        real = np.bincount(rows.ravel(), self.touching[between], len(pairs)) > 0
        areas = np.bincount(rows.ravel(), self.areas[between], len(pairs))
        name = "contact_length" if self.flat else "contact_area"
        return {"body_a": pairs[real, 0], "body_b": pairs[real, 1], name: areas[real]}


def voxel_size(prepared: PreparedImage) -> np.ndarray:
    """Along z, y and x, in the image's unit; 1 where it is not known."""
    return np.array((1.0, 1.0, 1.0, *(prepared.voxel_size or ()))[-3:], float)


def unit_of(prepared: PreparedImage) -> str:
    return prepared.unit or ("voxel" if prepared.voxel_size is None else "unknown")


def solid_labels(prepared: PreparedImage, box: tuple[slice, ...]) -> np.ndarray:
    """The nodes in a box, with any lines of 0 between superpixels given to a neighbour."""
    if not prepared.bridge:
        return prepared.labels[box]
    wide = tuple(slice(max(part.start - 2, 0), part.stop + 2) for part in box)
    labels = prepared.labels[wide]
    closed = ndimage.grey_closing(labels, (1 if prepared.separate_slices else 3, 3, 3))
    inner = tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, wide, strict=True)
    )
    return np.where(labels > 0, labels, closed)[inner]


def measure(
    prepared: PreparedImage,
    corner: tuple[int, ...],
    padded: bool,
    progress: Progress,
    was_cut: Callable[[], bool],
) -> Measures:
    """Read the voxels. If ``padded``, the edge is where the background around the tissue begins.

    Lost sections and the volume's own faces count towards no surface. Safe in a worker.
    """
    shape, count, size = prepared.labels.shape, prepared.graph.n_nodes, voxel_size(prepared)
    flat = prepared.separate_slices or shape[0] == 1
    cell, directions = size[int(flat) :].prod(), _directions(size, flat)
    crossings: tuple[list, list] = [], []
    voxels, moments = np.zeros(count + 1), np.zeros((count + 1, 3))
    edge, parts = (
        _Edge(shape, flat, padded),
        list(boxes(shape, _FLAT_TILE if shape[0] < 8 else _TILE)),
    )
    for done, box in enumerate(parts):
        progress("Measuring the bodies", done, len(parts))
        wide = grow(box, (1, 1, 1), shape)
        solid, own = solid_labels(prepared, wide).copy(), prepared.labels[box].copy()
        if was_cut():
            raise InputError("A superpixel was cut while the bodies were measured. Try again.")
        edge.add(box, own)
        if prepared.gaps is not None:  # The extra node stands for what is lost.
            solid[prepared.gaps[wide]] = own[prepared.gaps[box]] = count
        nodes = own.ravel().astype(np.intp)
        voxels += np.bincount(nodes, minlength=count + 1)
        for axis, grid in enumerate(np.ix_(*(np.arange(p.start, p.stop) for p in box))):
            places = np.broadcast_to(grid + corner[axis], own.shape)
            moments[:, axis] += np.bincount(nodes, places.ravel(), count + 1) * size[axis]
        for found, table in zip(
            crossings, _crossings(solid, within(box, wide), *directions, count), strict=True
        ):
            found.append(table)
    slanted, faces = (_added(tables, count) for tables in crossings)
    total, faces = (slanted + faces).tocoo(), faces.tocoo()
    keys = (np.ravel_multi_index(table.coords, faces.shape) for table in (total, faces))
    return Measures(
        flat,
        unit_of(prepared),
        voxels[:count] * cell,
        moments[:count] * cell,
        np.isin(np.arange(count), edge.nodes()),
        np.column_stack(total.coords),
        total.data * cell,
        np.isin(*keys),
    )


def estimate_measures(prepared: PreparedImage, corner: tuple[int, ...]) -> Measures:
    """From the graph. Areas assume that membranes lie every way, and padding is no edge."""
    graph, size, shape = prepared.graph, voxel_size(prepared), prepared.labels.shape
    flat = prepared.separate_slices or shape[0] == 1
    step = np.divide(shape, prepared.resampling.target)
    volumes, sums = prepared.sizes * size[int(flat) :].prod(), graph.regions.sums
    centres = (sums[:, POSITION : POSITION + 3] / np.maximum(graph.sizes, 1)[:, None] + 0.5) * step
    face = (size * step)[int(flat) :].prod() / (size * step) * (np.pi / 4 if flat else 2 / 3)
    bare = np.flatnonzero(sums[:, FACES : FACES + 3].any(axis=1))
    low, high = np.split(graph.regions.boxes, 2, axis=1)
    return Measures(
        flat,
        unit_of(prepared),
        volumes,
        volumes[:, None] * (centres - 0.5 + corner) * size,
        ((low == 0) | (high == shape))[:, int(flat) :].any(axis=1),
        np.concatenate([graph.edges, np.column_stack([0 * bare, bare]).astype(np.int32)]),
        np.append(graph.faces @ face, sums[bare, FACES : FACES + 3] @ face),
        np.ones(graph.n_edges + len(bare), bool),
        rough=True,
    )


def _crossings(
    labels: np.ndarray, core: Box, steps: np.ndarray, weights: np.ndarray, count: int
) -> Iterator[sparse.coo_array]:
    """The weighted steps from ``core`` into another node: slanted ones, then straight ones."""
    for across in (False, True):
        met = []
        for step, weight in zip(steps, weights, strict=True):
            if (np.abs(step).sum() == 1) == across:
                sides = zip(core, step, labels.shape, strict=True)
                start = [slice(max(p.start, -s), min(p.stop, n - s)) for p, s, n in sides]
                end = (slice(p.start + s, p.stop + s) for p, s in zip(start, step, strict=True))
                one, other = labels[tuple(start)], labels[tuple(end)]
                differ = one != other
                met.append((np.full(np.count_nonzero(differ), weight), one[differ], other[differ]))
        values, *pairs = map(np.concatenate, zip(*met, strict=True))
        yield sparse.csr_array((values, tuple(pairs)), (count + 1, count + 1)).tocoo()


def _added(tables: list[sparse.coo_array], count: int) -> sparse.csr_array:
    values, *pairs = map(np.concatenate, zip(*((t.data, *t.coords) for t in tables), strict=True))
    return sparse.csr_array((values, tuple(pairs)), tables[0].shape)[:count, :count]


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


def _directions(size: np.ndarray, flat: bool) -> tuple[np.ndarray, np.ndarray]:
    """The steps to a voxel's neighbours, one of each opposite two, and what a crossing counts."""
    steps = np.array(
        [s for s in product((0,) if flat else (0, 1), *[(-1, 0, 1)] * 2) if s > (0,) * 3]
    )
    lengths = np.linalg.norm(steps * size, axis=1)
    # The weights are those that come closest to the true area of a plane, however it is turned.
    normals = np.random.default_rng(0).normal(size=(4000, 3)) * [not flat, 1, 1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    seen = np.abs(normals @ (steps * size).T) / lengths
    shares = optimize.nnls(seen, np.ones(len(seen)))[0]
    return steps, np.maximum(shares / (seen @ shares).mean(), 1e-9) / lengths
