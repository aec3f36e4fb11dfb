"""The slow steps, each split in three so that a worker can run the middle one::

    job = core.jobs.due()        # main thread: a snapshot, which costs next to nothing
    job.run(progress)            # any thread: touches nothing but the job, and returns it
    core.jobs.finish(job)        # main thread: False if the result has become stale

Decisions made in between hold in the result. A job that failed or was cancelled is just dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from .._work import Progress, silent
from ..agglomeration import agglomerate
from ..graph import Graph, feature_names
from ..learning import History, Learner, LearnSettings, Round
from ..pipeline import Options, Scene
from .beliefs import Beliefs
from .bodies import inherit_labels
from .carry import carry_over, parents_of
from .inputs import ROLES, Sources, check_roles, prepare_sources
from .settings import Schedule

if TYPE_CHECKING:
    from .core import Core


@dataclass(eq=False)
class Job:
    """A slow step. ``kind`` is "round", "preview" or "recompute".

    Once it has run, ``notes`` holds any sentences for the user.
    """

    kind: str
    _compute: Callable[[Progress], Any]
    _adopt: Callable[[Any], bool]
    notes: list[str] = field(default_factory=list)
    _result: Any = None

    def run(self, progress: Progress = silent) -> "Job":
        self._result = self._compute(progress)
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


class Jobs:
    """Says what is due, hands out jobs, and takes their results unless newer ones are in."""

    def __init__(self, core: "Core") -> None:
        self._core = core
        self._learner: _SharedLearner | None = None
        self._serials = count(1)
        self._latest = {"round": 0, "preview": 0, "recompute": 0}
        self.schedule = Schedule()

    @property
    def unseen(self) -> int:
        """The answers and edits that the last round has not learned from."""
        work = self._core.work
        since = (entry.decision for entry in work.entries[self.schedule.seen : work.cursor])
        return sum(decision.answers or bool(len(decision.pairs)) for decision in since)

    @property
    def round_due(self) -> bool:
        """True after a batch of decisions, once the queue has run dry, or if it is outdated."""
        core = self._core
        guided, mode = core.work.beliefs.guided, core.settings.mode
        if self.schedule.seen is None or (mode != "review" and guided != (mode == "guided")):
            return True
        if self.schedule.seen == core.work.cursor:
            return False
        return self.unseen >= core.settings.learn.batch or not core.queries.upcoming(1)

    @property
    def preview_due(self) -> bool:
        """True while the bodies on show were made with another threshold or method."""
        return self.schedule.merge != self._core.settings.merge

    def due(self) -> Job | None:
        """The job to run now, if any. Ask after each event, and whenever a job has finished."""
        if self._core.closed:
            return None
        if self.preview_due and self.schedule.seen is not None:
            return self.preview()
        return self.round() if self.round_due else None

    def finish(self, job: Job) -> bool:
        """Take the result of a job that has run. Return False if it was stale and is dropped."""
        result, job._result = job._result, None
        return result is not None and not self._core.closed and job._adopt(result)

    def round(self) -> Job:
        """Fit the forest, propagate, rank the queries and agglomerate."""
        core, serial = self._core, next(self._serials)
        work, settings = core.work, core.settings
        graph, seen, guided = work.graph, work.cursor, settings.mode == "guided"
        shared = self._learner
        if not shared or shared.graph is not graph or shared.settings != settings.learn:
            shared = self._learner = _SharedLearner(graph, settings.learn)
        constraints, skip = work.ledger.constraints(), graph.find(work.ledger.unsure())
        queried, true = work.ledger.queried()
        still_holds = self._snapshot()

        def compute(progress: Progress) -> Round:
            asked = graph.find(queried)
            return shared.run_round(
                constraints,
                settings.merge,
                skip=skip[skip >= 0],
                history=History(asked[asked >= 0], true[asked >= 0]),
                guided=guided,
                forest=settings.forest,
                progress=progress,
            )

        def adopt(outcome: Round) -> bool:
            now = core.settings
            same_learner = now.forest is settings.forest and now.learn == settings.learn
            if not (still_holds() and same_learner and self._claim("round", serial)):
                return False
            work.beliefs = Beliefs.of_round(graph, outcome, guided)
            # If the threshold has moved meanwhile, its preview is newer than these bodies.
            current = now.merge == settings.merge
            self.schedule = Schedule(seen, settings.merge if current else None)
            self._show(outcome.bodies if current else None)
            core.events.round.emit()
            core.events.query.emit()
            return True

        return Job("round", compute, adopt)

    def preview(self) -> Job:
        """Agglomerate with the present threshold and method, on the last round's forest."""
        core, serial = self._core, next(self._serials)
        graph, beliefs, merge = core.work.graph, core.work.beliefs, core.settings.merge
        constraints, still_holds = core.work.ledger.constraints(), self._snapshot()
        notes: list[str] = []

        def compute(progress: Progress) -> np.ndarray:
            progress("Agglomerating", 0, 1)
            scores = None if beliefs.forest is None else beliefs.scores
            return agglomerate(
                graph, beliefs.forest, merge, constraints, scores=scores, notes=notes
            )

        def adopt(bodies: np.ndarray) -> bool:
            if not (still_holds() and core.work.beliefs is beliefs):
                return False
            if not self._claim("preview", serial):
                return False
            self.schedule = replace(self.schedule, merge=merge)
            self._show(bodies)
            return True

        return Job("preview", compute, adopt, notes)

    def recompute(self, *, options: Options | None = None, **inputs: Any) -> Job:
        """Make superpixels and graph anew on the same image, and carry the decisions over.

        ``inputs`` are any of superpixels, probabilities, scribbles and mask. One that is left out
        stays as it is, and None removes it. ``core.carried`` then tells what became of the answers.
        """
        core, serial = self._core, next(self._serials)
        options = options or core.settings.options
        check_roles(inputs, [role for role in ROLES if role != "image"])
        given, old, seed = core.sources.volumes | inputs, core.scene, core.settings.learn.seed
        # A loaded model may have brought a pixel classifier, whose scribbles are not here.
        borrowed = old.recipe.pixels is not None and not {"scribbles", "probabilities"} & set(given)

        def compute(progress: Progress) -> tuple[Scene, Sources, np.ndarray]:
            recipe = old.recipe if borrowed else None
            scene, sources = prepare_sources(given, options, recipe, seed, progress)
            return scene, sources, parents_of(scene, old)

        def adopt(result: tuple[Scene, Sources, np.ndarray]) -> bool:
            if not self._claim("recompute", serial):
                return False
            scene, sources, parents = result
            alike = feature_names(scene.graph) == feature_names(old.graph)
            now = core.settings
            core.settings = replace(now, options=options, forest=now.forest if alike else None)
            core.replace_work(carry_over(core.work, scene, sources.signed, parents), sources)
            return True

        return Job("recompute", compute, adopt)

    def _snapshot(self) -> Callable[[], bool]:
        """A test of whether the graph is still this one, and nothing in force now was undone."""
        core = self._core
        graph, cursor = core.work.graph, core.work.cursor
        last = core.work.entries[max(cursor - 1, 0) : cursor]

        def still_holds() -> bool:
            work = core.work
            kept = work.cursor >= cursor and work.entries[max(cursor - 1, 0) : cursor] == last
            return kept and work.graph is graph

        return still_holds

    def _claim(self, kind: str, serial: int) -> bool:
        self._latest[kind] = max(self._latest[kind], serial)
        return self._latest[kind] == serial

    def _show(self, bodies: np.ndarray | None) -> None:
        work = self._core.work
        if bodies is not None:
            work.show(inherit_labels(work.graph, work.bodies, bodies))
        self._core.save()
        self._core.events.bodies.emit()
