"""What the window needs of a session beyond its public methods. All of it is internal."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ..agglomeration import find_mitochondria
from ..errors import InputError
from ..graph import Graph
from ..pipeline import Model, Scene
from .carry import Carried
from .decisions import DIFFERENT, Decision, counted
from .edits import Edit
from .inputs import Sources
from .jobs import Jobs
from .project import Project, State, resolved
from .queries import Queries
from .settings import MODES, Schedule
from .store import ProjectError, is_project
from .work import Work


class Events:
    """Emitted on the thread that made the change, once the change is on disk."""

    #: ``core.bodies`` is another table, or the done bodies have changed.
    bodies = Signal()
    #: ``core.queries.current`` may be another.
    query = Signal()
    #: A decision was made, undone or redone; with a sentence for the user.
    history = Signal(str)
    #: A round has ended: ``core.work.beliefs`` is new.
    round = Signal()
    #: The superpixels have changed: read ``core.scene`` again. ``bodies`` is of the new length.
    scene = Signal()
    #: ``core.settings`` has changed, so a job may be due.
    settings = Signal()
    #: Saving has failed, with the message for the user; or it works again, with "".
    saving = Signal(str)


class Core:
    """Applies each change to the work, saves it, and only then tells the listeners.

    It may be built on one thread and used on another, but on one at a time.

    Attributes
    ----------
    work
        The history, ``ledger`` (``done``, ``finished``) and ``beliefs`` (``remaining``,
        ``expected_errors``, ``scores``, ``forest``). Read only.
    queries, jobs, events, settings
        See their classes.
    sources
        ``sources.volumes`` holds the inputs by role, as volumes.
    save_error
        Why the latest changes are in memory only; None while all is on disk.
    """

    def __init__(self, state: State, project: Project | None) -> None:
        self.work, self.sources, self.settings = state.work, state.sources, state.settings
        self.project = project
        self.events = Events()
        self.queries = Queries(self)
        self.jobs = Jobs(self)
        self.queries.shown, self.jobs.schedule = state.shown, state.schedule
        self.save_error: str | None = None
        self.closed = False
        #: Within ``save_alongside``, whether there is something to save; otherwise None.
        self._owed: bool | None = None

    @property
    def scene(self) -> Scene:
        return self.work.scene

    @property
    def graph(self) -> Graph:
        return self.work.graph

    @property
    def bodies(self) -> np.ndarray:
        """``uint32[n + 1]``; the preview is ``bodies[scene.labels]``.

        A body keeps its label from round to round, so the label can serve as its colour. The array
        is never written to: each change makes a new one.
        """
        return self.work.bodies

    @property
    def can_undo(self) -> bool:
        return self.work.cursor > 0

    @property
    def can_redo(self) -> bool:
        return self.work.cursor < len(self.work.entries)

    @property
    def carried(self) -> Carried:
        """How many answers separate two of the present superpixels; ``str`` gives a sentence."""
        return Carried.of(self.work)

    def mitochondria(self) -> np.ndarray:
        """For each node, whether it counts as a mitochondrion."""
        return find_mitochondria(self.graph, self.work.ledger.constraints())

    def commit(self, edit: Edit) -> str:
        """Make an edit that has just been planned. Return what to tell the user."""
        self.require_open()
        graph = self.graph
        overruled = self.work.do(edit.decision, edit.bodies)
        text = f"{edit.decision.text}.{self._overruling(overruled)}"
        return self._follow(edit.decision, graph, text, undone=False)

    def undo(self) -> str | None:
        """Undo the latest decision. Return what to tell the user; None if there was none."""
        self.require_open()
        if not self.can_undo:
            return None
        graph = self.graph
        decision = self.work.undo()
        return self._follow(decision, graph, f"Undone: {decision.text}.", undone=True)

    def redo(self) -> str | None:
        """The reverse of ``undo``."""
        self.require_open()
        if not self.can_redo:
            return None
        graph = self.graph
        decision = self.work.redo()
        return self._follow(decision, graph, f"Redone: {decision.text}.", undone=False)

    def configure(self, **changes: Any) -> None:
        """Change ``merge``, ``learn``, ``mode`` or ``window``. A job may fall due."""
        self.require_open()
        before, after = self.settings, replace(self.settings, **changes)
        if after.mode not in MODES:
            raise InputError(f"The mode must be one of {', '.join(MODES)}, not {after.mode!r}.")
        self.settings = replace(after, window=json.loads(json.dumps(after.window)))
        if after.learn != before.learn or after.forest is not before.forest:
            self.jobs.schedule = replace(self.jobs.schedule, seen=None)
        if after.mode != before.mode:
            self.queries.shown = None
            if after.mode == "review" and self.jobs.unseen:
                self.jobs.schedule = replace(self.jobs.schedule, seen=None)
        self.save()
        self.events.settings.emit()
        if after.mode != before.mode:
            self.events.query.emit()

    def use_model(self, model: Model | None) -> None:
        """Preview with a model's forest and threshold; with None, learn from the answers."""
        if model is None:
            self.configure(forest=None)
        else:
            if model.recipe.ndim != self.scene.ndim:
                raise InputError(
                    f"The model is for {model.recipe.ndim}-D images, but this one is "
                    f"{self.scene.ndim}-D. Choose another model, or train one here."
                )
            model.check(self.graph)
            self.configure(forest=model.forest, merge=model.merge)

    def replace_work(self, work: Work, sources: Sources) -> None:
        """Go on with the same history on other superpixels."""
        self.work, self.sources = work, sources
        self.jobs.schedule = Schedule()
        self.queries.forget()
        self._announce(str(self.carried), new_scene=True)

    def state(self) -> State:
        return State(self.work, self.sources, self.settings, self.jobs.schedule, self.queries.shown)

    def save(self) -> None:
        """Write what has changed. If that fails, say so and go on in memory."""
        if self._owed is not None:
            self._owed = True
        elif self.project:
            self._report(_try_saving(self.project, self.state()))

    @contextmanager
    def save_alongside(self, meanwhile: Callable[[], object]) -> Iterator[None]:
        """Save the block's changes at its end, and call ``meanwhile`` while the disk works.

        The block's events come before the save, so nothing may be drawn until it has ended.
        ``meanwhile`` is always called, on this thread. It may read the query, but decide nothing.
        """
        outer, self._owed = self._owed, False
        try:
            yield
        finally:
            owed, self._owed = self._owed, outer
            if owed and self.project and not self.closed:
                with ThreadPoolExecutor(1) as writer:
                    saving = writer.submit(_try_saving, self.project, self.state())
                    try:
                        meanwhile()
                    finally:
                        self._report(saving.result())
            else:
                meanwhile()

    def save_as(self, path: Path, overwrite: bool) -> None:
        """Write the whole project to a new file, and go on in that one."""
        self.require_open()
        previous = self.project
        if previous and previous.path == resolved(path):
            if not previous.path.exists():
                previous.start_over()
            previous.save(self.state())
        else:
            if os.path.lexists(resolved(path)) and not is_project(resolved(path)):
                raise ProjectError(f"{path} exists and is not a project. Choose another name.")
            project = Project(path, exists=overwrite)
            try:
                project.save(self.state())
            except BaseException:
                project.close()
                raise
            self.project = project
            if previous:
                previous.close(delete=previous.unnamed)
        self._report(None)

    def close(self, discard: bool = False) -> None:
        if self.closed:
            return
        worthless = not self.work.entries and "scribbles" not in self.sources.volumes
        if project := self.project:
            delete = project.unnamed and (discard or worthless)
            if not delete:
                self._report(_try_saving(project, self.state()))
            if self.save_error and not (discard or delete):
                raise ProjectError(self.save_error)
            project.close(delete=delete)
        self.closed = True

    def require_open(self) -> None:
        if self.closed:
            raise ProjectError("The session is closed. Open the project again to go on.")

    def _report(self, error: str | None) -> None:
        if error != self.save_error:
            self.save_error = error
            if error and not len(self.events.saving):
                warnings.warn(error, RuntimeWarning, stacklevel=2)
            self.events.saving.emit(error or "")

    def _follow(self, decision: Decision, graph: Graph, text: str, undone: bool) -> str:
        new_scene, schedule = self.graph is not graph, self.jobs.schedule
        if new_scene:
            self.queries.forget()
        self.queries.follow(decision, undone)
        if schedule.seen is not None and schedule.seen > self.work.cursor:
            # The last round has learned from a decision that is now undone.
            schedule = replace(schedule, seen=self.work.cursor if decision.kind == "note" else None)
        if new_scene or decision.kind == "mitochondrion":
            schedule = replace(schedule, seen=None)
        self.jobs.schedule = schedule
        self._announce(text, new_scene)
        return text

    def _announce(self, text: str, new_scene: bool) -> None:
        self.save()
        if new_scene:
            self.events.scene.emit()
        self.events.bodies.emit()
        self.events.history.emit(text)
        self.events.query.emit()

    def _overruling(self, rows: np.ndarray) -> str:
        if not len(rows):
            return ""
        ledger = self.work.ledger
        first, second = self.work.ids[ledger.nodes[rows[-1]]]
        said = "different cells" if ledger.verdicts[rows[-1]] == DIFFERENT else "the same cell"
        others = f", and {counted(len(rows) - 1, 'other')}" if len(rows) > 1 else ""
        return f" That overrules the earlier decision that {first} and {second} are {said}{others}."


def _try_saving(project: Project, state: State) -> str | None:
    """Save, or else return what to tell the user."""
    try:
        project.save(state)
    except ProjectError as error:
        return f"{error} The work is kept in memory: save the project somewhere else."
    return None
