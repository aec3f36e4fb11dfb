"""Merging some superpixels anew by fixed scores, wide contacts first."""

from typing import NamedTuple, cast

import numpy as np

from ..graph import Graph
from ..graph._tables import Tables
from ._bodies import Bodies
from ._merge import merge_bodies
from ._scorers import ContactScorer
from .constraints import Constraints

#: A wide contact favours a merge below these log odds of a membrane, and opposes it above them.
#: The value is above 0 because the parts are mostly taken from one body.
NEUTRAL = 0.5
#: The powers of a `ContactScorer`.
_OF_SIZE, _OF_CONTACT = 0.8, 0.2
_ANY_SCORE = 1e300
_NONE = Constraints()


class _BareGraph(NamedTuple):
    """The fields of a graph that bare `Tables` read. `Graph.part` would copy the statistics too."""

    edges: np.ndarray
    areas: np.ndarray
    sizes: np.ndarray
    surfaces: np.ndarray
    spacing: tuple[float, float, float]
    n_nodes: int
    n_edges: int
    bins: int = 1


def true_areas(graph: Graph, rows: np.ndarray) -> np.ndarray:
    """The areas of some boundaries, in which a face counts by its size."""
    return graph.faces[rows] @ (np.prod(graph.spacing) / np.array(graph.spacing))


def link_by_contact(
    graph: Graph,
    marked: np.ndarray,
    rows: np.ndarray,
    log_odds: np.ndarray,
    held: Constraints = _NONE,
) -> Bodies:
    """Merge the ``marked`` nodes across the boundaries ``rows``, which lie among them.

    ``log_odds`` are those of each boundary being a membrane. Merging goes on as far as the pairs of
    ``held`` allow. The result numbers the marked nodes, and the rows, from 0.
    """
    nodes, place = np.flatnonzero(marked), np.cumsum(marked) - 1
    named = graph.edges[rows], held.same, held.different
    if not all(marked[pairs].all() for pairs in named) or len(log_odds) != len(rows):
        raise ValueError("the boundaries and pairs must lie among the marked nodes")
    edges, same, different = (place[pairs] for pairs in named)
    bare = _BareGraph(
        edges.astype(np.int32),
        graph.areas[rows],
        graph.sizes[nodes],
        np.zeros((len(nodes), 1), np.int64),
        graph.spacing,
        n_nodes=len(nodes),
        n_edges=len(rows),
    )
    parts = Bodies(Tables(cast(Graph, bare), True, bare=True), same, different)
    signed, areas = log_odds - NEUTRAL, true_areas(graph, rows)
    scorer = ContactScorer(parts, signed, areas, of_size=_OF_SIZE, of_contact=_OF_CONTACT)
    merge_bodies(parts, scorer, 0, False, lazy=True)  # Scores below 0 rise as their parts grow.
    merge_bodies(parts, scorer, _ANY_SCORE, False)
    return parts
