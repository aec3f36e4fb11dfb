"""Mitochondria and enclosed bodies: merges that follow from context, not from the forest."""

import numpy as np

from ..graph import Graph
from ..graph.statistics import FACES
from ._bodies import Bodies
from ._merge import merge_bodies
from ._scorers import EnclosureScorer, MitochondrionScorer
from .constraints import Constraints

# The values of NeuroProof, the program of Parag 2015.
_MITOCHONDRION_PROBABILITY = 0.35
_SHARE_OF_SURFACE = 0.2


def find_mitochondria(graph: Graph, constraints: Constraints | None = None) -> np.ndarray:
    """Whether each node counts as a mitochondrion, after the user's corrections."""
    found = np.zeros(graph.n_nodes, bool)
    if "mito" in graph.channels:
        found = graph.region_means("mito") >= _MITOCHONDRION_PROBABILITY
    if constraints is not None:
        found[list(constraints.mitochondria)] = list(constraints.mitochondria.values())
    return found


def training_labels(
    graph: Graph, boundaries: np.ndarray, true: np.ndarray, mitochondria: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Answers as the forest of context-aware agglomeration learns them.

    A mitochondrion's border with cytoplasm counts as true; one between two is left out.
    """
    boundaries = np.asarray(boundaries, np.int64)
    count = mitochondria[graph.edges[boundaries]].sum(axis=1)
    return boundaries[count < 2], (np.asarray(true, bool) | (count == 1))[count < 2]


def all_members(bodies: Bodies, marked: np.ndarray) -> np.ndarray:
    """For the root node of each body, whether the body consists of marked nodes alone."""
    return np.bincount(bodies.partition(), ~marked, len(marked)) == 0


def absorb_mitochondria(bodies: Bodies, mitochondria: np.ndarray) -> None:
    """Merge mitochondria into the cytoplasm around them, the best surrounded first."""
    scorer = MitochondrionScorer(bodies.tables, all_members(bodies, mitochondria))
    merge_bodies(bodies, scorer, np.nextafter(1 - _SHARE_OF_SURFACE, 0), True)


def find_sealed(graph: Graph) -> np.ndarray:
    """Whether each node touches neither background nor the edge of the volume."""
    boxes = graph.regions.boxes
    # Where no boundary crosses z, the slices stand alone, and the first and last are no edge.
    axes = np.flatnonzero(graph.faces.any(axis=0))
    low, high = boxes[:, axes], boxes[:, axes + 3]
    inside = ((low > low.min(axis=0)) & (high < high.max(axis=0))).all(axis=1)
    return inside & ~graph.regions.sums[:, FACES : FACES + 3].any(axis=1)


def absorb_enclosed(bodies: Bodies, sealed: np.ndarray) -> None:
    """Merge each body that has a single neighbour all around it."""
    merge_bodies(bodies, EnclosureScorer(bodies.tables, all_members(bodies, sealed)), 0, True)
