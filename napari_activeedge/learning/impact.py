"""Where the segmentation on show is most likely wrong, and what each error would cost."""

from typing import NamedTuple

import numpy as np

from ..agglomeration import average_linkage
from ..forest import Forest
from ..graph import Graph, boundary_features, contract
from .knowledge import Knowledge

TUNE = dict(y=0.2, kk=2.0, merge=0.15, whole=0.5, pw=1.0, again=0.0, rs=0.25, rh=2, unc=0)


class Doubts(NamedTuple):
    """A row for each open boundary between two bodies, and for each weak link inside a body."""

    boundaries: np.ndarray  #: the superpixel boundary to ask about
    chance: np.ndarray  #: that the segmentation is wrong there
    cost: np.ndarray  #: of that error, in bits of VI


def change_in_vi(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The VI, in bits times voxels, between joining two pure pieces and keeping them apart."""
    first, second = np.maximum(first, 1), np.maximum(second, 1)
    return first * np.log2(1 + second / first) + second * np.log2(1 + first / second)


def find_doubts(
    graph: Graph,
    forest: Forest,
    bodies: np.ndarray,
    scores: np.ndarray,
    propagated: np.ndarray,
    knowledge: Knowledge,
    askable: np.ndarray,
) -> Doubts:
    """Weigh every possible false split and false merge of ``bodies``.

    It takes the bodies as they are, whatever method made them. Inside each, average linkage of
    the scores finds the places where it would come apart.
    """
    ends = bodies[graph.edges]
    between = ends[:, 0] != ends[:, 1]
    # In context-aware merging the forest takes a mitochondrion's border for a membrane, so its
    # scores say nothing there: trust an absorbed one, and have no opinion on a stray one.
    at_mitochondrion = knowledge.mitochondria[graph.edges].any(axis=1)
    stray = np.bincount(bodies, ~knowledge.mitochondria, graph.n_nodes) == 0
    scores = np.where(at_mitochondrion & ~between, 0, scores)
    propagated = np.where(at_mitochondrion & ~between, 0, propagated)

    inside = np.where(knowledge.implied == 0, 0, scores)
    tree = average_linkage(graph, np.where(between, np.inf, inside), 1)
    # Should a body lie in several pieces, those are judged apart.
    merged, parts = contract(graph, tree.partition)
    wholes, first, whole = np.unique(tree.wholes, return_index=True, return_inverse=True)
    area = np.bincount(whole, graph.areas)
    by_forest = np.bincount(whole, scores * graph.areas) / area
    by_propagation = np.bincount(whole, propagated * graph.areas) / area
    splits = between[first]
    as_bodies = forest.predict(boundary_features(merged, parts[first[splits]]))[:, -1]
    by_forest[splits] += TUNE["whole"] * (as_bodies - by_forest[splits])
    true = by_forest + TUNE["y"] * (by_propagation - by_forest)
    true[splits & stray[ends[first]].any(axis=1)] = 0.5
    # The mean of many trees is too timid: square the odds.
    true = true ** TUNE["kk"] / (true ** TUNE["kk"] + (1 - true) ** TUNE["kk"])
    chance = np.where(splits, 1 - true, TUNE["merge"] * true)
    if TUNE["unc"]:
        chance = np.where(splits, 1, TUNE["merge"]) * true * (1 - true)

    sizes = np.bincount(bodies, graph.sizes, graph.n_nodes)
    first_size, second_size = sizes[ends[first]].T
    links = np.searchsorted(wholes, tree.dissolved)
    first_size[links] = tree.sizes.min(axis=1)
    second_size[links] -= first_size[links]
    cost = change_in_vi(first_size, second_size) / graph.sizes.sum()

    # Ask where it is easiest to see, and where the error would most likely show.
    smaller = graph.sizes[graph.edges].min(axis=1)
    telling = smaller ** TUNE["rs"] * graph.areas**0.75 * np.where(between, 1.01 - scores, scores + 0.01) ** TUNE["rh"]
    order = np.lexsort((-telling * askable, whole))
    best = order[np.searchsorted(whole[order], np.arange(len(wholes)))]
    settled = np.bincount(whole, ~askable) > 0
    keep = askable[best] & (~settled | (TUNE["again"] > 0))
    chance = np.where(settled, TUNE["again"], 1) * chance
    return Doubts(best[keep], chance[keep], cost[keep])
