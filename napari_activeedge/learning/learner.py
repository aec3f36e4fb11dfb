"""One round of active learning: propagate, fit, agglomerate."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, name_bodies
from ..errors import InputError
from ..forest import Forest
from ..graph import Graph, boundary_features
from .knowledge import Knowledge, Taught, gather_examples
from .prior import Prior, examples_from
from .propagation import Affinity, Propagator, build_affinity
from .query_rule import Evidence, QueryRule, rule_of
from .settings import LearnSettings
from .steadiness import merge_steadily

_QUEUE = 200
_NONE = np.empty(0, np.int64)


class RoundTask(NamedTuple):
    """What a round is given."""

    constraints: Constraints
    merge: MergeSettings
    skip: np.ndarray = _NONE  #: the boundaries not to ask about
    forest: Forest | None = None  #: a model's, to use instead of fitting one
    near: np.ndarray | None = None  #: the bodies on show, if the new ones must stay near them
    kept: np.ndarray | None = None  #: bodies to learn from and to return, instead of merging anew


class Round(NamedTuple):
    """What a round has learnt. Scores are probabilities that a boundary is true."""

    forest: Forest | None  #: None if there is no boundary to score
    scores: np.ndarray
    propagated: np.ndarray
    bodies: np.ndarray
    queries: np.ndarray  #: the boundaries that the query rule would ask about, best first


class Learner:
    """Runs rounds on one graph, and caches the features, the prior and the affinities.

    ``like`` is the prior of another part of the same volume.
    """

    def __init__(self, graph: Graph, settings: LearnSettings, like: Prior | None = None) -> None:
        self.graph, self.settings, self._like = graph, settings, like

    @cached_property
    def _features(self) -> np.ndarray:
        return boundary_features(self.graph)

    @cached_property
    def prior(self) -> Prior:
        if self._like:
            return self._like.on(self._features)
        return Prior.of(self.graph, self._features, self.settings.seed)

    @cached_property
    def _affinity(self) -> Affinity:
        return build_affinity(self._features, self.settings.seed)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._affinity)

    @cached_property
    def _rule(self) -> QueryRule:
        rule = rule_of(self.settings)
        return rule(self.graph, self._features, self.settings, lambda: self._affinity)

    def run_round(self, task: RoundTask, *, progress: Progress = silent) -> Round:
        """Learn from the decisions, and segment."""
        graph, (constraints, merge, skip, given, near, kept) = self.graph, task
        if not graph.n_edges:
            nothing, bodies = np.empty(0, np.float32), agglomerate(graph, None, merge, constraints)
            return Round(given, nothing, nothing, bodies, _NONE)
        progress("Learning", 0, 3)
        knowledge = Knowledge.of(graph, constraints, merge.context)
        propagated = self._propagate(knowledge)
        progress("Learning", 1, 3)
        forest = given or self._fit(knowledge, kept)
        features = self._features
        scores = given.predict(features)[:, -1] if given else self.prior.predict(forest, features)
        progress("Learning", 2, 3)
        if kept is None:
            bodies = merge_steadily(graph, forest, merge, constraints, scores, near)
        else:
            bodies = name_bodies(graph, kept)
        askable = knowledge.implied < 0
        askable[skip] = False
        queries = self._rule.queue(Evidence(knowledge, scores, propagated, askable))[:_QUEUE]
        progress("Learning", 3, 3)
        return Round(forest, scores, propagated, bodies, queries)

    def examples(self, knowledge: Knowledge) -> Taught:
        """The training examples that the decisions give."""
        graph, seed = self.graph, self.settings.seed
        scores = self.prior.scores(self.prior.shift(*knowledge.direct))
        return gather_examples(graph, self._features, knowledge, scores, self._rule.weights, seed)

    def _fit(self, knowledge: Knowledge, kept: np.ndarray | None) -> Forest:
        seed = self.settings.seed
        parts = [self.examples(knowledge)] if len(knowledge.taught) else []
        if kept is not None:
            parts.append(examples_from(self.graph, self._features, kept, seed))
        taught = Taught.pooled(parts) if parts else None
        return self.prior.corrected(taught, self.prior.shift(*knowledge.direct), seed)

    def _propagate(self, knowledge: Knowledge) -> np.ndarray:
        if not len(knowledge.taught):
            return np.full(self.graph.n_edges, 0.5, np.float32)
        values = self._propagator.propagate(knowledge.taught, 2.0 * knowledge.true - 1)
        return ((values + 1) / 2).astype(np.float32)


def train_on_answers(
    projects: Sequence[tuple[Graph, Constraints]], merge: MergeSettings, seed: int = 0
) -> Forest:
    """One forest from the decisions of several projects, whose graphs have the same channels."""
    taught = [
        (Learner(graph, LearnSettings(seed=seed)), knowledge)
        for graph, made in projects
        if len((knowledge := Knowledge.of(graph, made, merge.context)).taught)
    ]
    if not taught:
        raise InputError("There are no answers to train on. Answer some queries first.")
    examples = Taught.pooled(learner.examples(knowledge) for learner, knowledge in taught)
    shift = np.mean([learner.prior.shift(*knowledge.direct) for learner, knowledge in taught])
    return taught[0][0].prior.corrected(examples, float(shift), seed)
