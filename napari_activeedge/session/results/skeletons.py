"""The centre lines of a body, by the method TEASAR (Sato et al. 2000).

The farthest voxel that no branch passes yet is joined to the tree by the path that keeps furthest
from the surface, until none is left. Thinning would not do: it knows nothing of thick sections.
All works on a list of voxels, so a thin cell in a large box takes little memory.
"""

from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra
from scipy.spatial import KDTree

from ...io.annotations import Tree
from ...pipeline import PreparedImage
from .measures import solid_labels, voxel_size

#: A larger body is looked at on a coarser grid, of about this many cells.
_MOST_CELLS = 25_000
_TILE = (32, 128, 128)
#: A path costs this much more at the surface than along the middle.
_OFF_CENTRE = 200
#: A branch accounts for all within so many of its radii, and so many cells more.
_REACH, _REACH_IN_CELLS = 2.5, 3
#: Nodes lie a radius apart, but at least so many of the grid's longest sides, to hide its steps.
_LEAST_STEP = 2.5
#: A piece that does not touch the rest is left out below this share of the body.
_SPECK = 0.01


def skeleton_of(prepared: PreparedImage, nodes: np.ndarray, name: str = "") -> Tree:
    """One tree for some superpixels. Pieces that do not touch are joined at their closest."""
    sides, stride = voxel_size(prepared), np.ones(3, int)
    boxes = prepared.graph.regions.boxes[nodes]
    extent = boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)
    while (
        prepared.graph.sizes[nodes].sum() > _MOST_CELLS * stride.prod() and (stride < extent).any()
    ):
        stride[np.where(stride < extent, stride * sides, np.inf).argmin()] += 1
    cells, centres, filled = _occupied(prepared, nodes, stride)
    flat = prepared.separate_slices or len(prepared.labels) == 1
    if flat:
        sides[0] = sides[1:].min()
    limits, places = -(-np.array(prepared.labels.shape) // stride), centres * sides
    links, outside = _neighbours(cells, places, limits, flat)
    surface = np.concatenate([outside, cells[filled < 0.5]])
    radii = np.full(len(cells), (extent * sides)[int(flat) :].min() / 2)
    if len(surface):
        depth = KDTree((surface * stride + (stride - 1) / 2) * sides).query(places)[0]
        radii = np.maximum(depth - (stride * sides).min() / 2, sides.min() / 2)

    tree = _Growing()
    piece_of = connected_components(links, directed=False)[1]
    sizes = np.bincount(piece_of)
    for piece in np.argsort(-sizes, kind="stable"):
        if tree.places and sizes[piece] < _SPECK * len(cells):
            break
        own = np.flatnonzero(piece_of == piece)
        tree.add_piece(links[own][:, own], places[own], radii[own], (stride * sides).max())
    return tree.finished(name, sides)


def cable_length(prepared: PreparedImage, nodes: np.ndarray) -> float:
    """The length of `skeleton_of`, in the image's unit."""
    return float(skeleton_of(prepared, nodes).lengths(voxel_size(prepared)).sum())


def _occupied(
    prepared: PreparedImage, nodes: np.ndarray, stride: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid's cells that hold any of the body, sorted: also its centroid and share in each."""
    member, boxes = np.zeros(prepared.graph.n_nodes, bool), prepared.graph.regions.boxes[nodes]
    member[nodes] = True
    shape, tile = np.array(prepared.labels.shape), -(-np.array(_TILE) // stride) * stride
    grid, (low, high) = -(-shape // stride), np.split(boxes, 2, axis=1)
    spans = np.unique(np.hstack([low // tile, (high - 1) // tile + 1]), axis=0).tolist()
    keys, sums = [], []
    for index in {at for span in spans for at in product(*map(range, span[:3], span[3:]))}:
        start = np.maximum(index * tile, low.min(axis=0))
        stop = np.minimum(index * tile + tile, high.max(axis=0))
        labels = solid_labels(prepared, tuple(map(slice, start, stop)))
        voxels = np.argwhere(member.take(labels, mode="clip")) + start
        own, cell = np.unique(np.ravel_multi_index(tuple((voxels // stride).T), grid), False, True)
        keys.append(own)
        sums.append(np.column_stack([np.bincount(cell, w) for w in (None, *voxels.T)]))
    order = np.argsort(np.concatenate(keys))
    cells = np.column_stack(np.unravel_index(np.concatenate(keys)[order], grid))
    counts, totals = np.split(np.concatenate(sums)[order], [1], axis=1)
    room = np.minimum(stride, shape - cells * stride).prod(axis=1)
    return cells, totals / counts, counts[:, 0] / room


def _neighbours(
    cells: np.ndarray, places: np.ndarray, limits: np.ndarray, flat: bool
) -> tuple[csr_array, np.ndarray]:
    """The distances between cells that touch, and the empty cells at the body's surface.

    The volume's edge is no surface: the cell goes on beyond it.
    """
    strides = np.array([(limits[1] + 2) * (limits[2] + 2), limits[2] + 2, 1])
    keys, pairs, outside = cells @ strides, [], []
    for step in map(np.array, product((0,) if flat else (-1, 0, 1), (-1, 0, 1), (-1, 0, 1))):
        if step.any():
            wanted = keys + step @ strides
            rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            found = keys[rows] == wanted
            pairs.append(np.column_stack([np.flatnonzero(found), rows[found]]))
            if abs(step).sum() == 1:
                outside.append(cells[~found] + step)
    first, second = np.concatenate(pairs).T
    lengths = np.linalg.norm(places[first] - places[second], axis=1)
    empty = np.concatenate(outside)
    links = csr_array((lengths, (first, second)), (len(cells),) * 2)
    return links, empty[((empty >= 0) & (empty < limits)).all(axis=1)]


class _Growing:
    """A tree to which branches are added. Places are in the image's unit."""

    def __init__(self) -> None:
        self.places: list[np.ndarray] = []
        self.radii: list[float] = []
        self.edges: list[tuple[int, int]] = []

    def add_piece(
        self, links: csr_array, places: np.ndarray, radii: np.ndarray, cell: float
    ) -> None:
        """``cell`` is the longest side of a cell of the grid."""
        earlier = len(self.places)
        root = int(dijkstra(links, indices=radii.argmax()).argmax())
        along = dijkstra(links, indices=root)
        # Each cell is compared with the thickest near it, so that thin branches are centred too.
        thickest = radii
        for _ in range(int(np.ceil(radii.max() / cell)) + 1 if links.nnz else 0):
            around = np.maximum.reduceat(thickest[links.indices], links.indptr[:-1])
            thickest = np.maximum(thickest, around)
        costs = links.copy()
        costs.data = costs.data * (1 + _OFF_CENTRE * (1 - radii / thickest) ** 2)[links.indices]
        towards_root = dijkstra(costs, indices=root, return_predecessors=True)[1]

        nearby, open_ = KDTree(places), np.ones(len(places), bool)
        on_tree = np.zeros(len(places), bool)
        while open_.any():
            path = [int(np.where(open_, along, -1).argmax())]
            while not on_tree[path[-1]] and towards_root[path[-1]] >= 0:
                path.append(int(towards_root[path[-1]]))
            trunk, on_tree[path] = not on_tree.any(), True
            nodes, widths = _spaced(places[path[::-1]], radii[path[::-1]], cell, trunk)
            reaches = _REACH * widths + _REACH_IN_CELLS * cell
            for covered in nearby.query_ball_point(nodes, reaches, return_sorted=False):
                open_[covered] = False
            open_[path] = False
            self._add_branch(nodes, widths, None if trunk else earlier)
        if earlier:
            gaps, nearest = KDTree(self.places[:earlier]).query(self.places[earlier:])
            self.edges.append((int(nearest[gaps.argmin()]), earlier + int(gaps.argmin())))

    def _add_branch(self, nodes: np.ndarray, widths: np.ndarray, among: int | None) -> None:
        """It forks from the node nearest to its start, of those from the index ``among`` on."""
        last = None
        if among is not None:
            last = among + int(np.linalg.norm(self.places[among:] - nodes[0], axis=1).argmin())
            nodes, widths = nodes[1:], widths[1:]
        for place, width in zip(nodes, widths.tolist(), strict=True):
            if last is not None:
                self.edges.append((last, len(self.places)))
            last = len(self.places)
            self.places.append(place)
            self.radii.append(width)

    def finished(self, name: str, sides: np.ndarray) -> Tree:
        """With each node after its parent."""
        count, ends = len(self.places), np.array(self.edges, int).reshape(-1, 2)
        links = csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
        order, parents = depth_first_order(links, 0, directed=False)
        edges = np.column_stack([np.argsort(order)[parents[order[1:]]], np.arange(1, count)])
        return Tree(name, np.array(self.places)[order] / sides, edges, np.array(self.radii)[order])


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
