"""The second stage of agglomeration, which judges pairs of whole bodies.

A mean over a whole contact hides its best place. Two halves of a dendrite may lie side by side
along a fold of membrane, and yet be clearly continuous in one section. So a pair is described by
the lowest score and the largest membrane-free area of its contact too, from the first stage.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..forest import Forest
from ..graph import Graph, boundary_features, contract
from ..graph._tables import Tables
from ._bodies import Bodies
from ._merge import merge_bodies
from ._scorers import LowestScorer
from .constraints import Constraints, name_bodies

#: The name of the second stage's trees among a forest's companions.
BODY_PAIRS = "bodies"
#: The columns before the pair's `boundary_features`. Saved models depend on them. An *open* area is
#: weighted by (1 − score)⁴. A *relative* one is divided by the smaller side's volume to the ⅔.
CONTACT_FEATURES = (
    "mean score",
    "mean score across z",
    "lowest score across z",
    "relative open area across z",
    "mean score within sections",
    "lowest score within sections",
    "relative open area within sections",
    "open area",
    "relative open area",
    "open share of the contact",
    "largest open area of two superpixels",
    "largest relative open area of two superpixels",
    "open boundary of the largest superpixels",
    "superpixel boundaries",
    "sections of the smaller body",
    "share of them that the larger is in",
)
#: Each pass merges up to the threshold less these log odds, so the surest merges come first.
_PASSES = (1.4, 0.5, 0.0, 0.0)
#: The first stage stops this far below the threshold, in log odds. With 0.4, its corrected scores
#: now and then chained large cells together. Saved models depend on this, and on the passes.
FIRST_STAGE_MARGIN = 0.7
#: The pairs whose features are held at a time.
_BATCH = 2**15


def lowered(threshold: float, log_odds: float) -> float:
    return float(expit(logit(threshold) - log_odds))


@dataclass(frozen=True, eq=False)
class BodyPairs:
    """The bodies of a graph as a graph of their own, with one boundary for each pair that touch."""

    graph: Graph
    bodies: np.ndarray  #: the node here of each superpixel
    rows: np.ndarray  #: the pair of each superpixel boundary; -1 inside a body
    contacts: np.ndarray  #: float32: the `CONTACT_FEATURES` of each pair

    @classmethod
    def of(cls, graph: Graph, scores: np.ndarray, bodies: np.ndarray) -> "BodyPairs":
        """Each of ``bodies`` is named after a node. ``scores`` are by superpixel boundary."""
        names, numbers = np.unique(bodies, return_inverse=True)
        merged, rows = contract(graph, numbers, names)
        return cls(merged, numbers, rows, _contact_features(graph, scores, merged, rows))

    def features(self, pairs: np.ndarray) -> np.ndarray:
        return np.hstack([self.contacts[pairs], boundary_features(self.graph, pairs)])

    def scores(self, forest: Forest) -> np.ndarray:
        """For each pair, the probability that its bodies are different cells."""
        batches = np.array_split(np.arange(self.graph.n_edges), 1 + self.graph.n_edges // _BATCH)
        return np.concatenate([forest.predict(self.features(some))[:, -1] for some in batches])


def merge_body_pairs(
    graph: Graph,
    scores: np.ndarray,
    bodies: np.ndarray,
    judge: Callable[[BodyPairs], np.ndarray],
    threshold: float,
    constraints: Constraints,
) -> np.ndarray:
    """Merge ``bodies`` further, by the scores that ``judge`` gives their pairs.

    In each pass a body joins at most one larger neighbour, so that no piece bridges two cells.
    The ``constraints`` are pairs, which the bodies obey already.
    """
    for margin in _PASSES:
        pairs = BodyPairs.of(graph, scores, bodies)
        merged, judged = pairs.graph, judge(pairs)
        order = np.argsort(judged, kind="stable")
        order = order[judged[order] <= lowered(threshold, margin)]
        best = np.sort(np.unique(_sides(merged)[0, order], return_index=True)[1])
        chosen = np.full(merged.n_edges, np.inf)
        chosen[order[best]] = judged[order[best]]
        apart = pairs.bodies[constraints.different]
        joined = Bodies(Tables(merged, True, bare=True), apart[:0], apart)
        merge_bodies(joined, LowestScorer(joined, chosen), 1, False)
        bodies = name_bodies(graph, joined.partition()[pairs.bodies])
    return bodies


def _sides(merged: Graph) -> np.ndarray:
    """The smaller body of each pair, and the larger."""
    return np.where(np.greater(*merged.sizes[merged.edges].T), merged.edges.T[::-1], merged.edges.T)


def _contact_features(
    graph: Graph, scores: np.ndarray, merged: Graph, rows: np.ndarray
) -> np.ndarray:
    between = np.flatnonzero(rows >= 0)
    pair, score, voxel = rows[between], scores[between].astype(float), np.prod(graph.spacing)

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(pair, values, merged.n_edges)

    def largest(values: np.ndarray) -> np.ndarray:
        found = np.zeros(merged.n_edges)
        np.maximum.at(found, pair, values)
        return found

    faces = graph.faces[between] * (voxel / np.array(graph.spacing))
    across, within = faces[:, 0], faces[:, 1] + faces[:, 2]
    area, openness = across + within, np.square(np.square(1 - score))
    small, large = _sides(merged)
    section = np.cbrt(merged.sizes[small] * voxel) ** 2
    columns = [total(score * area) / total(area)]
    for part in (across, within):
        mean = (total(score * part) + 1) / (total(part) + 1)  # 1 if there is no such face
        lowest = 1 - largest((1 - score) * (part > area / 2))
        columns += [mean, lowest, total(openness * part) / section]
    opening = total(openness * area)
    superpixel = np.minimum(*graph.sizes[graph.edges[between]].T) * voxel
    first, last = merged.regions.boxes[:, 0], merged.regions.boxes[:, 3]
    depth = last[small] - first[small]
    shared = np.minimum(last[small], last[large]) - np.maximum(first[small], first[large])
    columns += [opening, opening / section, opening / total(area), largest(openness * area)]
    columns += [largest(openness * area / np.cbrt(superpixel) ** 2)]
    columns += [largest(np.square(1 - score) * np.sqrt(superpixel))]
    return np.stack([*columns, total(None), depth, shared / depth], axis=1, dtype=np.float32)
