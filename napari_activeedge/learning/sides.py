"""The pairs of sides that the preview may have wrongly parted or joined, as the models see them."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..agglomeration import average_linkage
from ..forest import Forest
from ..graph import Graph, boundary_features, contract
from .knowledge import Knowledge
from .synapses import weights_of_smaller

_AS_BODIES = 0.4  # the weight of the forest's view of two bodies, against that of their parts
_PROPAGATION = 0.3  # the weight of label propagation, against the forest's
_SHARPNESS = 2.5  # a mean of many trees is too timid: its log odds are multiplied by this
_SUREST = 1e-3  # no score is taken to be nearer to 0 or 1


class Sides(NamedTuple):
    """A row for each two bodies that touch, and for each two parts that make up a body."""

    of_boundary: np.ndarray  #: for each superpixel boundary, the row whose sides it lies between
    apart: np.ndarray  #: bool: whether the sides are two bodies
    log_odds: np.ndarray  #: by the models, that they are different cells
    sizes: np.ndarray  #: the voxels of both
    piece: np.ndarray  #: the same for the rows that would all join one body to a larger one
    weights: np.ndarray  #: what both count for: their voxels, unless the goal weighs synapses


def change_in_vi(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The VI, in bits times voxels, between joining two pure pieces and keeping them apart."""
    first, second = np.maximum(first, 1), np.maximum(second, 1)
    return first * np.log2(1 + second / first) + second * np.log2(1 + first / second)


def typical_size(sizes: np.ndarray) -> float:
    """The size of the body that a typical voxel lies in: the geometric mean over the voxels."""
    return float(np.exp(np.average(np.log(np.maximum(sizes, 1)), weights=sizes)))


def sharpened(score: np.ndarray) -> np.ndarray:
    """The log odds that a forest's score stands for."""
    return _SHARPNESS * logit(np.clip(score, _SUREST, 1 - _SUREST))


def find_sides(
    graph: Graph,
    forest: Forest,
    bodies: np.ndarray,
    scores: np.ndarray,
    propagated: np.ndarray,
    knowledge: Knowledge,
    weights: np.ndarray | None = None,
) -> Sides:
    """Every possible false split and false merge of ``bodies``, whatever method made them.

    Inside a body, the sides are those that each merge of average linkage joins. ``weights`` are
    what the nodes count for, if not their voxels.
    """
    ends = bodies[graph.edges]
    between = ends[:, 0] != ends[:, 1]
    # In context-aware merging the forest takes a mitochondrion's border for a membrane, so its
    # scores say nothing there: trust an absorbed one, and have no opinion on a stray one.
    absorbed = graph.touching(knowledge.mitochondria) & ~between
    unabsorbed = np.bincount(bodies, ~knowledge.mitochondria) == 0
    scores, propagated = np.where(absorbed, 0, scores), np.where(absorbed, 0, propagated)

    tree = average_linkage(graph, np.where(between, np.inf, scores), 1)
    named, row = np.unique(tree.wholes, return_inverse=True)
    apart, area = between[named], np.bincount(row, graph.areas)

    true = np.bincount(row, scores * graph.areas) / area
    merged, merged_rows = contract(graph, tree.partition)
    # The forest has learnt the answered ones by heart.
    unseen = apart & (np.bincount(row, knowledge.implied >= 0) == 0)
    as_bodies = forest.predict(boundary_features(merged, merged_rows[named[unseen]]))[:, -1]
    true[unseen] += _AS_BODIES * (as_bodies - true[unseen])
    true += _PROPAGATION * (np.bincount(row, propagated * graph.areas) / area - true)
    true[apart & unabsorbed[ends[named]].any(axis=1)] = 0.5

    def of_both_sides(of_nodes: np.ndarray, of_smaller_parts: np.ndarray) -> np.ndarray:
        totals = np.bincount(bodies, of_nodes, graph.n_nodes)[ends[named]]
        links = np.searchsorted(named, tree.dissolved)
        totals[links, 0] = of_smaller_parts
        totals[links, 1] -= of_smaller_parts
        return totals

    sizes = weighed = of_both_sides(graph.sizes, tree.sizes.min(axis=1))
    if weights is not None:
        weighed = of_both_sides(weights, weights_of_smaller(graph, tree, weights))
    smaller = ends[named, sizes.argmin(axis=1)]
    piece = np.where(apart, smaller, graph.n_nodes + np.arange(len(named)))
    return Sides(row, apart, sharpened(true), sizes, piece, weighed)
