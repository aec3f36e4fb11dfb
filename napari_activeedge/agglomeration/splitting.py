"""Splitting one body in two, by merging its superpixels anew with the two sides held apart."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..errors import InputError
from ..graph import Graph
from .constraints import Constraints, first_of_each
from .contact_linkage import link_by_contact
from .methods.multicut import checked_scores, log_odds

#: A superpixel that touches neither side is compared with this many of the nearest centres.
_NEIGHBOURS = 8
_BY_CENTRES = 0.2  # the weight of the distance between centres, beside the gap between boxes


def split_body(
    graph: Graph,
    scores: np.ndarray,
    members: ArrayLike,
    side_a: ArrayLike,
    side_b: ArrayLike,
    same: ArrayLike = (),
) -> np.ndarray:
    """The nodes that go with ``side_b`` when a body is split between two sets of marks.

    The cheapest cut would mostly lift out one marked superpixel. Here each side grows as a body
    does, so the two meet at the likeliest membrane or, where there is none, at a narrow neck. A
    piece that touches neither side goes with the nearer.

    ``members`` are the body's nodes, and the marked ones always end on their side. The pairs
    ``same`` stay together, so no chain of them may link the sides. The result is sorted.
    """
    members, side_a, side_b = _checked_sides(graph, members, side_a, side_b)
    inside = np.zeros(graph.n_nodes, bool)
    inside[members] = True
    rows = np.flatnonzero(graph.within(inside))
    pairs = np.asarray(same, np.intp).reshape(-1, 2)
    chains = [np.column_stack([side[1:], side[:-1]]) for side in (side_a, side_b)]
    together = np.concatenate([pairs[inside[pairs].all(axis=1)], *chains])
    seeds = np.array([side_a[0], side_b[0]])
    odds = log_odds(checked_scores(graph, scores)[rows])
    parts = link_by_contact(graph, inside, rows, odds, Constraints(together, seeds)).partition()
    first, second = parts[np.searchsorted(members, seeds)]
    if first == second:
        raise InputError("Earlier decisions hold the two sides together.")
    seeded = (parts == first) | (parts == second)
    if not seeded.all():
        loose, nearest = nearest_nodes(graph, members[~seeded], parts[~seeded], members[seeded])
        owners = np.arange(len(parts))
        owners[parts[np.searchsorted(members, loose)]] = parts[np.searchsorted(members, nearest)]
        parts = owners[parts]
    return members[parts == second]


def _checked_sides(
    graph: Graph, members: ArrayLike, side_a: ArrayLike, side_b: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The body and the marks on its two sides as sorted nodes, if they make a split."""
    members, side_a, side_b = map(_distinct, (members, side_a, side_b))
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
    return members, side_a, side_b


def _distinct(nodes: ArrayLike) -> np.ndarray:
    nodes = np.sort(np.asarray(nodes, np.intp), axis=None)  # far quicker than np.unique's hashing
    return nodes[np.diff(nodes, prepend=nodes[:1] - 1) > 0]


def nearest_nodes(
    graph: Graph, nodes: np.ndarray, groups: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each group of ``nodes``: its node nearest to ``others``, and that neighbour."""
    own, theirs = (
        graph.regions.boxes[n].reshape(-1, 2, 3) * graph.spacing for n in (nodes, others)
    )
    ranks = list(range(1, min(_NEIGHBOURS, len(others)) + 1))
    distances, near = KDTree(theirs.mean(axis=1)).query(own.mean(axis=1), ranks)
    gaps = np.maximum(own[:, :1] - theirs[near, 1], theirs[near, 0] - own[:, 1:]).clip(0)
    distances = np.linalg.norm(gaps, axis=2) + _BY_CENTRES * distances
    best = first_of_each(groups, distances.min(axis=1))
    return nodes[best], others[near[best, distances[best].argmin(axis=1)]]
