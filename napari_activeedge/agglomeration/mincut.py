"""Splitting one body in two along its likeliest true boundaries."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ..errors import InputError
from ..graph import Graph
from .constraints import components
from .methods.multicut import checked_scores, log_odds

# SciPy's flows are 32-bit integers. All boundaries together stay below the first figure, which is
# the capacity of one pair to keep together; no link exceeds the second.
_TOGETHER = 2**26
_LARGEST = 2**30 - 1
_WHOLE = 2000  # members of a body that is cut in one go


def minimum_cut(
    graph: Graph,
    scores: np.ndarray,
    members: ArrayLike,
    side_a: ArrayLike,
    side_b: ArrayLike,
    same: ArrayLike = (),
) -> np.ndarray:
    """The nodes that go with ``side_b`` when a body is cut where that is cheapest.

    Parameters
    ----------
    graph : Graph
    scores : array
        The probability that each boundary is true. Cutting a boundary costs the odds that it is
        false. They rise steeply, so the cut follows many likely membranes in preference to
        lifting out the marked superpixel alone.
    members : array of nodes
        The body.
    side_a, side_b : arrays of nodes
        The members marked on each side, which always end there.
    same : array of node pairs
        Pairs to keep together. Where a chain of them links the two sides, as few as possible
        are parted.

    Returns
    -------
    array of nodes, sorted
        Members that have no path to either side stay with ``side_a``.
    """
    members, side_a, side_b = map(_distinct, (members, side_a, side_b))
    _check_sides(graph, members, side_a, side_b)
    vertex = np.full(graph.n_nodes, -1, np.int32)
    vertex[members] = np.arange(len(members))
    marked = [np.column_stack([side[1:], side[:-1]]) for side in (side_a, side_b)]
    vertex[members] = components(len(members), vertex[np.concatenate(marked)])
    source, sink = int(vertex[side_b[0]]), int(vertex[side_a[0]])

    together = vertex[np.asarray(same, np.intp).reshape(-1, 2)]
    ends = np.concatenate([vertex.take(graph.edges), together])
    side = _source_side(len(members), ends, checked_scores(graph, scores), source, sink)
    return members[side[vertex[members]]]


def _distinct(nodes: ArrayLike) -> np.ndarray:
    nodes = np.sort(np.asarray(nodes, np.intp), axis=None)  # far quicker than np.unique's hashing
    return nodes[np.diff(nodes, prepend=nodes[:1] - 1) > 0]


def _source_side(
    count: int, ends: np.ndarray, scores: np.ndarray, source: int, sink: int
) -> np.ndarray:
    """Which vertices a minimum cut leaves with the source.

    ``ends`` are those of the boundaries, and then of the pairs to keep together; -1 is no member.
    Most cuts of a huge body are small, so the flow is first sought near its two ends. If that
    leaves either end without a way to the rim, no more could flow in the whole body.
    """
    member = np.flatnonzero((ends[:, 0] | ends[:, 1]) >= 0)
    ends = ends.take(member, 0)
    near, tried = np.full(count, count <= _WHOLE), 0
    near[[source, sink]] = True
    while True:
        links = np.flatnonzero(_either(near, ends))
        wider = near.copy()
        wider[ends[links]] = True
        if (size := wider.sum()) > count // 2:
            wider[:] = near[:] = True
            links = np.arange(len(ends))
        rim, near = wider & ~near, wider
        if size < 4 * tried and rim.any():
            continue
        tried = size
        spare = _spare(count, ends[links], _capacities(scores, member[links]), source, sink)
        if not ((side := _reached(spare, source)) & rim).any():
            return side
        if not ((side := _reached(spare.T, sink)) & rim).any():
            group = components(count, ends.compress(~_either(side, ends), 0))
            return group == group[source]


def _either(marked: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return marked.take(ends).view(np.uint16)[:, 0] > 0


def _capacities(scores: np.ndarray, links: np.ndarray) -> np.ndarray:
    boundary = links < len(scores)
    odds = np.exp(-log_odds(scores[links[boundary]]))
    capacities = np.full(len(links), float(_TOGETHER))
    capacities[boundary] = 1 + np.floor(odds / odds.sum() * (_TOGETHER - 1 - len(odds)))
    return capacities


def _spare(count: int, ends: np.ndarray, sizes: np.ndarray, source: int, sink: int) -> csr_array:
    """The links that a maximum flow does not fill."""
    links = ends[:, 0] != ends[:, 1]
    network = csr_array((sizes[links], tuple(ends[links].T.astype(np.int32))), shape=(count,) * 2)
    network = (network + network.T).minimum(_LARGEST).astype(np.int32)
    return network - maximum_flow(network, source, sink).flow > 0


def _reached(links: csr_array, start: int) -> np.ndarray:
    reached = np.zeros(links.shape[0], bool)
    reached[breadth_first_order(links, start, return_predecessors=False)] = True
    return reached


def _check_sides(graph: Graph, members: np.ndarray, side_a: np.ndarray, side_b: np.ndarray) -> None:
    if not (len(side_a) and len(side_b)):
        raise InputError("A split needs a mark on each of its two sides.")
    if not np.isin(np.concatenate([side_a, side_b]), members).all():
        raise InputError("All the marks of a split must lie in one body.")
    if members[0] < 1 or members[-1] >= graph.n_nodes:
        raise InputError("The body to split holds a superpixel that does not exist.")
    if np.isin(side_a, side_b).any():
        raise InputError(
            "One superpixel is marked on both sides. Cut that superpixel first, or move a mark."
        )
