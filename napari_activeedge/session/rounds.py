"""What a round computes, on the whole graph or, if that is large, on a part of it."""

from collections.abc import Callable
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from .._work import Progress
from ..agglomeration import Constraints, MergeSettings, agglomerate, components, name_bodies
from ..forest import Forest
from ..graph import Graph
from ..learning import Learner, LearnSettings, Round, RoundTask, rule_of
from ..learning.background import BACKGROUND, BackgroundLearner, without_background
from ..learning.parts import GraphState, PartLearner, agglomerate_in_parts, is_large, largest_bodies
from ..learning.steadiness import leaning
from ..questions import Candidates, Forecast, Ranking, about_volume, look_ahead
from .editing.answering import opinions, said_in
from .editing.history import History
from .editing.predictions import Predictions
from .settings import Settings

#: The half-life, in decisions, of the moving average that smooths the forecast.
_HALF_LIFE = 15


class Moment(NamedTuple):
    """The work at one time. Later decisions leave it unchanged, so a worker may hold it."""

    history: History
    settings: Settings
    seen: int | None  #: as in `Schedule`
    bodies: np.ndarray
    constraints: Constraints
    weights: np.ndarray | None  #: of the nodes, if the goal is the connections

    @classmethod
    def of(cls, history: History, settings: Settings, seen: int | None) -> "Moment":
        weights = history.synapse_weights() if settings.learn.goal == "connections" else None
        constraints = history.constraints.in_force(history.predictions.background)
        return cls(history, settings, seen, history.bodies, constraints, weights)

    @property
    def named(self) -> np.ndarray:
        """The nodes of the decisions that no round has seen."""
        return self.history.constraints.named_since(self.seen or 0)

    def task(self, steady: bool = True) -> RoundTask:
        settings, unsure = self.settings, self.history.graph.find(self.history.constraints.unsure())
        near, kept = (self.bodies if used else None for used in (steady, settings.keep_bodies))
        skip = unsure[unsure >= 0]
        return RoundTask(self.constraints, settings.merge, skip, settings.forest, near, kept)


class Rounds:
    """Runs the rounds on one graph, one at a time."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings
        self._whole, self._parts = Learner(graph, settings), PartLearner(graph, settings)
        self._background = BackgroundLearner(graph, settings.seed)
        self._first: np.ndarray | None = None
        self._lock = Lock()

    def first_bodies(self, merge: MergeSettings, progress: Progress) -> np.ndarray:
        """The bodies by the prior alone. The result is cached, so ``merge`` must not vary."""
        task = RoundTask(Constraints(), merge)
        with self._lock:
            if self._first is None and is_large(self.graph):
                self._first = self._parts.start(task, progress).bodies
            elif self._first is None:
                self._first = self._whole.run_round(task, progress=progress).bodies
            return self._first

    def run(
        self, now: Moment, progress: Progress, *, redraws: bool = False
    ) -> tuple[Predictions, np.ndarray]:
        """Learn, merge and rank. With ``redraws``, always stay near the bodies on show."""
        graph, settings, before = self.graph, now.settings, now.history.predictions
        goes_on = settings.forest is None and before.merge == settings.merge
        steady = redraws or (goes_on and before.apart is not None)
        with self._lock:
            trees, background = self._find_background(now)
            now = now._replace(constraints=now.history.constraints.in_force(background))
            if background is not None and not settings.keep_bodies:
                now = now._replace(bodies=without_background(graph, now.bodies, now.constraints))
            if is_large(graph):
                found, behind, active = self._on_a_part(now, now.task(steady), progress)
                active = active | largest_bodies(graph, found.bodies)
            else:
                found, behind = self._whole.run_round(now.task(steady), progress=progress), None
                active = np.arange(graph.n_nodes) > 0
        if (forest := found.forest) and trees and settings.forest is None:
            forest = replace(forest, companions={**forest.companions, BACKGROUND: trees})
        predictions = Predictions(
            found.scores,
            found.propagated,
            forest,
            queue=graph.edges[found.queries],
            guided=settings.mode == "guided",
            apart=graph.apart(found.bodies),
            merge=settings.merge,
            behind=behind,
            background=background,
        )
        return _with_questions(now, predictions, found.bodies, active), found.bodies

    def _find_background(self, now: Moment) -> tuple[Forest | None, np.ndarray | None]:
        """The trees that recognise what is not a cell, and the nodes that they find."""
        log, loaded = now.history.constraints, now.settings.forest
        if loaded:
            trees = loaded.companions.get(BACKGROUND)
        else:
            trees = self._background.fit(log.outside, log.known_cells())
        if trees is None:
            return None, None
        kept = now.settings.keep_bodies
        return trees, now.history.predictions.background if kept else self._background.find(trees)

    def _on_a_part(
        self, now: Moment, task: RoundTask, progress: Progress
    ) -> tuple[Round, np.ndarray, np.ndarray]:
        state, last = _state_of(now.history.predictions, now.bodies), now.history.predictions.forest
        if last is None or (task.forest and not task.forest.equals(last)):
            state = self._parts.start(task, progress)
            task = task._replace(near=state.bodies)
        if task.forest is None and (last or len(now.named)):
            state = state.outdated()
        return self._parts.run_round(state, task, now.named, progress)

    def catch_up(
        self, now: Moment, before: Predictions, enough: Callable[[], bool], progress: Progress
    ) -> tuple[Predictions, np.ndarray]:
        """Apply a round's forest to the bodies that it left out, until ``enough()``."""
        if before.forest is None or not before.is_behind:
            return before, now.bodies
        state, task = _state_of(before, now.bodies), now.task()
        bodies, scores, _, behind = self._parts.catch_up(
            state, task, before.forest, enough, progress
        )
        apart = self.graph.apart(bodies)
        return replace(before, scores=scores, apart=apart, merge=task.merge, behind=behind), bodies


def ranks_errors(settings: Settings) -> bool:
    """Whether the queue and the advice on stopping come from `questions`."""
    return settings.mode == "guided" or rule_of(settings.learn).ranks_errors


def _state_of(known: Predictions, bodies: np.ndarray) -> GraphState:
    behind = np.zeros(len(bodies), np.uint8) if known.behind is None else known.behind
    return GraphState(bodies, known.scores, known.propagated, behind)


def _with_questions(
    now: Moment, learnt: Predictions, bodies: np.ndarray, active: np.ndarray
) -> Predictions:
    """Add the forecast and, if `ranks_errors`, a queue about the ``active`` nodes."""
    graph, log, settings = now.history.graph, now.history.constraints, now.settings
    active = active & (log.finished == 0) & ~now.constraints.is_background(graph)
    if not graph.within(active).any():
        return replace(learnt, forecast=Forecast(0.0, 0.0, 0.0) if graph.n_edges else None)
    context = now.constraints if settings.merge.context else None
    known = opinions(graph, learnt.scores, learnt.propagated, context)
    table = Candidates.of(known, bodies * active, active, cache=learnt.anatomies)
    ranking = Ranking(table, said_in(now.history))
    if ranks_errors(settings):
        queue, plan = about_volume(ranking, now.weights, settings.learn.batch)
        learnt = replace(learnt, queue=queue, plan=plan)
    if not (log.standing.any() or log.done or settings.forest):
        return learnt
    last, found = now.history.predictions.forecast, look_ahead(ranking, bodies)
    if last is not None and now.seen is not None:
        # Each new forest makes the estimates jump, so they are averaged over the decisions.
        kept = 0.5 ** (len(now.named) / 2 / _HALF_LIFE)
        found = Forecast(*(new + kept * (old - new) for old, new in zip(last, found, strict=True)))
    if not len(learnt.queue):
        found = found._replace(fixes=0.0, bits=0.0)
    return replace(learnt, forecast=found)


def merge_again(now: Moment, notes: list[str], progress: Progress) -> np.ndarray:
    """Agglomerate with the present threshold and method, on the last round's forest."""
    graph, known, settings = now.history.graph, now.history.predictions, now.settings
    progress("Agglomerating", 0, 1)
    scores, before, merge = known.scores, known.merge, settings.merge
    steady = settings.forest is None and not settings.keep_bodies and merge.method != "mean"
    # The slider starts from the round's own bodies, and comes back to exactly those.
    if steady and known.apart is not None and before:
        if before == merge:
            return name_bodies(graph, components(graph.n_nodes, graph.edges[~known.apart]))
        if replace(before, threshold=merge.threshold) == merge:
            scores = leaning(scores, known.apart)
    if is_large(graph):
        return agglomerate_in_parts(graph, known.forest, merge, now.constraints, scores, progress)
    return agglomerate(graph, known.forest, merge, now.constraints, scores=scores, notes=notes)
