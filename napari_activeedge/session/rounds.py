"""What a round computes, on the whole graph or, if that is large, on a part of it."""

from collections.abc import Callable
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from .._work import Progress
from ..agglomeration import Constraints, MergeSettings, agglomerate
from ..graph import Graph
from ..learning import (
    AnswerLog,
    GraphState,
    Learner,
    LearnSettings,
    PartLearner,
    agglomerate_in_parts,
    bodies_of,
    is_large,
    leaning,
)
from .editing.history import History
from .editing.predictions import Predictions
from .settings import Settings


class Moment(NamedTuple):
    """The work at one time. Later decisions leave it unchanged, so a worker may hold it."""

    graph: Graph
    bodies: np.ndarray
    predictions: Predictions
    settings: Settings
    constraints: Constraints
    unsure: np.ndarray  #: node pairs
    queried: tuple[np.ndarray, np.ndarray]
    named: np.ndarray  #: the nodes of the decisions that no round has seen

    @classmethod
    def of(cls, history: History, settings: Settings, seen: int | None) -> "Moment":
        log = history.constraints
        decided = log.in_force(), log.unsure(), log.queried(), log.named_since(seen or 0)
        return cls(history.graph, history.bodies, history.predictions, settings, *decided)

    def graph_state(self) -> GraphState:
        known = self.predictions
        behind = np.zeros(len(self.bodies), np.uint8) if known.behind is None else known.behind
        return GraphState(self.bodies, known.scores, known.propagated, behind)


class Rounds:
    """Runs the rounds on one graph, one at a time."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings
        self._whole, self._parts = Learner(graph, settings), PartLearner(graph, settings)
        self._lock = Lock()

    def run(
        self, now: Moment, near: np.ndarray | None, progress: Progress
    ) -> tuple[Predictions, np.ndarray]:
        """Learn, merge and rank. The bodies stay ``near`` those whose boundaries that marks."""
        graph, settings, before = self.graph, now.settings, now.predictions
        skip, asked, guided = (
            graph.find(now.unsure),
            graph.find(now.queried[0]),
            settings.mode == "guided",
        )
        if near is None and settings.forest is None and before.merge == settings.merge:
            near = before.apart
        kept, behind = now.bodies if settings.keep_bodies else None, None
        task = now.constraints, settings.merge
        how: dict[str, Any] = {"guided": guided, "forest": settings.forest, "progress": progress}
        how["history"] = AnswerLog(asked[asked >= 0], now.queried[1][asked >= 0])
        how["skip"] = skip[skip >= 0]
        with self._lock:
            if not is_large(graph):
                outcome = self._whole.run_round(*task, apart=near, kept=kept, **how)
            else:
                graph_state, steady = now.graph_state(), near is not None
                if before.forest is None or (
                    settings.forest and not settings.forest.equals(before.forest)
                ):
                    graph_state, steady = (
                        self._parts.start(*task, settings.forest, kept, progress),
                        True,
                    )
                if settings.forest is None and (before.forest or len(now.named)):
                    graph_state = graph_state.outdated()
                how |= {"named": now.named, "steady": steady, "keep_bodies": settings.keep_bodies}
                outcome, behind = self._parts.run_round(graph_state, *task, **how)
        return Predictions.of_round(graph, outcome, guided, settings.merge, behind), outcome.bodies

    def catch_up(
        self, now: Moment, enough: Callable[[], bool], progress: Progress
    ) -> tuple[Predictions, np.ndarray]:
        """Bring the latest forest to the bodies that its round passed by, until ``enough()``."""
        before, settings = now.predictions, now.settings
        if before.forest is None or not is_behind(before):
            return before, now.bodies
        task = (
            now.graph_state(),
            now.constraints,
            settings.merge,
            before.forest,
            settings.keep_bodies,
        )
        bodies, scores, _, behind = self._parts.catch_up(*task, enough, progress)
        apart = self.graph.apart(bodies)
        return replace(
            before, scores=scores, apart=apart, merge=settings.merge, behind=behind
        ), bodies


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
