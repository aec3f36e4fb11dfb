"""The slow steps, each split in three so that a worker can run the middle one::

    job = engine.round_job()  # main thread: a snapshot, which costs next to nothing
    job.run(progress)  # any thread: touches nothing but the job, and returns it
    engine.finish(job)  # main thread: False if the result has become stale

Decisions made in between hold in the result. A job that failed or was cancelled is just dropped.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import entropy

from .._work import Progress, silent
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..io import fingerprint
from ..network import require_torch
from ..pipeline import Inputs, Options, PreparedImage, Recipe, check_roles, open_inputs
from ..pipeline.retraining import Preview, retrain
from ..registry import COMPANIONS, MEMBRANE_SOURCES
from .editing.decisions import Decision
from .editing.history import History
from .editing.overlap import Overlap
from .editing.predictions import Predictions
from .editing.remap import given_bodies
from .project.linked_inputs import LinkedInputs, prepare_linked
from .rounds import Moment, Rounds, merge_again
from .settings import Schedule, Settings


class Learnt(NamedTuple):
    """The result of a round, which has learnt from the first ``seen`` decisions."""

    predictions: Predictions
    bodies: np.ndarray | None  #: None if they were made with a threshold that has since moved
    merge: MergeSettings
    seen: int


class CaughtUp(NamedTuple):
    """The last round's result, for more of a large graph."""

    predictions: Predictions
    bodies: np.ndarray | None  #: None if they are kept


class Merged(NamedTuple):
    """The result of agglomerating again."""

    bodies: np.ndarray
    merge: MergeSettings


class Recomputed(NamedTuple):
    """New superpixels, and how they lie on the old ones."""

    prepared: PreparedImage
    linked: LinkedInputs
    options: Options
    overlap: Overlap
    bodies: np.ndarray | None  #: those of a segmentation that was given anew


class Retrained(NamedTuple):
    """The superpixels of a new network, and how they lie on the old ones."""

    prepared: PreparedImage
    overlap: Overlap


Result = Learnt | CaughtUp | Merged | Recomputed | Retrained

#: A network is due when the answers and edits pass each of these, or the done bodies first pass
#: the last. It is taught by the preview, which must be worth learning from and have moved on.
_NETWORK_AT, _DONE_BODIES = (100, 250, 600, 1500), 10
#: Bits by which the bodies are coarser than the superpixels. Below that, most cells are in one
#: piece: the filters find their membranes, and a network would only move their borders.
_IN_PIECES = 0.5


@dataclass(eq=False)
class Job:
    """A slow step. ``kind`` is the name of the `Scheduler`'s method that made it.

    Once it has run, ``notes`` holds any sentences for the user.
    """

    kind: str
    serial: int
    compute: Callable[[Progress], Result]
    #: Whether the result still applies, given the history and the settings as they then are.
    applies: Callable[[History, Settings], bool]
    notes: list[str] = field(default_factory=list)
    result: Result | None = None
    #: Once it is set, a job that can stop early with a result does.
    hurry: Event = field(default_factory=Event)

    def run(self, progress: Progress = silent) -> "Job":
        self.result = self.compute(progress)
        return self


class Scheduler:
    """Says what is due, hands out jobs, and lets their results through unless they are stale.

    It reads the history and the settings that it is shown, and changes only its own ``schedule``.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._rounds: Rounds | None = None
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
        if traced or not any(learnt < count <= work for count in _NETWORK_AT):
            return traced
        sizes = history.graph.sizes[1:]
        joined = entropy(sizes, base=2) - entropy(np.bincount(history.bodies[1:], sizes), base=2)
        return bool(joined > _IN_PIECES)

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
        """A round that draws all the bodies anew, starting from those that are kept."""
        now = self._moment(history, replace(settings, keep_bodies=False))
        rounds, cursor = self._rounds_for(now), history.cursor

        def compute(progress: Progress) -> Learnt:
            apart = now.graph.apart(now.bodies)
            predictions, bodies = rounds.run(now, apart, progress)
            later = now._replace(predictions=predictions, bodies=bodies)
            return Learnt(*rounds.catch_up(later, lambda: False, progress), settings.merge, cursor)

        def applies(later: History, _: Settings) -> bool:
            return (
                later.graph is now.graph and later.cursor == cursor and later.bodies is now.bodies
            )

        return Job("lesson", next(self._serials), compute, applies)

    def round(self, history: History, settings: Settings) -> Job:
        """Fit the forest, propagate, rank the queries and agglomerate."""
        now, seen, still_holds = (
            self._moment(history, settings),
            history.cursor,
            _unchanged(history),
        )
        rounds = self._rounds_for(now)

        def compute(progress: Progress) -> Learnt:
            predictions, bodies = rounds.run(now, None, progress)
            return Learnt(
                predictions, None if settings.keep_bodies else bodies, settings.merge, seen
            )

        def applies(later: History, then: Settings) -> bool:
            same_learner = then.forest is settings.forest and then.learn == settings.learn
            return same_learner and then.keep_bodies == settings.keep_bodies and still_holds(later)

        return Job("round", next(self._serials), compute, applies)

    def catch_up(self, history: History, settings: Settings) -> Job:
        """In a large graph, score and merge what the last rounds have passed by."""
        now, still_holds, hurry = self._moment(history, settings), _unchanged(history), Event()
        rounds = self._rounds_for(now)

        def compute(progress: Progress) -> CaughtUp:
            predictions, bodies = rounds.catch_up(now, hurry.is_set, progress)
            return CaughtUp(predictions, None if settings.keep_bodies else bodies)

        def applies(later: History, then: Settings) -> bool:
            alike = (then.merge, then.keep_bodies) == (settings.merge, settings.keep_bodies)
            return alike and still_holds(later) and later.predictions is now.predictions

        return Job("catch up", next(self._serials), compute, applies, hurry=hurry)

    def preview(self, history: History, settings: Settings) -> Job:
        """Agglomerate with the present threshold and method, on the last round's forest."""
        now, still_holds, notes = self._moment(history, settings), _unchanged(history), list[str]()

        def compute(progress: Progress) -> Merged:
            return Merged(merge_again(now, notes, progress), settings.merge)

        def applies(later: History, then: Settings) -> bool:
            same = later.predictions is now.predictions
            return still_holds(later) and same and not then.keep_bodies

        return Job("preview", next(self._serials), compute, applies, notes)

    def _moment(self, history: History, settings: Settings) -> Moment:
        return Moment.of(history, settings, self.schedule.seen)

    def _rounds_for(self, now: Moment) -> Rounds:
        rounds = self._rounds
        if not rounds or rounds.graph is not now.graph or rounds.settings != now.settings.learn:
            rounds = self._rounds = Rounds(now.graph, now.settings.learn)
        return rounds

    def recompute(
        self, history: History, settings: Settings, inputs: Inputs, changes: Mapping[str, Any]
    ) -> Job:
        """Make superpixels and graph anew on the same image, with some inputs changed."""
        check_roles(changes, COMPANIONS)
        require_in_memory(history.prepared, "New superpixels need")
        old, options = history.prepared, settings.options
        given = {**inputs.without(["probabilities"] * bool(options.membrane_model)), **changes}
        new_bodies = changes.get("segmentation") is not None

        def compute(progress: Progress) -> Recomputed:
            opened = open_inputs(**given, options=options)
            recipe, unused = _kept_recipe(old, inputs, opened, settings.forest is not None)
            new, linked = prepare_linked(
                opened, options, recipe, settings.learn.seed, progress, unused
            )
            bodies = given_bodies(new, linked.inputs["segmentation"]) if new_bodies else None
            return Recomputed(
                new, linked, replace(options, membrane_model=None), Overlap.of(new, old), bodies
            )

        return Job("recompute", next(self._serials), compute, lambda *_: True)

    def network(self, history: History, settings: Settings, inputs: Inputs) -> Job:
        """Train a network on the work so far, and make superpixels from its membranes."""
        require_in_memory(history.prepared, "A network needs")
        require_torch()
        old, told = history.prepared, history.constraints.implied(history.graph.edges)
        preview = Preview(history.bodies, history.predictions.scores, told)

        def compute(progress: Progress) -> Retrained:
            new = retrain(old, inputs, settings.options, preview, settings.learn.seed, progress)
            return Retrained(new, Overlap.of(new, old))

        return Job("network", next(self._serials), compute, lambda later, _: later is history)


def require_in_memory(prepared: PreparedImage, needs: str) -> None:
    if prepared.store:
        raise InputError(
            f"{needs} the image in memory, and this project works in blocks. Do that on a region, "
            "apply its model to the whole volume, and import these answers there."
        )


def _kept_recipe(
    old: PreparedImage, before: Inputs, now: Inputs, has_model: bool
) -> tuple[Recipe | None, list[str]]:
    """The recipe that new superpixels must follow, if any, and the inputs that it replaces."""
    sources = [role for role in now if role in MEMBRANE_SOURCES]
    if old.recipe.source == "network" and _sources(now) == _sources(before):
        return old.recipe, sources  # a network stands in for its source until that is changed
    # A loaded model may have brought a predictor, whose own input is not here, or a scale.
    borrowed = old.recipe.predictor is not None and not sources
    return old.recipe if borrowed or (old.rescaled and has_model) else None, []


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
