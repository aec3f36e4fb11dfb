"""One round of active learning: propagate, fit, agglomerate, rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, implied_answers, name_bodies
from ..errors import InputError
from ..forest import Forest
from ..graph import Graph, boundary_features
from ..registry import QUERY_RULES
from .affinity import Affinity, build_affinity
from .doubts import find_doubts
from .evidence import AnswerLog, Plan, Reliability
from .first_set import FIRST_COUNT, first_set, prominence
from .knowledge import Knowledge, Taught, find_suspects, gather_examples
from .outlook import Forecast, look_ahead, smallest_counted
from .prior import Prior, examples_from
from .propagation import Propagator
from .query_rule import Evidence, QueryRule, by_rank
from .settings import LearnSettings
from .sides import find_sides
from .steadiness import inexperience, merge_steadily

_QUEUE = 200
#: Once so many answers show an error rate above this, no query is put that would likely do harm.
_ENOUGH_TO_JUDGE, _SLIPS = 60, 0.06
#: A confirmation must be worth this share of the first query that a batch does not reach.
_CONFIRMING = 0.5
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
    forecast: Forecast | None  #: None before any answer
    suspects: np.ndarray  #: answered boundaries that the models contradict, the most first
    plan: Plan | None = None  #: None if the answers to these queries simply bind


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
        history: AnswerLog = _NO_ANSWERS,
        guided: bool = False,
        forest: Forest | None = None,
        near: np.ndarray | None = None,
        settled: bool = False,
        kept: np.ndarray | None = None,
        smallest: float | None = None,
        weights: np.ndarray | None = None,
        progress: Progress = silent,
    ) -> Round:
        """Learn from the decisions, segment, and choose what to ask next.

        The boundaries in ``skip`` are not asked about. ``guided`` asks about the likeliest and
        costliest errors, whatever the strategy; so does ``impact``. ``history`` holds those of the
        decisions that are evidence, and may be doubted. A given ``forest`` is used in place of a
        new one. The new bodies stay ``near`` those on show, and the same if those are ``settled``.
        Bodies that are ``kept`` take their place, and are learnt from. Errors count from
        ``smallest`` voxels, by default a share of these bodies. Their cost goes by the nodes'
        ``weights``, if not by their voxels.
        """
        graph = self.graph
        if not graph.n_edges:
            nothing, bodies = np.empty(0, np.float32), agglomerate(graph, None, merge, constraints)
            return Round(forest, nothing, nothing, bodies, _NONE, None, _NONE)
        progress("Learning", 0, 4)
        reliability = Reliability.of(history)
        decided = knowledge = Knowledge.of(graph, constraints, merge.context)
        if (doubtful := reliability.doubtful(history) & history.in_force).any():
            trusted = history.take(doubtful).removed_from(graph, constraints)
            knowledge = Knowledge.of(graph, trusted, merge.context)
        answers = len(knowledge.direct[0])
        propagated, early = self._propagate(knowledge), inexperience(answers)
        progress("Learning", 1, 4)
        loaded = forest is not None
        forest = forest or self._fit(knowledge, kept)
        progress("Learning", 2, 4)
        if loaded:
            scores = forest.predict(self._features)[:, -1]
        else:
            scores = self.prior.predict(forest, self._features)
        if kept is not None:
            bodies = name_bodies(graph, kept)
        elif settled and near is not None:
            bodies = name_bodies(graph, near)
        else:
            bodies = merge_steadily(graph, forest, merge, constraints, scores, near, early)
        progress("Learning", 3, 4)

        others = scores if loaded or kept is not None else self._prior_scores(knowledge)
        opinions = self._opinions(knowledge, scores, propagated, others)
        skipped = np.zeros(graph.n_edges, bool)
        skipped[np.asarray(skip, np.int64)] = True
        doubts, grounds = find_doubts(
            graph,
            find_sides(graph, forest, bodies, opinions[0], opinions[1], knowledge, weights),
            bodies,
            opinions[0],
            answers=history,
            reliability=reliability,
            settled=implied_answers(graph, history.removed_from(graph, constraints)) >= 0,
            skipped=skipped,
            early=early,
        )
        if len(history.signs) >= _ENOUGH_TO_JUDGE and reliability.error_rate > _SLIPS:
            doubts = doubts.without_harmful()
        evidence = Evidence(decided, scores, propagated, doubts, (decided.implied < 0) & ~skipped)
        queries, plan = self._queries(evidence, guided, loaded)[:_QUEUE], None
        if guided or self._rule.confirms:
            table = np.column_stack([column[queries] for column in grounds])
            least_gain = _CONFIRMING * doubts.gain_of_query(self.settings.batch)
            plan = Plan(table, reliability, least_gain, by_synapses=weights is not None)
        forecast = None
        if len(decided.taught) or loaded:
            sizes = np.bincount(bodies, graph.sizes)
            forecast = look_ahead(doubts, sizes, smallest or smallest_counted(sizes))
        suspects = find_suspects(decided, np.mean(opinions, axis=0))[:_QUEUE]
        progress("Learning", 4, 4)
        return Round(forest, scores, propagated, bodies, queries, forecast, suspects, plan)

    def _opinions(
        self, knowledge: Knowledge, scores: np.ndarray, propagated: np.ndarray, fallback: np.ndarray
    ) -> list[np.ndarray]:
        """What the forest and propagation think of each boundary, whatever was said about it."""
        # Propagation means little until it has had answers of both kinds.
        rarer = np.bincount(knowledge.direct[1], minlength=2).min()
        weight = np.float32(rarer / (rarer + _PROPAGATION_HALF))
        # Both models repeat what they were told, so for an opinion on that, ask its look-alikes.
        return [
            np.where(knowledge.implied < 0, model, self._affinity.around(model))
            for model in (scores, weight * propagated + (1 - weight) * fallback)
        ]

    def _queries(self, evidence: Evidence, guided: bool, loaded: bool) -> np.ndarray:
        if guided or (loaded and not evidence.knowledge.has_both_classes):
            return evidence.doubts.ranked("finish" if guided else self.settings.goal)
        if self._rule.is_ready(evidence.knowledge):
            return self._rule.choose(evidence)
        if not self._rule.confirms:
            return self._first_queries(evidence)
        # The first set is picked among the queries that are most worth their risk.
        ranked = self._rule.choose(evidence)
        candidates = ranked[np.isin(ranked, self._affinity.pool)][: 2 * FIRST_COUNT]
        first = np.isin(ranked, first_set(self._affinity, candidates, self.settings))
        return np.concatenate([ranked[first], ranked[~first]])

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
