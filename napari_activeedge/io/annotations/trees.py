"""The skeleton of a cell."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError


class Tree(NamedTuple):
    """The skeleton of one cell. Where the cell has gaps, it is in several pieces."""

    name: str
    voxels: np.ndarray  #: ``[n, 3]``: the fractional index (z, y, x) of each node
    edges: np.ndarray  #: ``[m, 2]``; from parent to child, in a tree that is to be written
    radii: np.ndarray  #: in the image's unit

    def lengths(self, sides: np.ndarray) -> np.ndarray:
        """The length of each edge, for voxels with these sides."""
        return np.linalg.norm(np.subtract(*self.voxels[self.edges.T]) * sides, axis=1)


def edges_between(ids: np.ndarray, links: np.ndarray, name: str) -> np.ndarray:
    """Pairs of the nodes' ``ids`` in the file ``name``, as pairs of indices."""
    row_of = {node: row for row, node in enumerate(ids.tolist())}
    if len(row_of) < len(ids):
        raise InputError(f"{name} gives two nodes the same id. Put each tree in a file of its own.")
    named = links.ravel().tolist()
    if missing := set(named) - row_of.keys():
        raise InputError(f"{name} links to the node {min(missing):.0f}, which it does not have.")
    return np.array([row_of[node] for node in named], int).reshape(-1, 2)
