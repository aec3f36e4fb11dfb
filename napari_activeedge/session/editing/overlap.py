"""How new superpixels overlap the old ones, and which of them a decision now refers to."""

import numpy as np
from scipy.sparse import csr_array

from ...metrics import majority, node_overlaps
from ...pipeline import PreparedImage
from ...pixels.tiles import tiles, whole
from .anchors import nodes_at

#: A new node is an *heir* of an old one if it overlaps that at least this much as the best does,
_ENOUGH_OF_NODE = 0.5
#: and if this share of it lies in the old node's body. Otherwise it lies mostly in another body, or
#: spans two cells, so an answer might apply to the wrong cell. An old node with no heir is lost.
_ENOUGH_IN_BODY = 0.7
#: A lost superpixel returns once the one in its place is at most this many times its size.
_BACK_AT = 2
#: A moved position goes to the middle of this many nearest voxels, to be clear of the boundary.
_NEAREST = 64
_READ = (64, 512, 512)


class Correspondence:
    """Maps the superpixels of an image, with their ``bodies``, to ``new`` ones.

    The old image may be a region of the new, which starts at ``corner``. Positions are taken in the
    old image and returned in the new one. ``counted`` is the `node_overlaps` of new with old
    labels, if a worker has done that slow part already.
    """

    def __init__(
        self,
        old: PreparedImage,
        bodies: np.ndarray,
        new: PreparedImage,
        corner: tuple[int, ...] = (0, 0, 0),
        counted: csr_array | None = None,
    ) -> None:
        self.corner = np.array(corner, np.int32)
        self._old, self._bodies, self._new = old, bodies, new
        self._labels = new.labels
        if old.labels.shape != new.labels.shape:  # Labels on disk are read only for a region.
            self._labels = new.labels[tuple(map(slice, corner, self.corner + old.labels.shape))]
        n_new = new.graph.n_nodes
        if counted is None:
            counted = node_overlaps(self._labels, old.labels, n_new)
        table = counted.tocoo()
        present = np.arange(1, len(bodies))
        if table.shape[1] != len(present):  # Only the nodes that have voxels get a column.
            parts = (np.unique(old.labels[box]) for box in tiles(whole(old.labels.shape), _READ))
            present = np.setdiff1d(np.concatenate(list(parts)), [0])
        keep = table.row > 0
        nodes, olds, voxels = table.row[keep], present[table.col[keep]], table.data[keep]

        by_body = csr_array((voxels, (nodes, bodies[olds])), (n_new, int(bodies.max()) + 1))
        best_body, totals = majority(by_body), by_body.sum(axis=1)
        own = bodies[olds] == best_body[nodes]
        by_node = csr_array((voxels * own, (nodes, olds)), (n_new, len(bodies)))
        #: For each new node, the old one that it overlaps most within the body that it overlaps
        #: most; 0 if it lies on the old background, or mostly beyond the region.
        self.parents = np.maximum(majority(by_node), 0)
        if old.labels.shape != new.labels.shape:
            self.parents[2 * totals < new.sizes] = 0

        stands = by_body[nodes, bodies[olds]] >= _ENOUGH_IN_BODY * totals[nodes]
        self._shares = csr_array((voxels[stands], (olds[stands], nodes[stands])), by_node.T.shape)

    def covering_nodes(self, old_nodes: np.ndarray) -> np.ndarray:
        """The new nodes that lie mostly in these old ones."""
        return np.flatnonzero(np.isin(self.parents, old_nodes[old_nodes > 0]))

    def covering(self, points: np.ndarray) -> np.ndarray:
        """A voxel of each new superpixel that lies mostly in the old ones at these positions."""
        nodes = self.covering_nodes(nodes_at(self._old.labels, points))
        return self._new.graph.regions.points[nodes]

    def within_bodies(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each position a voxel in the same body, and whether that body is still there."""
        found = np.zeros(len(points), int)
        for index, node in enumerate(nodes_at(self._old.labels, points)):
            nodes = self.covering_nodes(np.array([node]))
            if not len(nodes):
                nodes = self.covering_nodes(np.flatnonzero(self._bodies == self._bodies[node]))
            if len(nodes):
                found[index] = nodes[self._new.graph.sizes[nodes].argmax()]
        return self._new.graph.regions.points[found], found > 0

    def follow_pairs(
        self, pairs: np.ndarray, swallowed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move each voxel, within its old superpixel, into one of that superpixel's heirs.

        Boundaries shift, and a voxel that ends up across one, or in a small fragment, would name
        the wrong cell. Also returns the new `PairDecision.swallowed`.
        """
        before, now = nodes_at(self._old.labels, pairs), nodes_at(self._labels, pairs)
        was_swallowed = np.zeros(before.shape, np.int64) if swallowed is None else swallowed
        swallowed = was_swallowed * (self._new.sizes[now] > _BACK_AT * was_swallowed)
        moved = pairs.copy()
        for row, side in np.argwhere((was_swallowed == 0) & (before > 0) & (now > 0)):
            # Both voxels lay in one old superpixel, so its heirs cannot tell them apart.
            if before[row, 0] == before[row, 1]:
                continue
            node = before[row, side]
            if now[row, side] in (heirs := self._heirs(node)):
                continue
            if len(heirs):
                moved[row, side] = self._nearest(pairs[row, side], node, heirs)
            else:
                swallowed[row, side] = self._old.sizes[node]
        return moved + self.corner, swallowed

    def _heirs(self, node: int) -> np.ndarray:
        """The new nodes that take the place of an old one."""
        row = slice(*self._shares.indptr[node : node + 2])
        nodes, voxels = self._shares.indices[row], self._shares.data[row]
        return nodes[voxels >= _ENOUGH_OF_NODE * voxels.max(initial=0)]

    def _nearest(self, point: np.ndarray, node: int, heirs: np.ndarray) -> np.ndarray:
        """A voxel near ``point`` that is in both the old ``node`` and one of its heirs."""
        low, high = self._old.graph.regions.boxes[node].reshape(2, 3)
        box = tuple(map(slice, low, high))
        found = np.argwhere(self._old.labels[box] == node)
        found = found[np.isin(nodes_at(self._labels[box], found), heirs)] + low
        found = found[np.argsort(((found - point) ** 2).sum(axis=1), kind="stable")[:_NEAREST]]
        return found[((found - found.mean(axis=0)) ** 2).sum(axis=1).argmin()]
