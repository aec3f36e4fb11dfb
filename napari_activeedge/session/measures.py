"""Volumes, surfaces, centroids and contacts of bodies, in physical units.

Counting voxel faces would make a ball's surface half as large again. Areas are therefore found by
Crofton's formula, from how often lines in 13 directions (4 in a plane) pass from one superpixel to
another. Those counts add up, so the voxels are read once, whatever the bodies become.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize, sparse

from .._work import Progress
from ..errors import InputError
from ..pipeline import PreparedImage

_SLAB_VOXELS = 1 << 21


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
    labels, count, size = prepared.labels, prepared.graph.n_nodes, voxel_size(prepared)
    flat = prepared.separate_slices or len(labels) == 1
    cell = size[int(flat) :].prod()
    steps, weights = _directions(size, flat)
    crossings = [sparse.csr_array((count + 1, count + 1)) for _ in range(2)]
    voxels, moments = np.zeros(count + 1), np.zeros((count + 1, 3))
    depth = max(1, _SLAB_VOXELS // labels[0].size)
    for start in range(0, len(labels), depth):
        progress("Measuring the bodies", start, len(labels))
        box = (slice(start, start + depth + 1), *(slice(0, n) for n in labels.shape[1:]))
        slab, own = solid_labels(prepared, box).copy(), labels[start : start + depth].copy()
        if was_cut():
            raise InputError("A superpixel was cut while the bodies were measured. Try again.")
        if prepared.gaps is not None:  # The extra node stands for what is lost.
            slab = np.where(prepared.gaps[box], count, slab)
            own = np.where(prepared.gaps[start : start + depth], count, own)
        nodes = own.ravel().astype(np.intp)
        voxels += np.bincount(nodes, minlength=count + 1)
        for axis, grid in enumerate(np.ix_(*map(np.arange, own.shape))):
            places = np.broadcast_to(grid + corner[axis] + start * (axis == 0), own.shape)
            moments[:, axis] += np.bincount(nodes, places.ravel(), count + 1) * size[axis]
        for step, weight in zip(steps, weights, strict=True):
            part = slab[: depth + step[0]]
            one, other = (part[tuple(_SHIFTS[sign * s] for s in step)] for sign in (1, -1))
            differ = one != other
            met = one[differ], other[differ]
            crossings[int(np.abs(step).sum() == 1)] += sparse.csr_array(
                (np.full(len(met[0]), weight * cell), met), crossings[0].shape
            )
    total = (crossings[0] + crossings[1])[:count, :count].tocoo()
    faces = crossings[1].tocoo()
    keys = (np.ravel_multi_index(table.coords, faces.shape) for table in (total, faces))
    return Measures(
        flat,
        unit_of(prepared),
        voxels[:count] * cell,
        moments[:count] * cell,
        _at_edge(labels, count, flat, padded),
        np.column_stack(total.coords),
        total.data,
        np.isin(*keys),
    )


_SHIFTS = {0: slice(None), 1: slice(1, None), -1: slice(-1)}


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


def _at_edge(labels: np.ndarray, count: int, flat: bool, padded: bool) -> np.ndarray:
    found = np.zeros(count, bool)
    for axis in range(int(flat), 3):
        for planes in (np.moveaxis(labels, axis, 0), np.moveaxis(labels, axis, 0)[::-1]):
            unmet = np.ones(planes.shape[1:], bool)
            for plane in planes if padded else planes[:1]:
                nodes = plane[unmet]
                found[nodes[nodes < count]] = True
                unmet[unmet] = nodes == 0
                if not unmet.any():
                    break
    return found
