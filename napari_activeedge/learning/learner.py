"""One round of active learning: propagate, fit, agglomerate, rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, score_boundaries
from ..errors import InputError
from ..forest import Forest
from ..graph import Graph, boundary_features
from ..registry import QUERY_RULES
from .affinity import Affinity, build_affinity
from .doubts import find_doubts
from .first_set import first_set, prominence
from .knowledge import Examples, Knowledge, fit_examples, gather_examples
from .propagation import Propagator
from .query_rule import Evidence, QueryRule, by_rank
from .review import AnswerLog, find_suspects, weigh_answers
from .settings import LearnSettings

_QUEUE = 200
_NO_ANSWERS = AnswerLog()
_NO_BOUNDARIES = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Round:
    """What a round has learnt. Scores are probabilities that a boundary is true."""

    forest: Forest | None  #: None until a true and a false boundary have been answered
    scores: np.ndarray  #: the forest's or, without one, the mean membrane value
    propagated: np.ndarray
    bodies: np.ndarray
    queries: np.ndarray  #: boundaries to ask about, best first
    remaining: float  #: the VI, in bits, that answering every doubt is expected to remove
    expected_errors: float
    suspects: np.ndarray  #: answered boundaries that the models contradict, the most first


class Learner:
    """Runs rounds on one graph. What they share is computed by the first that needs it."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings

    @cached_property
    def _features(self) -> np.ndarray:
        return boundary_features(self.graph)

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
        progress: Progress = silent,
    ) -> Round:
        """Learn from the decisions, segment, and choose what to ask next.

        The boundaries in ``skip`` are not asked about. ``guided`` asks about the likeliest and
        costliest errors, whatever the strategy; so does ``impact``. Those two may ask again about
        an answer in ``history``. A given ``forest`` is used in place of a new one.
        """
        graph = self.graph
        progress("Learning", 0, 4)
        knowledge = Knowledge.of(graph, constraints, merge.context)
        skipped = np.zeros(graph.n_edges, bool)
        skipped[np.asarray(skip, np.int64)] = True
        askable = (knowledge.implied < 0) & ~skipped
        propagated = self._propagate(knowledge)
        progress("Learning", 1, 4)
        if forest is None and knowledge.has_both_classes:
            forest = fit_examples(self._examples(knowledge, propagated), self.settings.seed)
        progress("Learning", 2, 4)
        if forest is None or not graph.n_edges:
            scores = score_boundaries(graph, None)
            bodies = agglomerate(graph, None, merge, constraints)
            queries = self._first_queries(knowledge, askable)
            return Round(forest, scores, propagated, bodies, queries, 0, 0, _NO_BOUNDARIES)

        scores = forest.predict(self._features)[:, -1]
        bodies = agglomerate(graph, forest, merge, constraints, scores=scores)
        progress("Learning", 3, 4)
        if not knowledge.has_both_classes:  # a loaded forest, and nothing yet to propagate
            propagated = scores
        # Both models repeat what they were told, so for an opinion on that, ask its look-alikes.
        opinions = [
            np.where(knowledge.implied < 0, model, self._affinity.around(model))
            for model in (scores, propagated)
        ]
        trust = weigh_answers(knowledge, history)
        doubts = find_doubts(
            graph, forest, bodies, opinions[0], opinions[1], knowledge, trust, skipped
        )
        if not askable.any():  # second looks alone do not keep the user
            queries = _NO_BOUNDARIES
        elif guided or not knowledge.has_both_classes:
            queries = doubts.ranked("finish" if guided else self.settings.goal)[:_QUEUE]
        else:
            evidence = Evidence(knowledge, scores, propagated, doubts, askable)
            queries = self._rule.choose(evidence)[:_QUEUE]
        suspects = find_suspects(knowledge, np.mean(opinions, axis=0))[:_QUEUE]
        progress("Learning", 4, 4)
        left = float(doubts.chance @ doubts.cost), float(doubts.chance.sum())
        return Round(forest, scores, propagated, bodies, queries, *left, suspects)

    def examples(self, constraints: Constraints, context: bool) -> Examples | None:
        """What a round's forest would learn from, if there is anything."""
        knowledge = Knowledge.of(self.graph, constraints, context)
        if not len(knowledge.taught):
            return None
        return self._examples(knowledge, self._propagate(knowledge))

    def _examples(self, knowledge: Knowledge, propagated: np.ndarray) -> Examples:
        weights, seed = self._rule.weights, self.settings.seed
        return gather_examples(self.graph, self._features, knowledge, propagated, weights, seed)

    def _propagate(self, knowledge: Knowledge) -> np.ndarray:
        if not len(knowledge.taught):
            return np.full(self.graph.n_edges, 0.5, np.float32)
        values = self._propagator.propagate(knowledge.taught, 2.0 * knowledge.true - 1)
        return ((values + 1) / 2).astype(np.float32)

    def _first_queries(self, knowledge: Knowledge, askable: np.ndarray) -> np.ndarray:
        """The first set or, while the answers are of one class, what looks like the other."""
        if not askable.any():
            return _NO_BOUNDARIES
        weight = prominence(self.graph)
        rank = weight / weight.max()
        if len(knowledge.taught) >= self.settings.batch:
            membrane = self.graph.boundary_means("membrane")
            unlike = -membrane if knowledge.true[0] else membrane
            rank = unlike + (weight >= np.median(weight[askable]))
        else:
            rank[self._first_set] = np.arange(len(self._first_set), 0, -1) + 1
        return by_rank(rank, askable)[:_QUEUE]


def train_on_answers(
    projects: Sequence[tuple[Graph, Constraints]], merge: MergeSettings, seed: int = 0
) -> Forest:
    """One forest from the decisions of several projects, whose graphs have the same channels."""
    settings = LearnSettings(seed=seed)
    found = [Learner(graph, settings).examples(made, merge.context) for graph, made in projects]
    parts = [examples for examples in found if examples is not None]
    if len({bool(true) for examples in parts for true in examples.true}) < 2:
        raise InputError("Training needs both a true and a false boundary. Answer more queries.")
    return fit_examples(Examples(*map(np.concatenate, zip(*parts, strict=True))), seed)
