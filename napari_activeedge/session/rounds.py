"""What a round computes, on the whole graph or, if that is large, on a part of it."""

from collections.abc import Callable
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from .._work import Progress
from ..agglomeration import Constraints, MergeSettings, agglomerate
from ..forest import Forest
from ..graph import Graph
from ..learning import (
    GraphState,
    Learner,
    LearnSettings,
    PartLearner,
    Round,
    agglomerate_in_parts,
    bodies_of,
    is_large,
    largest_bodies,
    leaning,
)
from ..learning.background import BACKGROUND, BackgroundLearner, without_background
from ..questions import Candidates, Forecast, Ranking, about_volume, look_ahead
from .editing.asking import opinions, said_in
from .editing.constraint_log import ConstraintLog
from .editing.history import History
from .editing.predictions import Predictions
from .settings import Settings

#: The decisions after which an estimate has moved halfway to what the rounds now find.
_HALF_LIFE = 15


class Moment(NamedTuple):
    """The work at one time. Later decisions leave it unchanged, so a worker may hold it."""

    graph: Graph
    bodies: np.ndarray
    predictions: Predictions
    settings: Settings
    constraints: Constraints
    unsure: np.ndarray  #: node pairs
    named: np.ndarray  #: the nodes of the decisions that no round has seen
    outdated: bool  #: whether the last round no longer applies, whatever has been decided since
    weights: np.ndarray | None  #: what the nodes count for, if the goal is the connections
    history: History

    @classmethod
    def of(cls, history: History, settings: Settings, seen: int | None) -> "Moment":
        log = history.constraints
        goal = settings.learn.goal
        now = cls(
            history.graph,
            history.bodies,
            history.predictions,
            settings,
            log.in_force(),
            log.unsure(),
            log.named_since(seen or 0),
            outdated=seen is None,
            weights=history.synapse_weights() if goal == "connections" else None,
            history=history,
        )
        return now.with_background(history.predictions.background)

    def with_background(self, predicted: np.ndarray | None) -> "Moment":
        """With these nodes held out of every cell, unless a decision says otherwise."""
        nodes = self.log.background(predicted)
        return self._replace(constraints=replace(self.constraints, background=nodes))

    @property
    def log(self) -> ConstraintLog:
        return self.history.constraints

    @property
    def guided(self) -> bool:
        return self.settings.mode == "guided"

    @property
    def kept(self) -> np.ndarray | None:
        """The bodies, if no round may change them."""
        return self.bodies if self.settings.keep_bodies else None

    @property
    def skipped(self) -> np.ndarray:
        """The boundaries that the user could not judge."""
        found = self.graph.find(self.unsure)
        return found[found >= 0]

    def graph_state(self) -> GraphState:
        known = self.predictions
        behind = np.zeros(len(self.bodies), np.uint8) if known.behind is None else known.behind
        return GraphState(self.bodies, known.scores, known.propagated, behind)


class Rounds:
    """Runs the rounds on one graph, one at a time."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings
        self._whole, self._parts = Learner(graph, settings), PartLearner(graph, settings)
        self._background = BackgroundLearner(graph, settings.seed)
        self._first: np.ndarray | None = None
        self._lock = Lock()

    def first_bodies(
        self, merge: MergeSettings, halves: np.ndarray, progress: Progress
    ) -> np.ndarray:
        """The bodies by the prior alone, with the ``halves`` of each cut joined; cached."""
        with self._lock:
            if self._first is None and is_large(self.graph):
                self._first = self._parts.start(Constraints(halves), merge, None, None, progress)[0]
            elif self._first is None:
                self._first = self._whole.first_bodies(Constraints(halves), merge)
            return self._first

    def run(
        self, now: Moment, progress: Progress, *, redraws: bool = False
    ) -> tuple[Predictions, np.ndarray]:
        """Learn, merge and rank. A round that ``redraws`` always starts from the bodies on show."""
        settings, before = now.settings, now.predictions
        goes_on = settings.forest is None and before.merge == settings.merge
        steady = redraws or (goes_on and before.apart is not None)
        with self._lock:
            trees, background = self._find_background(now)
            now = now.with_background(background)
            if background is not None and not settings.keep_bodies:
                bodies = without_background(self.graph, now.bodies, now.constraints)
                now = now._replace(bodies=bodies)
            if is_large(self.graph):
                outcome, behind, active = self._on_a_part(now, steady, progress)
                active = active | largest_bodies(self.graph, outcome.bodies)
            else:
                outcome, behind = self._on_the_whole(now, steady, progress), None
                active = np.arange(self.graph.n_nodes) > 0
        if trees and (forest := outcome.forest) and settings.forest is None:
            companions = {**forest.companions, BACKGROUND: trees}
            outcome = replace(outcome, forest=replace(forest, companions=companions))
        predictions = Predictions(
            outcome.scores,
            outcome.propagated,
            outcome.forest,
            queue=self.graph.edges[outcome.queries],
            suspects=self.graph.edges[outcome.suspects],
            guided=now.guided,
            apart=self.graph.apart(outcome.bodies),
            merge=settings.merge,
            behind=behind,
            background=background,
        )
        return _with_questions(now, predictions, outcome.bodies, active), outcome.bodies

    def _find_background(self, now: Moment) -> tuple[Forest | None, np.ndarray | None]:
        """The trees that tell what is not a cell, and the nodes that they find."""
        if loaded := now.settings.forest:
            trees = loaded.companions.get(BACKGROUND)
        else:
            trees = self._background.fit(now.log.outside, now.log.known_cells())
        if trees is None:
            return None, None
        kept = now.settings.keep_bodies
        return trees, now.predictions.background if kept else self._background.find(trees)

    def _on_the_whole(self, now: Moment, steady: bool, progress: Progress) -> Round:
        return self._whole.run_round(
            now.constraints,
            now.settings.merge,
            skip=now.skipped,
            forest=now.settings.forest,
            near=now.bodies if steady else None,
            kept=now.kept,
            progress=progress,
        )

    def _on_a_part(
        self, now: Moment, steady: bool, progress: Progress
    ) -> tuple[Round, np.ndarray, np.ndarray]:
        settings, state = now.settings, now.graph_state()
        loaded, last = settings.forest, now.predictions.forest
        if last is None or (loaded and not loaded.equals(last)):
            state = self._parts.start(now.constraints, settings.merge, loaded, now.kept, progress)
            steady = True
        if loaded is None and (last or len(now.named)):
            state = state.outdated()
        return self._parts.run_round(
            state,
            now.constraints,
            settings.merge,
            named=now.named,
            skip=now.skipped,
            forest=loaded,
            steady=steady,
            keep_bodies=settings.keep_bodies,
            progress=progress,
        )

    def catch_up(
        self, now: Moment, enough: Callable[[], bool], progress: Progress
    ) -> tuple[Predictions, np.ndarray]:
        """Bring the latest forest to the bodies that its round passed by, until ``enough()``."""
        before, settings = now.predictions, now.settings
        if before.forest is None or not is_behind(before):
            return before, now.bodies
        bodies, scores, _, behind = self._parts.catch_up(
            now.graph_state(),
            now.constraints,
            settings.merge,
            before.forest,
            settings.keep_bodies,
            enough,
            progress,
        )
        apart = self.graph.apart(bodies)
        return replace(
            before, scores=scores, apart=apart, merge=settings.merge, behind=behind
        ), bodies


def _with_questions(
    now: Moment, learnt: Predictions, bodies: np.ndarray, active: np.ndarray
) -> Predictions:
    """With the forecast and, unless a rule of the paper asks, the queue of the ``active`` nodes."""
    graph, settings = now.graph, now.settings
    active = active & (now.log.finished == 0) & ~now.constraints.is_background(graph)
    if not graph.within(active).any():
        return replace(learnt, forecast=Forecast(0.0, 0.0, 0.0) if graph.n_edges else None)
    context = now.constraints if settings.merge.context else None
    known = opinions(graph, learnt.scores, learnt.propagated, context)
    table = Candidates.of(known, bodies * active, active, cache=learnt.anatomies)
    ranking = Ranking(table, said_in(now.history))
    if now.guided or settings.learn.strategy == "impact":
        queue, plan = about_volume(ranking, now.weights, settings.learn.batch)
        learnt = replace(learnt, queue=queue, plan=plan)
    if not (now.log.standing.any() or now.log.done or settings.forest):
        return learnt
    last, found = now.predictions.forecast, look_ahead(ranking, bodies)
    if last is not None and not now.outdated:
        # Each new forest makes the estimates jump, so they move only as new decisions warrant.
        kept = 0.5 ** (len(now.named) / 2 / _HALF_LIFE)
        found = Forecast(*(new + kept * (old - new) for old, new in zip(last, found, strict=True)))
    if not len(learnt.queue):
        found = found._replace(fixes=0.0, bits=0.0)
    return replace(learnt, forecast=found)


def is_behind(predictions: Predictions) -> bool:
    return predictions.behind is not None and bool(predictions.behind.any())


def merge_again(now: Moment, notes: list[str], progress: Progress) -> np.ndarray:
    """Agglomerate with the present threshold and method, on the last round's forest."""
    graph, known, settings, merge = now.graph, now.predictions, now.settings, now.settings.merge
    progress("Agglomerating", 0, 1)
    scores, before = known.scores, known.merge
    steady = settings.forest is None and not settings.keep_bodies and merge.method != "mean"
    # The slider starts from the round's own bodies, and comes back to exactly those.
    if steady and known.apart is not None and before:
        if before == merge:
            return bodies_of(graph, known.apart)
        if _but_for_threshold(before, merge):
            scores = leaning(scores, known.apart)
    if is_large(graph):
        return agglomerate_in_parts(graph, known.forest, merge, now.constraints, scores, progress)
    return agglomerate(graph, known.forest, merge, now.constraints, scores=scores, notes=notes)


def _but_for_threshold(one: MergeSettings, other: MergeSettings) -> bool:
    return replace(one, threshold=other.threshold) == other
