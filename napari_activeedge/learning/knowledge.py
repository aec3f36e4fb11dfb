"""What the user's decisions say about each boundary, and the training examples that follow."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..agglomeration import CONTACT_FEATURES, BodyPairs, Constraints, average_linkage
from ..agglomeration.constraints import implied_answers
from ..agglomeration.context import find_mitochondria, training_labels
from ..graph import Graph

_MOST_IMPLIED = 2000  # examples from boundaries that the answers only imply
#: Answers label the boundary between two bodies if their share of true area is this far from half.
_AGREEMENT = 0.4


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The decisions, boundary by boundary."""

    implied: np.ndarray  #: 1 true, 0 false or -1 open, by an answer or by several together
    answered: np.ndarray  #: bool: decided on directly
    mitochondria: np.ndarray  #: bool, by node; all False unless merging is context-aware
    taught: np.ndarray  #: the boundaries that the models learn from
    true: np.ndarray  #: the label of each boundary in ``taught``

    @classmethod
    def of(cls, graph: Graph, constraints: Constraints, context: bool) -> "Knowledge":
        implied = implied_answers(graph, constraints)
        direct = graph.find(np.concatenate([constraints.same, constraints.different]))
        answered = np.zeros(graph.n_edges, bool)
        answered[direct[direct >= 0]] = True
        mitochondria = find_mitochondria(graph, constraints) & context
        # Boundaries of myelin and other background are left out: they teach nothing about cells.
        known = np.flatnonzero((implied >= 0) & ~graph.touching(constraints.is_background(graph)))
        taught, true = training_labels(graph, known, implied[known], mitochondria)
        return cls(implied, answered, mitochondria, taught, true)

    @property
    def direct(self) -> tuple[np.ndarray, np.ndarray]:
        """The boundaries in ``taught`` that were decided on directly, and their labels."""
        direct = self.answered[self.taught]
        return self.taught[direct], self.true[direct]


class Examples(NamedTuple):
    samples: np.ndarray
    true: np.ndarray
    weights: np.ndarray
    #: Examples in one group are about the same two bodies, or the same body. A negative number
    #: marks those that come from a given segmentation, not from answers.
    groups: np.ndarray

    @classmethod
    def pooled(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Taught(NamedTuple):
    """The examples for each stage of agglomeration."""

    boundaries: Examples
    body_pairs: Examples

    @classmethod
    def pooled(cls, parts: Iterable["Taught"]) -> "Taught":
        return cls(*map(Examples.pooled, zip(*parts, strict=True)))

    @classmethod
    def of_boundaries(cls, examples: Examples) -> "Taught":
        samples = np.empty((0, len(CONTACT_FEATURES) + examples.samples.shape[1]))
        return cls(examples, Examples(samples, *(column[:0] for column in examples[1:])))

    def for_one_stage(self) -> Examples:
        """All the examples, with the pairs of bodies described as boundaries are."""
        pairs = self.body_pairs
        samples = pairs.samples[:, len(CONTACT_FEATURES) :]
        return Examples.pooled([self.boundaries, pairs._replace(samples=samples)])


def gather_examples(
    graph: Graph,
    features: np.ndarray,
    knowledge: Knowledge,
    scores: np.ndarray,
    weights: np.ndarray,
    seed: int,
) -> Taught:
    """Examples from the answers, from what they imply, and from the bodies on either side.

    A forest that has seen only superpixels misjudges large bodies. So bodies are grown by the
    prior's ``scores`` while every answered boundary is held open, and each answer labels the
    boundary between the two bodies that it then separates. ``weights`` is by boundary.
    """
    direct = knowledge.answered[knowledge.taught]
    implied = np.random.default_rng(seed).permutation(np.flatnonzero(~direct))[:_MOST_IMPLIED]
    chosen = np.concatenate([np.flatnonzero(direct), implied])
    rows, true = knowledge.taught[chosen], knowledge.true[chosen]

    held, held_true = knowledge.direct
    order = np.where(graph.touching(knowledge.mitochondria), np.inf, scores)
    apart = Constraints(different=graph.edges[held])
    pairs = BodyPairs.of(graph, scores, average_linkage(graph, order, 0.5, apart).partition())
    wholes, whole = np.unique(pairs.rows[held], return_inverse=True)
    area = np.bincount(whole, graph.areas[held])
    share_true = np.bincount(whole, graph.areas[held] * held_true) / area
    agreed = abs(share_true - 0.5) > _AGREEMENT
    mean_weight = np.bincount(whole, graph.areas[held] * weights[held]) / area
    wholes = wholes[agreed]
    of_pairs = Examples(
        pairs.features(wholes), share_true[agreed] > 0.5, mean_weight[agreed], wholes
    )
    within = pairs.graph.n_edges + pairs.bodies[graph.edges[rows, 0]]
    groups = np.where(pairs.rows[rows] < 0, within, pairs.rows[rows])
    return Taught(Examples(features[rows], true, weights[rows], groups), of_pairs)
