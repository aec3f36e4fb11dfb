"""The slow steps, each split in three so that a worker can run the middle one::

    job = engine.round_job()  # main thread: a snapshot, which costs next to nothing
    job.run(progress)  # any thread: touches nothing but the job, and returns it
    engine.finish(job)  # main thread: False if the result has become stale

Decisions made in between hold in the result. A job that failed or was cancelled is just dropped.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from .._work import Progress, silent
from ..agglomeration import MergeSettings, agglomerate
from ..graph import Graph
from ..io import fingerprint
from ..learning import AnswerLog, Learner, LearnSettings, Round, bodies_of, leaning
from ..network import require_torch
from ..pipeline import Inputs, Options, PreparedImage, check_roles, open_inputs
from ..pipeline.retraining import Preview, retrain
from ..registry import COMPANIONS, MEMBRANE_SOURCES
from .editing.decisions import Decision
from .editing.history import History
from .editing.predictions import Predictions
from .editing.remap import given_bodies, parents_of
from .project.linked_inputs import LinkedInputs, prepare_linked
from .settings import Schedule, Settings


class Learnt(NamedTuple):
    """The result of a round, which has learnt from the first ``seen`` decisions."""

    predictions: Predictions
    bodies: np.ndarray | None  #: None if they were made with a threshold that has since moved
    merge: MergeSettings
    seen: int


class Merged(NamedTuple):
    """The result of agglomerating again."""

    bodies: np.ndarray
    merge: MergeSettings


class Recomputed(NamedTuple):
    """New superpixels, and the old node that each lies in."""

    prepared: PreparedImage
    linked: LinkedInputs
    options: Options
    parents: np.ndarray
    bodies: np.ndarray | None  #: those of a segmentation that was given anew


class Retrained(NamedTuple):
    """The superpixels of a new network, and the old node that each lies in."""

    prepared: PreparedImage
    parents: np.ndarray


Result = Learnt | Merged | Recomputed | Retrained

#: A network is due when the answers and edits pass each of these, or the done bodies first pass
#: the last. It is taught by the preview, which must be worth learning from and have moved on.
_NETWORK_AT, _DONE_BODIES = (100, 250, 600, 1500), 10


@dataclass(eq=False)
class Job:
    """A slow step. ``kind`` is "round", "lesson", "preview", "recompute" or "network".

    Once it has run, ``notes`` holds any sentences for the user.
    """

    kind: str
    serial: int
    compute: Callable[[Progress], Result]
    #: Whether the result still applies, given the history and the settings as they then are.
    applies: Callable[[History, Settings], bool]
    notes: list[str] = field(default_factory=list)
    result: Result | None = None

    def run(self, progress: Progress = silent) -> "Job":
        self.result = self.compute(progress)
        return self


class _SharedLearner:
    """A learner that runs one round at a time."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings
        self._learner = Learner(graph, settings)
        self._lock = Lock()

    def run_round(self, *args: Any, **keywords: Any) -> Round:
        with self._lock:
            return self._learner.run_round(*args, **keywords)


class Scheduler:
    """Says what is due, hands out jobs, and lets their results through unless they are stale.

    It reads the history and the settings that it is shown, and changes only its own ``schedule``.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._learner: _SharedLearner | None = None
        self._serials = count(1)
        self._latest: dict[str, int] = {}
        #: Rounds with a lower serial began before the last round was outdated.
        self._fresh_from = 0

    def unseen(self, history: History) -> int:
        """The answers and edits that the last round has not learned from."""
        since = (entry.decision for entry in history.entries[self.schedule.seen : history.cursor])
        return sum(decision.answers or bool(len(decision.pairs)) for decision in since)

    def round_due(self, history: History, settings: Settings, asking: Callable[[], object]) -> bool:
        """True after a batch of decisions, once ``asking()`` finds no query, or if outdated."""
        guided, mode = history.predictions.guided, settings.mode
        if self.schedule.seen is None or (mode != "review" and guided != (mode == "guided")):
            return True
        if self.schedule.seen == history.cursor:
            return False
        return self.unseen(history) >= settings.learn.batch or not asking()

    def preview_due(self, settings: Settings) -> bool:
        """True while the bodies on show were made with another threshold or method."""
        return self.schedule.merge != settings.merge and not settings.keep_bodies

    def network_due(self, history: History) -> bool:
        """True once the user has done enough since the last network for a new one to be better."""
        work = learnt = 0
        for decision in history.decisions:
            work += decision.answers or bool(len(decision.pairs))
            learnt = work if decision.kind == "network" else learnt
        first = history.prepared.recipe.source != "network"
        traced = first and len(history.constraints.done_cells) >= _DONE_BODIES
        return traced or any(learnt < count <= work for count in _NETWORK_AT)

    def outdate_round(self) -> None:
        self.schedule = replace(self.schedule, seen=None)
        self._fresh_from = next(self._serials)

    def follow(self, history: History, decision: Decision) -> bool:
        """Take note of a decision. True if it was undone after a round had learned from it."""
        seen = self.schedule.seen
        unlearnt = seen is not None and seen > history.cursor
        if decision.kind == "mitochondrion" or (unlearnt and decision.kind != "note"):
            self.outdate_round()
        elif unlearnt:
            self.schedule = replace(self.schedule, seen=history.cursor)
        return unlearnt and decision.kind != "note"

    def accept(self, job: Job, history: History, settings: Settings) -> Result | None:
        """The result of a job that has run, which the caller must now apply; None if stale."""
        result, job.result = job.result, None
        overtaken = job.serial < self._latest.get(job.kind, 0)
        if result is None or overtaken or not job.applies(history, settings):
            return None
        self._latest[job.kind] = job.serial
        match result:
            case Learnt() if result.merge != settings.merge:
                self.schedule, result = Schedule(result.seen), result._replace(bodies=None)
            case Learnt():
                self.schedule = Schedule(result.seen, result.merge)
            case Merged():
                self.schedule = replace(self.schedule, merge=result.merge)
            case Recomputed() | Retrained():
                self.schedule = Schedule()
        if isinstance(result, Learnt) and job.serial < self._fresh_from:
            self.schedule = replace(self.schedule, seen=None)
        return result

    def lesson(self, history: History, settings: Settings) -> Job:
        """A round that draws the bodies anew, starting from those that are kept."""
        bodies = history.bodies
        apart = np.not_equal(*bodies[history.graph.edges].T)
        job = self.round(history, replace(settings, keep_bodies=False), apart)
        cursor, graph = history.cursor, history.graph

        def applies(later: History, _: Settings) -> bool:
            return later.graph is graph and later.cursor == cursor and later.bodies is bodies

        return replace(job, kind="lesson", applies=applies)

    def round(self, history: History, settings: Settings, near: np.ndarray | None = None) -> Job:
        """Fit the forest, propagate, rank the queries and agglomerate."""
        graph, seen, guided = history.graph, history.cursor, settings.mode == "guided"
        shared = self._learner
        if not shared or shared.graph is not graph or shared.settings != settings.learn:
            shared = self._learner = _SharedLearner(graph, settings.learn)
        log, still_holds = history.constraints, _unchanged(history)
        constraints, skip = log.in_force(), graph.find(log.unsure())
        queried, true = log.queried()
        own = settings.forest is None and history.predictions.merge == settings.merge
        apart = history.predictions.apart if own else None
        apart = apart if near is None else near
        kept = history.bodies if settings.keep_bodies else None

        def compute(progress: Progress) -> Learnt:
            asked = graph.find(queried)
            outcome = shared.run_round(
                constraints,
                settings.merge,
                skip=skip[skip >= 0],
                history=AnswerLog(asked[asked >= 0], true[asked >= 0]),
                guided=guided,
                forest=settings.forest,
                apart=apart,
                kept=kept,
                progress=progress,
            )
            predictions = Predictions.of_round(graph, outcome, guided, settings.merge)
            return Learnt(
                predictions, outcome.bodies if kept is None else None, settings.merge, seen
            )

        def applies(later: History, now: Settings) -> bool:
            same_learner = now.forest is settings.forest and now.learn == settings.learn
            return same_learner and now.keep_bodies == settings.keep_bodies and still_holds(later)

        return Job("round", next(self._serials), compute, applies)

    def preview(self, history: History, settings: Settings) -> Job:
        """Agglomerate with the present threshold and method, on the last round's forest."""
        graph, predictions, merge = history.graph, history.predictions, settings.merge
        constraints, still_holds = history.constraints.in_force(), _unchanged(history)
        notes: list[str] = []
        steady = settings.forest is None and not settings.keep_bodies

        def compute(progress: Progress) -> Merged:
            progress("Agglomerating", 0, 1)
            forest, scores = predictions.forest, predictions.scores
            apart, before = predictions.apart, predictions.merge
            # The slider starts from the round's own bodies, and comes back to exactly those.
            if steady and apart is not None and before and merge.method != "mean":
                if before == merge:
                    return Merged(bodies_of(graph, apart), merge)
                if replace(before, threshold=merge.threshold) == merge:
                    scores = leaning(scores, apart)
            bodies = agglomerate(graph, forest, merge, constraints, scores=scores, notes=notes)
            return Merged(bodies, merge)

        def applies(later: History, now: Settings) -> bool:
            return still_holds(later) and later.predictions is predictions and not now.keep_bodies

        return Job("preview", next(self._serials), compute, applies, notes)

    def recompute(
        self, history: History, settings: Settings, inputs: Inputs, changes: Mapping[str, Any]
    ) -> Job:
        """Make superpixels and graph anew on the same image, with some inputs changed."""
        check_roles(changes, COMPANIONS)
        old, options = history.prepared, settings.options
        given = {**inputs.without(["probabilities"] * bool(options.membrane_model)), **changes}
        # A loaded model may have brought a predictor, whose own input is not here.
        borrowed = old.recipe.predictor is not None and not MEMBRANE_SOURCES.keys() & given
        borrowed |= old.rescaled is not None and settings.forest is not None
        new_bodies = changes.get("segmentation") is not None

        def compute(progress: Progress) -> Recomputed:
            opened, recipe = open_inputs(**given, options=options), old.recipe if borrowed else None
            # A network stands in for the source that it began with, until that is changed.
            unused: list[str] = []
            if old.recipe.source == "network" and _sources(opened) == _sources(inputs):
                recipe, unused = old.recipe, [role for role in opened if role in MEMBRANE_SOURCES]
            new, linked = prepare_linked(
                opened, options, recipe, settings.learn.seed, progress, unused
            )
            bodies = given_bodies(new, linked.inputs["segmentation"]) if new_bodies else None
            return Recomputed(
                new, linked, replace(options, membrane_model=None), parents_of(new, old), bodies
            )

        return Job("recompute", next(self._serials), compute, lambda *_: True)

    def network(self, history: History, settings: Settings, inputs: Inputs) -> Job:
        """Train a network on the work so far, and make superpixels from its membranes."""
        require_torch()
        old, told = history.prepared, history.constraints.implied(history.graph.edges)
        preview = Preview(history.bodies, history.predictions.scores, told)

        def compute(progress: Progress) -> Retrained:
            new = retrain(old, inputs, settings.options, preview, settings.learn.seed, progress)
            return Retrained(new, parents_of(new, old))

        return Job("network", next(self._serials), compute, lambda later, _: later is history)


def _sources(inputs: Inputs) -> dict[str, str]:
    return {role: fingerprint(inputs[role]) for role in MEMBRANE_SOURCES if role in inputs}


def _unchanged(history: History) -> Callable[[History], bool]:
    """A test of whether the graph is still this one, and nothing in force now was undone."""
    graph, cursor = history.graph, history.cursor
    last = history.entries[max(cursor - 1, 0) : cursor]

    def still_holds(later: History) -> bool:
        kept = later.cursor >= cursor and later.entries[max(cursor - 1, 0) : cursor] == last
        return kept and later.graph is graph

    return still_holds
