"""The superpixels through which two places of one body are joined."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...agglomeration.contact_linkage import true_areas
from ...graph import Graph

#: Every link costs this much, and a narrow one up to `_NARROW` more: it is hard to judge.
_STEP, _NARROW = 0.05, 0.5
_SUREST = 0.999


def chain_between(
    graph: Graph, scores: np.ndarray, inside: np.ndarray, first: int, second: int
) -> np.ndarray:
    """The nodes on the likeliest path within ``inside``, from one to the other; empty if none."""
    rows = np.flatnonzero(graph.within(inside))
    if not len(rows):
        return np.empty(0, np.intp)
    areas = true_areas(graph, rows)
    narrow = np.exp(-areas / np.median(areas))
    costs = _STEP + _NARROW * narrow - np.log1p(-np.minimum(scores[rows], _SUREST))
    links = csr_array((costs, tuple(graph.edges[rows].T)), shape=(graph.n_nodes,) * 2)
    onward = dijkstra(links, directed=False, indices=second, return_predecessors=True)[1]
    if onward[first] < 0:
        return np.empty(0, np.intp)
    chain = [first]
    while chain[-1] != second:
        chain.append(int(onward[chain[-1]]))
    return np.array(chain)
