"""Where the segmentation on show is most likely wrong, and what each error would cost."""

from typing import NamedTuple

import numpy as np

from ..agglomeration import average_linkage
from ..forest import Forest
from ..graph import Graph, boundary_features, contract
from .knowledge import Knowledge
from .review import Trust

_AS_BODIES = 0.4  # the weight of the forest's view of two bodies, against that of their parts
_PROPAGATION = 0.3  # the weight of label propagation, against the forest's
_SHARPNESS = 2.5  # a mean of many trees is too timid: its odds are raised to this power
_INSIDE = 0.25  # a weak link inside a body proves an error less often than its score suggests
#: Sections are thick if they lie this many pixels apart.
THICK = 3
_CROSSING = 0.8  # the ease that a boundary between thick sections lacks at first
_STAINED = 5  # how fast the ease falls as a superpixel is more stained than the mean


class Doubts(NamedTuple):
    """A row for each boundary between two bodies, and for each link that holds a body together."""

    boundaries: np.ndarray  #: the superpixel boundary to ask about
    chance: np.ndarray  #: that the segmentation is wrong there
    cost: np.ndarray  #: of that error, in bits of VI
    ease: np.ndarray  #: up to 1: how likely the user can tell

    def ranked(self, goal: str) -> np.ndarray:
        """The boundaries, the one most worth asking about first."""
        # For another volume, a small body teaches nearly as much as a large one.
        rank = self.ease * self.chance * self.cost ** (1 if goal == "finish" else 0.25)
        return self.boundaries[np.argsort(-rank, kind="stable")]


def change_in_vi(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The VI, in bits times voxels, between joining two pure pieces and keeping them apart."""
    first, second = np.maximum(first, 1), np.maximum(second, 1)
    return first * np.log2(1 + second / first) + second * np.log2(1 + first / second)


def sharpened(score: np.ndarray) -> np.ndarray:
    """The odds that a forest's score stands for."""
    score = np.clip(score, 1e-3, 1 - 1e-3)
    return (score / (1 - score)) ** _SHARPNESS


def find_doubts(
    graph: Graph,
    forest: Forest,
    bodies: np.ndarray,
    scores: np.ndarray,
    propagated: np.ndarray,
    knowledge: Knowledge,
    trust: Trust,
    skipped: np.ndarray,
    prior_weight: float = 0.0,
) -> Doubts:
    """Weigh every possible false split and false merge of ``bodies``, whatever method made them.

    Superpixel boundaries are gathered into *wholes*: all those between two bodies or, inside a
    body, all those that one merge of average linkage dissolves. A whole is asked about once.
    """
    ends = bodies[graph.edges]
    between = ends[:, 0] != ends[:, 1]
    # In context-aware merging the forest takes a mitochondrion's border for a membrane, so its
    # scores say nothing there: trust an absorbed one, and have no opinion on a stray one.
    absorbed = graph.touching(knowledge.mitochondria) & ~between
    stray = np.bincount(bodies, ~knowledge.mitochondria) == 0
    scores, propagated = np.where(absorbed, 0, scores), np.where(absorbed, 0, propagated)

    tree = average_linkage(graph, np.where(between, np.inf, scores), 1)
    wholes, whole = np.unique(tree.wholes, return_inverse=True)
    splits = between[wholes]
    settled = np.bincount(whole, knowledge.implied >= 0) > 0
    area = np.bincount(whole, graph.areas)

    true = np.bincount(whole, scores * graph.areas) / area
    merged, rows = contract(graph, tree.partition)
    unseen = splits & ~settled  # the forest has learnt the settled ones by heart
    as_bodies = forest.predict(boundary_features(merged, rows[wholes[unseen]]))[:, -1]
    true[unseen] += _AS_BODIES * (as_bodies - true[unseen])
    true += _PROPAGATION * (np.bincount(whole, propagated * graph.areas) / area - true)
    true[splits & stray[ends[wholes]].any(axis=1)] = 0.5
    odds = sharpened(np.where(splits, 1 - true, true))
    np.multiply.at(odds, whole[knowledge.answered], trust.odds[knowledge.answered])
    chance = odds / (1 + odds) * np.where(splits | settled, 1, _INSIDE)

    first, second = np.bincount(bodies, graph.sizes, graph.n_nodes)[ends[wholes]].T
    links = np.searchsorted(wholes, tree.dissolved)
    first[links] = tree.sizes.min(axis=1)
    second[links] -= first[links]
    cost = change_in_vi(first, second) / graph.sizes.sum()

    # Ask where it is easiest to see, and where the error would most likely show. While scores are
    # rough, that is often a superpixel that has strayed into the wrong body, which settles nothing.
    visible = np.minimum(*graph.sizes.take(graph.edges.T)) ** 0.25 * graph.areas**0.75
    telling = visible * (np.where(between, 1 - scores, scores) + 0.01) ** (2 - prior_weight)
    if prior_weight:
        telling *= np.multiply(
            *(_typicality(graph, bodies, scores) ** prior_weight).take(graph.edges.T)
        )
    # Between thick sections a boundary cannot be seen, so those within a section come first.
    crosses = (graph.faces[:, 0] == graph.areas) & (graph.spacing[0] >= THICK)
    ease = np.where(crosses, 1 - _CROSSING * prior_weight, 1)
    stain = graph.region_means("membrane")
    excess = np.maximum(stain - np.average(stain, weights=graph.sizes) - 0.2, 0)
    # What is stained may be myelin, which is no cell. Mitochondria get their turn later.
    ease = ease * np.exp(-_STAINED * prior_weight * np.maximum(*excess.take(graph.edges.T)))
    telling *= ease
    askable = (~settled[whole] | trust.may_repeat) & (np.bincount(whole, skipped)[whole] == 0)
    order = np.lexsort((-telling * askable, whole))
    best = order[np.searchsorted(whole[order], np.arange(len(wholes)))]
    keep = askable[best]
    return Doubts(best[keep], chance[keep], cost[keep], ease[best[keep]])


def _typicality(graph: Graph, bodies: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """How typical each node is of its body: large, clear of stain, and drawn to no other."""
    pull, within = graph.areas * (1 - scores) ** 2, ~graph.apart(bodies)
    own, every = (
        np.bincount(graph.edges.ravel(), part.repeat(2), graph.n_nodes)
        for part in (pull * within, pull)
    )
    alone = np.bincount(bodies)[bodies] == 1
    loyalty = np.where(alone, 1, own / np.maximum(every, 1e-9))
    stain = graph.region_means("membrane")
    excess = np.maximum(stain - np.average(stain, weights=graph.sizes), 0)
    return np.sqrt(graph.sizes) * np.exp(-10 * excess) * (loyalty**4 + 1e-6)
