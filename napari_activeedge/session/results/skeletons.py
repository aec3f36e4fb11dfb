"""The centre lines of a body, by bioimage-cpp's TEASAR (Sato et al. 2000), and smoothed.

Thinning is no alternative, as it assumes cubic voxels.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from ...io.annotations import Tree
from ...pipeline import PreparedImage
from .grids import body_masks, grid_stride
from .measures import voxel_size

#: A large body is traced on a coarser grid, with at most these cells in the body and in its box.
_MOST_CELLS, _MOST_IN_BOX = 25_000, 4_000_000
_TILE = (32, 128, 128)
#: No other branch starts within this many radii of a branch, plus this many cells.
_REACH, _REACH_IN_CELLS = 2.5, 3
#: Nodes lie a radius apart, but at least this many cells, which hides the steps of the grid.
_LEAST_STEP = 2.5
#: A piece that does not touch the rest is left out below this share of the largest.
_SPECK = 0.01


def skeleton_of(prepared: PreparedImage, nodes: np.ndarray, name: str = "") -> Tree:
    """The skeleton of some superpixels, with a root for each piece that does not touch the rest."""
    from bioimage_cpp.skeleton import teasar

    sides, stride = voxel_size(prepared), grid_stride(prepared, nodes, _MOST_CELLS, _MOST_IN_BOX)
    voxels = _one_in_each_cell(prepared, nodes, stride)
    corner = voxels.min(axis=0) // stride
    mask = np.zeros(voxels.max(axis=0) // stride - corner + 1, bool)
    mask[tuple((voxels // stride - corner).T)] = True
    steps, flat = stride * sides, prepared.separate_slices or len(prepared.labels) == 1
    cell = steps[int(flat) :].max()
    if flat:  # The slice is made so thick that its faces are no surface.
        steps[0] = (steps * mask.shape)[1:].max()
    solid = _solid(mask, flat)
    reach = {"scale": _REACH, "constant": _REACH_IN_CELLS * cell, "invalidation": "ball"}
    vertices, edges, radii = teasar(solid, spacing=steps, **reach)
    places, cells = (
        ((indices + corner) * stride + (stride - 1) / 2) * sides
        for indices in (vertices / steps, np.argwhere(solid))
    )
    radii = np.maximum(radii - steps.min() / 2, sides.min() / 2)
    filled, inside = KDTree(cells), KDTree(voxels * sides)

    def in_body(points: np.ndarray) -> np.ndarray:
        at = np.floor(points / sides + 0.5).astype(int)
        within = at.clip(0, np.array(prepared.labels.shape) - 1)
        return np.isin(prepared.labels[tuple(within.T)], nodes) & (at == within).all(axis=1)

    found: list[np.ndarray] = []  # the place and the radius of each node
    links = []
    node_of = np.full(len(places), -1)  # for each of TEASAR's vertices, the nearest node
    for path in _paths(places, edges.astype(np.intp)):
        parent, first = node_of[path[0]], len(found)
        points, widths = _centred(*_spaced(places[path], radii[path], cell, parent < 0), filled)
        # A node outside the body moves into it. One that is deep in an organelle is left out.
        own, (gaps, nearest) = in_body(points), inside.query(points)
        points[~own], kept = inside.data[nearest[~own]], own | (gaps < 2 * cell)
        kept[0], kept[-1] = parent < 0, True
        for node in np.column_stack([points, widths])[kept]:
            links += [(parent, len(found))] * bool(parent >= 0)
            parent = len(found)
            found.append(node)
        new = path[node_of[path] < 0]
        node_of[new] = first + KDTree(points[kept]).query(places[new])[1]
    table = np.array(found)
    return Tree(name, table[:, :3] / sides, np.array(links, int).reshape(-1, 2), table[:, 3])


def cable_length(prepared: PreparedImage, nodes: np.ndarray) -> float:
    """The length of `skeleton_of`, in the image's unit."""
    return float(skeleton_of(prepared, nodes).lengths(voxel_size(prepared)).sum())


def _one_in_each_cell(prepared: PreparedImage, nodes: np.ndarray, stride: np.ndarray) -> np.ndarray:
    """For each cell of the grid that holds any of the body, the voxel of it nearest the middle."""
    found = []
    for start, mask in body_masks(prepared, nodes, stride, _TILE):
        voxels = np.argwhere(mask)
        off_centre = abs(2 * (voxels % stride) + 1 - stride).sum(axis=1)
        voxels = voxels[np.argsort(off_centre, kind="stable")]
        cells = np.ravel_multi_index(tuple((voxels // stride).T), mask.shape)
        found.append(voxels[np.unique(cells, return_index=True)[1]] + start)
    return np.concatenate(found)


def _solid(mask: np.ndarray, flat: bool) -> np.ndarray:
    """The mask with the organelles that it encloses, and without specks."""
    around = np.pad(~mask, ((int(not flat),) * 2, (1, 1), (1, 1)), constant_values=True)
    outside = ndimage.label(around)[0][slice(None) if flat else slice(1, -1), 1:-1, 1:-1] == 1
    pieces = ndimage.label(~outside, np.ones((3, 3, 3)))[0]
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes >= _SPECK * sizes.max())[pieces]


def _paths(places: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
    """The vertices of each piece's longest path, and of each branch from where it forks."""
    lengths = np.linalg.norm(np.subtract(*places[edges.T]), axis=1)
    links = csr_array((lengths, tuple(edges.T)), (len(places),) * 2)
    pieces = connected_components(links, directed=False)[1]
    ends = np.unique(pieces, return_index=True)[1]
    order = np.argsort(-dijkstra(links, False, ends, min_only=True), kind="stable")
    ends = order[np.unique(pieces[order], return_index=True)[1]]
    along, parents, _ = dijkstra(links, False, ends, return_predecessors=True, min_only=True)
    passed = np.zeros(len(places), bool)
    for tip in np.argsort(-along, kind="stable").tolist():
        if not passed[tip]:
            path = [tip]
            while not passed[path[-1]] and parents[path[-1]] >= 0:
                path.append(parents[path[-1]])
            passed[path] = True
            yield np.array(path[::-1])


def _centred(nodes: np.ndarray, radii: np.ndarray, body: KDTree) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a path, moved across it to the middle of the body, and their radii there.

    TEASAR's paths end at the rim of a blunt tip, and take many sections to reach the axis.
    """
    if len(nodes) < 2:
        return nodes, radii
    along = np.gradient(nodes, axis=0)
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-12
    around = body.query_ball_point(nodes, 2 * np.maximum(radii, np.quantile(radii, 0.75)))
    middles = [body.data[near].mean(axis=0) if near else nodes[n] for n, near in enumerate(around)]
    shifts = np.array(middles) - nodes
    shifts -= along * (shifts * along).sum(axis=1, keepdims=True)
    return nodes + shifts, radii + np.linalg.norm(shifts, axis=1)


def _spaced(
    path: np.ndarray, radii: np.ndarray, cell: float, trunk: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth nodes along a path of cells, and their radii. A ``trunk`` has a tip at both ends."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    if len(path) == 1:
        return path, radii
    step = max(float(np.quantile(radii, 0.75)), _LEAST_STEP * cell)
    marks = np.linspace(0, along[-1], max(round(along[-1] / step), 1) + 1)
    weights = np.exp(-0.5 * ((along - marks[:, None]) / (step / 2)) ** 2) * np.gradient(along)
    weights /= weights.sum(axis=1, keepdims=True)
    nodes, widths = weights @ path, weights @ radii
    nodes[[0, -1]] = path[[0, -1]]
    # A path ends at the rim of a blunt tip. The tip's node goes on along the axis instead.
    for tip, inward in ((-1, -1), (0, 1))[: 1 + trunk] if len(nodes) >= 5 else ():
        near, far = nodes[tip + inward], nodes[tip + 3 * inward]
        axis = (near - far) / max(np.linalg.norm(near - far), 1e-12)
        reached = near + axis * max((nodes[tip] - near) @ axis, 0)
        if np.linalg.norm(reached - nodes[tip]) <= 1.5 * widths[tip + 2 * inward] + cell:
            nodes[tip], widths[tip] = reached, widths[tip + inward]
    return nodes, widths
