"""How new superpixels lie on the old ones, and which of them a decision now speaks of."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ...metrics import majority, node_overlaps
from ...pipeline import PreparedImage
from .anchors import nodes_at

#: A new node stands for an old one if it holds this much of the largest share that any does.
_ENOUGH = 0.25
#: A moved anchor goes to the middle of so many voxels, to be clear of the boundary.
_NEAREST = 64


class Overlap(NamedTuple):
    """Of new superpixels and old ones."""

    parents: np.ndarray  #: for each new node, the old one that it overlaps most, or 0
    shared: csc_array  #: voxels, with a row for each new node and a column for old nodes from 1 up

    @classmethod
    def of(cls, new: PreparedImage, old: PreparedImage) -> "Overlap":
        """Safe in a worker."""
        table = node_overlaps(new.labels, old.labels, new.graph.n_nodes)
        return cls(majority(table) + 1, table.tocsc())

    def heirs(self, node: int, new_bodies: np.ndarray, body: int) -> np.ndarray:
        """The new nodes that stand for an old one, which was in ``body``."""
        if not 0 < node <= self.shared.shape[1]:
            return np.empty(0, int)
        column = slice(*self.shared.indptr[node - 1 : node + 1])
        nodes, shares = self.shared.indices[column], self.shared.data[column]
        # One that lies mostly in another body has only swallowed a sliver of this one.
        if (own := new_bodies[nodes] == body).any():
            nodes, shares = nodes[own], shares[own]
        return nodes[shares >= _ENOUGH * shares.max(initial=0)]


def follow_superpixels(
    pairs: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    overlap: Overlap,
    bodies: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Move each anchor within its ``old`` superpixel to a ``new`` one that stands for it.

    Boundaries shift, and an anchor that is left across one would bind the wrong cell. ``bodies``
    are those of the old nodes and of the new ones.
    """
    before, now, moved = nodes_at(old, pairs), nodes_at(new, pairs), pairs.copy()
    for at in np.ndindex(before.shape):
        node = int(before[at])
        # A decision may be older than the old superpixels, and say more than they can: it stays as
        # it is if both voxels were in one of them, or where a new one is a part of the old.
        if before[at[0], 0] != before[at[0], 1] and now[at] and overlap.parents[now[at]] != node:
            heirs = overlap.heirs(node, bodies[1], bodies[0][node])
            if len(heirs := heirs[heirs > 0]) and now[at] not in heirs:
                moved[at] = _nearest(pairs[at], old, node, new, heirs)
    return moved


def _nearest(
    point: np.ndarray, old: np.ndarray, node: int, new: np.ndarray, heirs: np.ndarray
) -> np.ndarray:
    """A voxel of both the old ``node`` and one of its heirs."""
    reach = 8
    while True:
        corner = np.maximum(point - reach, 0)
        box = tuple(map(slice, corner, point + reach + 1))
        found = np.argwhere(old[box] == node)
        found = found[np.isin(nodes_at(new[box], found), heirs)] + corner
        if len(found):
            break
        if reach >= max(old.shape):  # the node was cut while the new ones were being made
            return point
        reach *= 2
    found = found[np.argsort(((found - point) ** 2).sum(axis=1), kind="stable")[:_NEAREST]]
    return found[((found - found.mean(axis=0)) ** 2).sum(axis=1).argmin()]
