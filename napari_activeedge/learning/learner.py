"""One round of active learning: propagate, fit, agglomerate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, name_bodies
from ..errors import InputError
from ..forest import Forest
from ..graph import Graph, boundary_features
from ..registry import QUERY_RULES
from .affinity import Affinity, build_affinity
from .first_set import first_set, prominence
from .knowledge import Knowledge, Taught, find_suspects, gather_examples
from .prior import Prior, examples_from
from .propagation import Propagator
from .query_rule import Evidence, QueryRule, by_rank
from .settings import LearnSettings
from .steadiness import merge_steadily

_QUEUE = 200
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Round:
    """What a round has learnt. Scores are probabilities that a boundary is true."""

    forest: Forest | None  #: None if there is no boundary to score
    scores: np.ndarray
    propagated: np.ndarray
    bodies: np.ndarray
    queries: np.ndarray  #: the boundaries that the query rule would ask about, best first
    suspects: np.ndarray  #: answered boundaries that their look-alikes contradict, the most first


class Learner:
    """Runs rounds on one graph. What they share is computed by the first that needs it.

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
    def _first_set(self) -> np.ndarray:
        return first_set(self._affinity, self._affinity.pool, self.settings)

    @cached_property
    def _rule(self) -> QueryRule:
        rule = QUERY_RULES.load(self.settings.strategy).Rule
        return rule(self.graph, self._features, self.settings)

    def run_round(
        self,
        constraints: Constraints,
        merge: MergeSettings,
        *,
        skip: Sequence[int] | np.ndarray = (),
        forest: Forest | None = None,
        near: np.ndarray | None = None,
        kept: np.ndarray | None = None,
        progress: Progress = silent,
    ) -> Round:
        """Learn from the decisions, and segment.

        The boundaries in ``skip`` are not asked about. A given ``forest`` is used in place of a new
        one. The new bodies stay ``near`` those on show. Bodies that are ``kept`` take their place,
        and are learnt from.
        """
        graph = self.graph
        if not graph.n_edges:
            nothing, bodies = np.empty(0, np.float32), agglomerate(graph, None, merge, constraints)
            return Round(forest, nothing, nothing, bodies, _NONE, _NONE)
        progress("Learning", 0, 3)
        knowledge = Knowledge.of(graph, constraints, merge.context)
        propagated = self._propagate(knowledge)
        progress("Learning", 1, 3)
        if forest is None:
            forest = self._fit(knowledge, kept)
            scores = self.prior.predict(forest, self._features)
        else:
            scores = forest.predict(self._features)[:, -1]
        progress("Learning", 2, 3)
        if kept is None:
            bodies = merge_steadily(graph, forest, merge, constraints, scores, near)
        else:
            bodies = name_bodies(graph, kept)
        askable = knowledge.implied < 0
        askable[np.asarray(skip, np.int64)] = False
        queries = self._queries(Evidence(knowledge, scores, propagated, askable))[:_QUEUE]
        suspects = _NONE
        if len(knowledge.taught):
            # Both models repeat what they were told, so for an opinion on that, ask look-alikes.
            alike = self._affinity.around((scores + propagated) / 2)
            suspects = find_suspects(knowledge, alike)[:_QUEUE]
        progress("Learning", 3, 3)
        return Round(forest, scores, propagated, bodies, queries, suspects)

    def first_bodies(self, constraints: Constraints, merge: MergeSettings) -> np.ndarray:
        """The bodies by the prior alone. The ``constraints`` hold, but teach nothing."""
        if not self.graph.n_edges:
            return agglomerate(self.graph, None, merge, constraints)
        scores = self.prior.predict(self.prior.untaught, self._features)
        return agglomerate(self.graph, self.prior.untaught, merge, constraints, scores=scores)

    def _queries(self, evidence: Evidence) -> np.ndarray:
        ready = self._rule.is_ready(evidence.knowledge)
        return self._rule.choose(evidence) if ready else self._first_queries(evidence)

    def examples(self, knowledge: Knowledge) -> Taught:
        """What a round's forest learns from the decisions."""
        scores, weights, seed = (
            self._prior_scores(knowledge),
            self._rule.weights,
            self.settings.seed,
        )
        return gather_examples(self.graph, self._features, knowledge, scores, weights, seed)

    def _fit(self, knowledge: Knowledge, kept: np.ndarray | None) -> Forest:
        seed = self.settings.seed
        parts = [self.examples(knowledge)] if len(knowledge.taught) else []
        if kept is not None:
            parts.append(
                Taught.of_boundaries(examples_from(self.graph, self._features, kept, seed))
            )
        taught = Taught.pooled(parts) if parts else None
        return self.prior.corrected(taught, self.prior.shift(*knowledge.direct), seed)

    def _prior_scores(self, knowledge: Knowledge) -> np.ndarray:
        return self.prior.scores(self.prior.shift(*knowledge.direct))

    def _propagate(self, knowledge: Knowledge) -> np.ndarray:
        if not len(knowledge.taught):
            return np.full(self.graph.n_edges, 0.5, np.float32)
        values = self._propagator.propagate(knowledge.taught, 2.0 * knowledge.true - 1)
        return ((values + 1) / 2).astype(np.float32)

    def _first_queries(self, evidence: Evidence) -> np.ndarray:
        """The first set or, while the answers are of one class, what looks like the other."""
        knowledge, askable, weight = evidence.knowledge, evidence.askable, prominence(self.graph)
        if len(knowledge.taught) >= self.settings.batch:
            membrane = self.graph.boundary_means("membrane")
            unlike = -membrane if knowledge.true[0] else membrane
            return by_rank(unlike + (weight >= np.median(weight[askable])), askable)
        rank = weight / weight.max()
        rank[self._first_set] = np.arange(len(self._first_set), 0, -1) + 1
        return by_rank(rank, askable)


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
