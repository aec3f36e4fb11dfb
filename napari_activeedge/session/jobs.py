"""The slow steps, each split in three so that a worker can run the middle one::

    job = engine.jobs.round()  # main thread: holds on to the present state, which never changes
    job.run(progress)  # any thread: touches nothing but the job, and returns it
    engine.jobs.finish(job)  # main thread: False if the result has become stale

Decisions made in between hold in the result. A job that failed or was cancelled is just dropped.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from threading import Event
from typing import Any

import numpy as np

from .._work import Progress, silent
from ..pipeline import Options, check_roles, default_merge
from ..registry import COMPANIONS
from . import scheduler
from .editing import edits
from .editing.answering import has_reversed
from .editing.bodies import Change, inherit_labels
from .editing.edits import Edit
from .editing.history import History
from .editing.predictions import Predictions
from .editing.remap import given_bodies
from .project.state import State
from .recomputing import adapt_network, recompute, train_network
from .rounds import Moment, Rounds, merge_again
from .scheduler import ADAPT, CATCH_UP, PREVIEW, ROUND
from .work import Transition, Work


@dataclass(eq=False)
class Job:
    """A slow step. Once it has run, ``notes`` holds any sentences for the user."""

    kind: str
    #: Does the slow part, and returns the transition that applies its result to a later state.
    compute: Callable[[Progress], Transition]
    #: Whether the result still applies to a later state.
    applies: Callable[[State], bool]
    notes: list[str] = field(default_factory=list)
    result: Transition | None = None
    #: Set it to ask a job to stop early, with the result that it has so far.
    hurry: Event = field(default_factory=Event)
    serial: int = field(default_factory=count(1).__next__)  #: higher for each later job

    def run(self, progress: Progress = silent) -> "Job":
        self.result = self.compute(progress)
        return self


class Jobs:
    """Creates jobs, and applies their results unless those are stale."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._rounds: Rounds | None = None
        self._latest: dict[str, int] = {}
        #: What the latest round did to the bodies; None if it was not allowed to change them.
        self.last_change: Change | None = None

    @property
    def due(self) -> list[str]:
        """The kinds of job to `start` now. Ask after each event, and whenever a job has ended."""
        return [] if self._work.project.closed else scheduler.due(self._work.state)

    @property
    def unseen(self) -> int:
        """The answers and edits that the last round has not learned from."""
        return scheduler.unseen(self._work.state)

    @property
    def is_behind(self) -> bool:
        """Whether some bodies of a large graph have yet to see the latest round's forest."""
        return self._work.state.history.predictions.is_behind

    @property
    def network_due(self) -> bool:
        return scheduler.network_due(self._work.state.history)

    @property
    def can_adapt(self) -> bool:
        return scheduler.can_adapt(self._work.state)

    @property
    def model_is_outdated(self) -> bool:
        """Whether a round is needed before the model reflects every decision."""
        return not self._work.project.closed and bool(self.unseen or ROUND in self.due)

    def start(self, kind: str) -> Job:
        ways = {
            PREVIEW: self.preview,
            ROUND: self.round,
            CATCH_UP: self.catch_up,
            ADAPT: self.adapt,
        }
        return ways[kind]()

    def run(self, job: Job, progress: Progress = silent) -> None:
        """Run a job on this thread, and take its result."""
        self._work.project.require_open()
        try:
            job.run(progress)
        except BaseException:
            self._rounds = None  # Its caches may be half written.
            raise
        self.finish(job)

    def run_due(self, progress: Progress = silent) -> None:
        """Run the jobs that are due, as a script does before each query. Catching up can wait."""
        while kinds := [kind for kind in self.due if kind != CATCH_UP]:
            self.run(self.start(kinds[0]), progress)

    def finish(self, job: Job) -> bool:
        """Take the result of a job that has run. Return False if it was stale and is dropped."""
        result, job.result, before = job.result, None, self._work.state
        overtaken = job.serial < self._latest.get(job.kind, 0)
        if result is None or overtaken or self._work.project.closed or not job.applies(before):
            return False
        self._latest[job.kind] = job.serial
        self._work.step(result)
        if job.kind == ROUND:
            self._work.events.round.emit()
        return True

    def round(self) -> Job:
        """Fit the forest, propagate, rank the queries and agglomerate."""
        began = self._work.state
        now, rounds = self._moment(began)
        settings, seen = began.settings, began.history.cursor

        def compute(progress: Progress) -> Transition:
            predictions, bodies = rounds.run(now, progress)

            def take(state: State) -> tuple[State, None]:
                fresh = state.schedule.token is began.schedule.token
                merge = settings.merge if settings.merge == state.settings.merge else None
                schedule = replace(state.schedule, seen=seen if fresh else None, merge=merge)
                redraws = merge is not None and not settings.keep_bodies
                history = _redrawn(state, predictions, bodies if redraws else None)
                self.last_change = None
                if redraws and seen:
                    before = state.history.bodies
                    self.last_change = Change.between(before, history.bodies, history.graph.sizes)
                return replace(state, history=history, schedule=schedule), None

            return take

        def applies(state: State) -> bool:
            then = state.settings
            same_learner = then.forest is settings.forest and then.learn == settings.learn
            kept_alike = then.keep_bodies == settings.keep_bodies
            # The round's bodies would bring back a change that a confirmation has since reversed.
            fits = same_learner and kept_alike and _goes_on_from(state.history, began.history)
            return fits and not has_reversed(state.history, seen)

        return Job(ROUND, compute, applies)

    def catch_up(self) -> Job:
        """In a large graph, score and merge the bodies that the last rounds have left out."""
        began, hurry = self._work.state, Event()
        now, rounds = self._moment(began)
        settings, before = began.settings, now.history.predictions

        def compute(progress: Progress) -> Transition:
            predictions, bodies = rounds.catch_up(now, before, hurry.is_set, progress)
            shown = None if settings.keep_bodies else bodies
            return lambda state: (replace(state, history=_redrawn(state, predictions, shown)), None)

        def applies(state: State) -> bool:
            then = state.settings
            alike = (then.merge, then.keep_bodies) == (settings.merge, settings.keep_bodies)
            return alike and _has_same_round(state.history, began.history)

        return Job(CATCH_UP, compute, applies, hurry=hurry)

    def preview(self) -> Job:
        """Agglomerate with the present threshold and method, on the last round's forest."""
        began, notes = self._work.state, list[str]()
        now = self._moment(began)[0]

        def compute(progress: Progress) -> Transition:
            bodies = merge_again(now, notes, progress)

            def take(state: State) -> tuple[State, None]:
                history = _redrawn(state, state.history.predictions, bodies)
                schedule = replace(state.schedule, merge=began.settings.merge)
                self.last_change = None
                return replace(state, history=history, schedule=schedule), None

            return take

        def applies(state: State) -> bool:
            return not state.settings.keep_bodies and _has_same_round(state.history, began.history)

        return Job(PREVIEW, compute, applies, notes)

    def plan_learning(self) -> Callable[[Progress], Callable[[], Edit | None]]:
        """For a worker: a round that redraws all the bodies, even if rounds may not change them.

        The round changes nothing. Call its result to get the edit, or None if that is outdated.
        """
        began = self._work.state
        settings = replace(began.settings, keep_bodies=False)
        now, rounds = self._moment(replace(began, settings=settings))

        def compute(progress: Progress) -> Callable[[], Edit | None]:
            predictions, bodies = rounds.run(now, progress, redraws=True)
            constraints = now.history.constraints.in_force(predictions.background)
            later = now._replace(bodies=bodies, constraints=constraints)
            bodies = rounds.catch_up(later, predictions, lambda: False, progress)[1]

            def propose() -> Edit | None:
                history = self._work.state.history
                same = history.cursor == began.history.cursor and history.bodies is now.bodies
                if not same or history.graph is not rounds.graph:
                    return None
                return edits.learn(history, bodies, predictions.background)

            return propose

        return compute

    def plan_first_bodies(self) -> Callable[[Progress], np.ndarray]:
        """For a worker: the body of each present node in the preview before any decision.

        That is the given segmentation, or else the result of the prior with the default settings.
        A body takes the label, and so the colour, of the present body that it overlaps most.
        """
        state = self._work.state
        history, rounds = state.history, self._moment(state)[1]

        def compute(progress: Progress) -> np.ndarray:
            prepared, inputs = history.prepared, state.linked.inputs
            if "segmentation" in inputs:
                return given_bodies(replace(prepared, notes=[]), inputs["segmentation"])
            first = rounds.first_bodies(default_merge(prepared), progress)
            uncut = first[history.effects.uncut_nodes()]
            return inherit_labels(history.graph, history.bodies, uncut)

        return compute

    def recompute(
        self, options: Options | None = None, inputs: Mapping[str, Any] | None = None
    ) -> Job:
        """New superpixels. An input that is left out stays as it is, and None removes it."""
        began, changes = self._work.state, dict(inputs or {})
        check_roles(changes, COMPANIONS)
        began.history.prepared.storage.require_recompute("New superpixels need")
        options = options or began.settings.options
        compute = partial(recompute, began, options, changes, self._work.path.parent)
        return Job("recompute", compute, self._on_these_superpixels())

    def network(self) -> Job:
        """New superpixels from a network that learns from the work so far."""
        compute = partial(train_network, self._work.state, self._work.path.parent)
        return Job("network", compute, self._on_these_superpixels())

    def adapt(self) -> Job:
        """Tune the built-in network on the preview. The superpixels and the bodies stay."""
        began = self._work.state
        storage, version = began.history.prepared.storage, began.history.prepared.storage.version

        def applies(state: State) -> bool:
            uncut = state.history.graph is began.history.graph and storage.version == version
            return uncut and scheduler.can_adapt(state)

        return Job(ADAPT, partial(adapt_network, began), applies)

    def _on_these_superpixels(self) -> Callable[[State], bool]:
        storage = self._work.state.history.prepared.storage
        return lambda state: state.history.prepared.storage is storage

    def _moment(self, state: State) -> tuple[Moment, Rounds]:
        state = state.forgetting_undone()
        graph, learn, rounds = state.history.graph, state.settings.learn, self._rounds
        if not rounds or rounds.graph is not graph or rounds.settings != learn:
            rounds = self._rounds = Rounds(graph, learn)
        return Moment.of(state.history, state.settings, state.schedule.seen), rounds


def _redrawn(state: State, predictions: Predictions, bodies: np.ndarray | None) -> History:
    """The history with a job's results. Bodies inherit their labels from those on show."""
    history = replace(state.history, predictions=predictions)
    if bodies is None:
        return history.showing(history.bodies)
    same_settings = state.schedule.merge == state.settings.merge
    bodies = inherit_labels(history.graph, history.bodies, bodies)
    return history.redrawn(bodies, same_settings=same_settings)


def _goes_on_from(later: History, earlier: History) -> bool:
    """Whether the graph is the same, and nothing that was in force has been undone."""
    last = earlier.cursor - 1
    if later.graph is not earlier.graph or later.cursor < earlier.cursor:
        return False
    return last < 0 or later.entries[last].decision is earlier.entries[last].decision


def _has_same_round(later: History, earlier: History) -> bool:
    return later.predictions is earlier.predictions and _goes_on_from(later, earlier)
