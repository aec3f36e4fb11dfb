"""One round of active learning: propagate, fit, agglomerate, rank."""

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
from .doubts import find_doubts
from .first_set import first_set, prominence
from .knowledge import Examples, Knowledge, gather_examples
from .prior import Prior, examples_from, weight_of_prior
from .propagation import Propagator
from .query_rule import Evidence, QueryRule, by_rank
from .review import AnswerLog, find_suspects, weigh_answers
from .settings import LearnSettings
from .steadiness import merge_steadily

_QUEUE = 200
_PROPAGATION_HALF = 15  # answers of the rarer kind at which propagation gets half its weight
_NO_ANSWERS = AnswerLog()
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Round:
    """What a round has learnt. Scores are probabilities that a boundary is true."""

    forest: Forest | None  #: None if there is no boundary to score
    scores: np.ndarray
    propagated: np.ndarray
    bodies: np.ndarray
    queries: np.ndarray  #: boundaries to ask about, best first
    #: The VI, in bits, that answering every doubt is expected to remove; None before any answer.
    remaining: float | None
    expected_errors: float | None
    suspects: np.ndarray  #: answered boundaries that the models contradict, the most first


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
        candidates = self._rule.first_candidates(self._affinity.pool)
        return first_set(self._affinity, candidates, self.settings)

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
        history: AnswerLog = _NO_ANSWERS,
        guided: bool = False,
        forest: Forest | None = None,
        apart: np.ndarray | None = None,
        kept: np.ndarray | None = None,
        progress: Progress = silent,
    ) -> Round:
        """Learn from the decisions, segment, and choose what to ask next.

        The boundaries in ``skip`` are not asked about. ``guided`` asks about the likeliest and
        costliest errors, whatever the strategy; so does ``impact``. Those two may ask again about
        an answer in ``history``. A given ``forest`` is used in place of a new one. The new bodies
        stay near those of the round before, whose boundaries ``apart`` marks. Bodies that are
        ``kept`` take their place altogether.
        """
        graph = self.graph
        if not graph.n_edges:
            nothing, bodies = np.empty(0, np.float32), agglomerate(graph, None, merge, constraints)
            return Round(forest, nothing, nothing, bodies, _NONE, None, None, _NONE)
        progress("Learning", 0, 4)
        knowledge = Knowledge.of(graph, constraints, merge.context)
        skipped = np.zeros(graph.n_edges, bool)
        skipped[np.asarray(skip, np.int64)] = True
        askable, answers = (knowledge.implied < 0) & ~skipped, len(knowledge.direct[0])
        propagated, prior_weight = self._propagate(knowledge), weight_of_prior(answers)
        progress("Learning", 1, 4)
        loaded = forest is not None
        forest = forest or self._fit(knowledge, propagated, kept)
        progress("Learning", 2, 4)
        if loaded:
            scores = forest.predict(self._features)[:, -1]
        else:
            scores = self.prior.predict(forest, prior_weight, self._features)
        if kept is None:
            bodies = merge_steadily(graph, forest, merge, constraints, scores, apart, prior_weight)
        else:
            bodies = name_bodies(graph, kept)
        progress("Learning", 3, 4)

        # Propagation means little until it has had answers of both kinds.
        rarer = np.bincount(knowledge.direct[1], minlength=2).min()
        trusted = np.float32(rarer / (rarer + _PROPAGATION_HALF))
        others = scores if loaded or kept is not None else self._prior_scores(knowledge)
        second = trusted * propagated + (1 - trusted) * others
        # Both models repeat what they were told, so for an opinion on that, ask its look-alikes.
        opinions = [
            np.where(knowledge.implied < 0, model, self._affinity.around(model))
            for model in (scores, second)
        ]
        trust = weigh_answers(knowledge, history)
        first, other = opinions
        doubts = find_doubts(
            graph, forest, bodies, first, other, knowledge, trust, skipped, prior_weight
        )
        if not askable.any():  # second looks alone do not keep the user
            queries = _NONE
        elif guided or (loaded and not knowledge.has_both_classes):
            queries = doubts.ranked("finish" if guided else self.settings.goal)
        elif not self._rule.is_ready(knowledge):
            queries = self._first_queries(knowledge, askable)
        else:
            queries = self._rule.choose(Evidence(knowledge, scores, propagated, doubts, askable))
        suspects = find_suspects(knowledge, np.mean(opinions, axis=0))[:_QUEUE]
        progress("Learning", 4, 4)
        left = float(doubts.chance @ doubts.cost), float(doubts.chance.sum())
        remaining, errors = left if answers or loaded else (None, None)
        return Round(
            forest, scores, propagated, bodies, queries[:_QUEUE], remaining, errors, suspects
        )

    def examples(self, knowledge: Knowledge, propagated: np.ndarray | None = None) -> Examples:
        """What a round's forest learns from the decisions."""
        propagated = self._propagate(knowledge) if propagated is None else propagated
        prior_weight = weight_of_prior(len(knowledge.direct[0]))
        rough = prior_weight * self._prior_scores(knowledge) + (1 - prior_weight) * propagated
        weights, seed = self._rule.weights, self.settings.seed
        return gather_examples(self.graph, self._features, knowledge, rough, weights, seed)

    def _fit(self, knowledge: Knowledge, propagated: np.ndarray, kept: np.ndarray | None) -> Forest:
        seed, direct = self.settings.seed, knowledge.direct
        parts = [self.examples(knowledge, propagated)] if len(knowledge.taught) else []
        if kept is not None:
            parts.append(examples_from(self.graph, self._features, kept, seed))
        examples = Examples.pooled(parts) if parts else None
        return self.prior.corrected(
            examples, self.prior.shift(*direct), weight_of_prior(len(direct[0])), seed
        )

    def _prior_scores(self, knowledge: Knowledge) -> np.ndarray:
        return self.prior.scores(self.prior.shift(*knowledge.direct))

    def _propagate(self, knowledge: Knowledge) -> np.ndarray:
        if not len(knowledge.taught):
            return np.full(self.graph.n_edges, 0.5, np.float32)
        values = self._propagator.propagate(knowledge.taught, 2.0 * knowledge.true - 1)
        return ((values + 1) / 2).astype(np.float32)

    def _first_queries(self, knowledge: Knowledge, askable: np.ndarray) -> np.ndarray:
        """The first set or, while the answers are of one class, what looks like the other."""
        weight = prominence(self.graph)
        rank = weight / weight.max()
        if len(knowledge.taught) >= self.settings.batch:
            membrane = self.graph.boundary_means("membrane")
            unlike = -membrane if knowledge.true[0] else membrane
            rank = unlike + (weight >= np.median(weight[askable]))
        else:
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
    examples = Examples.pooled(learner.examples(knowledge) for learner, knowledge in taught)
    shift = np.mean([learner.prior.shift(*knowledge.direct) for learner, knowledge in taught])
    prior_weight = weight_of_prior(sum(len(knowledge.direct[0]) for _, knowledge in taught))
    return taught[0][0].prior.corrected(examples, float(shift), prior_weight, seed)
