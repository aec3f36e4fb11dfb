"""The one object that commits a change to the user's work, saves it, and tells the listeners."""

import json
import os
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from psygnal import Signal

from .._work import Progress, silent
from ..agglomeration import find_mitochondria
from ..errors import InputError, ProjectError
from ..graph import Graph, feature_names
from ..learning import should_stop
from ..pipeline import Inputs, Model, Options, PreparedImage, doubt_result
from ..registry import ROLES
from . import exports
from .answer_files import read_answers
from .boundary_views import BoundaryView, boundary_near
from .editing import edits
from .editing.anchors import as_voxels
from .editing.bodies import inherit_labels
from .editing.changes import Change
from .editing.decisions import Decision
from .editing.edits import Edit
from .editing.predictions import Predictions
from .editing.remap import Carried, Region, carry_over
from .measures import Measures, estimate_measures, measure
from .project.save import Project, State, resolved, store_of
from .project.snapshots import other_side, take_snapshot
from .project.sqlite import is_project
from .query_queue import Query, QueryQueue, Situation
from .rounds import is_behind
from .scheduler import CaughtUp, Job, Learnt, Recomputed, Retrained, Scheduler
from .settings import MODES, Settings
from .tables import BodyTable, plan_body_table


class Events:
    """Emitted on the thread that made the change: after the save, except in `save_alongside`."""

    #: ``bodies`` is another table, or the done bodies have changed.
    bodies = Signal()
    #: ``query`` may be another.
    query = Signal()
    #: A decision was made, undone or redone; with a sentence for the user.
    history = Signal(str)
    #: A round has ended: ``predictions`` is new.
    round = Signal()
    #: The superpixels have changed: read ``prepared`` again. ``bodies`` is of the new length.
    superpixels = Signal()
    #: ``settings`` has changed, so a job may be due.
    settings = Signal()
    #: Saving has failed, with the message for the user; or it works again, with "".
    saving = Signal(str)


class Engine:
    """What the window and `Session` drive. Superpixels are named by their nodes here.

    It may be built on one thread and used on another, but on one at a time. A method that makes a
    decision returns what to tell the user.

    Attributes
    ----------
    save_error
        Why the latest changes are in memory only; None while all is on disk.
    by_eye
        Whether a person answers. Boundaries that the volume's edge cuts off are then put back.
    last_change
        What the latest round did to the bodies; None if it was not allowed to change them.
    """

    def __init__(self, state: State) -> None:
        self._history, self._linked, self._settings = state.history, state.linked, state.settings
        self._scheduler, self._queue = Scheduler(state.schedule), QueryQueue(state.shown)
        self._project: Project | None = None
        self._scratch: TemporaryDirectory | None = None
        self.events = Events()
        self.save_error: str | None = None
        self.closed = self.by_eye = False
        self.last_change: Change | None = None
        self._measured: tuple[weakref.ref[Graph], Measures] | None = None
        #: Within ``save_alongside``, whether there is something to save; otherwise None.
        self._owed: bool | None = None

    # The work as it stands

    @property
    def inputs(self) -> Inputs:
        return self._linked.inputs

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def prepared(self) -> PreparedImage:
        return self._history.prepared

    @property
    def graph(self) -> Graph:
        return self._history.graph

    @property
    def predictions(self) -> Predictions:
        return self._history.predictions

    @property
    def bodies(self) -> np.ndarray:
        """``uint32[n + 1]``; the preview is ``bodies[prepared.labels]``.

        A body keeps its label from round to round, so the label can serve as its colour. The array
        is never written to: each change makes a new one. What is not a cell has the label 0.
        """
        return self._history.cells

    @property
    def done(self) -> np.ndarray:
        """For each node, whether its body is marked as done."""
        return (self._history.constraints.finished > 0) & (self.bodies > 0)

    def answered(self) -> tuple[np.ndarray, np.ndarray]:
        """The node pairs that were called the same cell, and those called different cells."""
        constraints = self._history.constraints.in_force()
        return constraints.same, constraints.different

    @property
    def answers(self) -> int:
        return self._history.answers

    @property
    def carried(self) -> Carried:
        """How many answers separate two of the present superpixels; ``str`` gives a sentence."""
        return Carried.of(self._history)

    def mitochondria(self) -> np.ndarray:
        """For each node, whether it counts as a mitochondrion."""
        return find_mitochondria(self.graph, self._history.constraints.in_force())

    def warnings(self) -> list[str]:
        """Sentences for the user, if the bodies on show are unlikely to be right."""
        return doubt_result(self.graph, self._history.bodies, self.prepared.separate_slices)

    def body_table(self) -> BodyTable:
        return self.plan_body_table()()

    def plan_body_table(self) -> Callable[[], BodyTable]:
        """A function for a worker, which gives the table of the bodies as they are now."""
        return plan_body_table(self._history)

    @property
    def measures(self) -> Measures | None:
        """Those of the present superpixels, once the result of `plan_measures` has been called."""
        known = self._measured
        return known[1] if known and known[0]() is self.graph else None

    def plan_measures(self, rough: bool = False) -> Callable[[Progress], Measures]:
        """A function for a worker. It reads the voxels, unless it has or ``rough`` will do."""
        history, prepared, known = self._history, self.prepared, self.measures
        corner, version = self.inputs.image.corner, history.version
        padded = not {"superpixels", "segmentation"} & self.inputs.keys()

        def run(progress: Progress) -> Measures:
            found = known or (estimate_measures(prepared, corner) if rough else None)
            if found is None or (found.rough and not rough):
                found = measure(
                    prepared, corner, padded, progress, lambda: history.version != version
                )
            self._measured = weakref.ref(prepared.graph), found
            return found

        return run

    def model(self) -> Model:
        """The recipe, the latest round's forest and the merge settings."""
        if self.predictions.forest is None:
            raise InputError("There is no model yet. It takes a round on superpixels that touch.")
        return Model(self.prepared.recipe, self.predictions.forest, self._settings.merge)

    def as_region(self, corner: tuple[int, ...]) -> Region:
        """The work so far, for `create_engine` on a volume in which it starts at ``corner``."""
        return Region.of(self._history, corner)

    def plan_export(self, path: str | os.PathLike, what: str) -> Callable[..., None]:
        """Check the name and note the work as it is now. A worker may call the result."""
        return exports.plan_export(self._history, self.inputs, path, what, self.plan_measures())

    # Queries

    @property
    def query(self) -> Query | None:
        """The query to show; None if nothing is left, or nothing until the next round."""
        return self._queue.current(self._situation())

    @property
    def learner_errors(self) -> np.ndarray:
        """``bool[k, 2]``: for each training query, were the forest and the propagation wrong?"""
        return self._history.errors

    @property
    def can_stop(self) -> bool:
        """Whether the stopping rule says that further training answers will add little."""
        return should_stop(self.learner_errors)

    def upcoming(self, count: int) -> list[Query]:
        return self._queue.upcoming(self._situation(), count)

    def view(self, query: Query) -> BoundaryView:
        return self.plan_view(query)()

    def plan_view(self, query: Query) -> Callable[[], BoundaryView]:
        """`view` for a worker. It is then at hand, unless the superpixels have changed."""
        return self._queue.plan_view(self.prepared, query)

    def earlier_answer(self, query: Query) -> bool | None:
        return self._history.constraints.verdict(query.nodes)

    def ask_near(self, position: object, axis: int = 0, radius: int = 20) -> Query | None:
        """Show the boundary nearest a click in its slice across ``axis``, if there is one."""
        voxel = as_voxels(self.prepared, [position])[0]
        if (boundary := boundary_near(self.prepared, voxel, axis, radius)) is None:
            return None
        self._queue.show_clicked(self.graph.edges[boundary])
        self.events.query.emit()
        return self.query

    def dismiss(self) -> None:
        """Go back to the queue without answering a boundary that was clicked."""
        self._queue.dismiss()
        self.events.query.emit()

    # Decisions; `edits` describes them

    def answer(self, true: bool | None, near: tuple[int, ...] | None = None) -> str:
        return self.commit(self._queue.answer(self._situation(), true, near))

    def answer_pair(self, nodes: tuple[int, int], true: bool | None) -> str:
        return self.commit(edits.answer(self._history, nodes, true))

    def import_answers(self, path: str | os.PathLike) -> str:
        return self.commit(Edit(read_answers(self.prepared, Path(path), self.inputs.image.corner)))

    def merge(self, first: int, second: int) -> str:
        return self.commit(edits.merge(self._history, first, second))

    def detach(self, node: int) -> str:
        return self.commit(edits.detach(self._history, node))

    def paint(self, stroke: np.ndarray, label: int) -> str:
        return self.commit(edits.paint(self._history, stroke, label))

    def mark_done(self, node: int, done: bool) -> str:
        return self.commit(edits.mark_done(self._history, node, done))

    def mark_outside(self, nodes: np.ndarray, outside: bool) -> str:
        return self.commit(edits.mark_outside(self._history, nodes, outside))

    def mark_mitochondrion(self, node: int, is_one: bool) -> str:
        return self.commit(edits.mark_mitochondrion(self._history, node, is_one))

    def annotate(self, node: int, note: str) -> str:
        return self.commit(edits.annotate(self._history, node, note))

    def plan_split(self, first: np.ndarray, second: np.ndarray) -> Edit:
        return edits.split(self._history, first, second)

    def plan_cut(self, first: np.ndarray, second: np.ndarray) -> Edit:
        return edits.cut(self._history, first, second)

    def plan_lesson(self, job: Job) -> Edit | None:
        """What a `lesson_job` that has run would do; None if the work has changed meanwhile."""
        result = job.result
        if not isinstance(result, Learnt) or result.bodies is None:
            return None
        fresh = job.applies(self._history, self._settings)
        return edits.learn(self._history, result.bodies) if fresh else None

    def commit(self, edit: Edit) -> str:
        """Make an edit that has just been planned."""
        self._require_open()
        graph = self.graph
        overruled = self._history.do(edit.decision, edit.bodies)
        text = f"{edit.decision.text}.{self._history.overruling(overruled)}"
        return self._follow(edit.decision, graph, text, undone=False)

    @property
    def can_undo(self) -> bool:
        return self._history.cursor > 0

    def undo(self) -> str | None:
        """Undo the latest decision. Return None if there was none."""
        self._require_open()
        if not self.can_undo:
            return None
        if self._history.entries[self._history.cursor - 1].snapshot:
            return self._cross_network(self._history.cursor - 1, "Undone")
        graph = self.graph
        decision = self._history.undo()
        return self._follow(decision, graph, f"Undone: {decision.text}.", undone=True)

    def redo(self) -> str | None:
        """The reverse of ``undo``."""
        self._require_open()
        if self._history.cursor == len(self._history.entries):
            return None
        if self._history.entries[self._history.cursor].snapshot:
            return self._cross_network(self._history.cursor, "Redone")
        graph = self.graph
        decision = self._history.redo()
        return self._follow(decision, graph, f"Redone: {decision.text}.", undone=False)

    def _cross_network(self, position: int, verb: str) -> str:
        state = other_side(self._state(), position, self.path)
        self._history, self._settings = state.history, state.settings
        self._scheduler.schedule, self._queue = state.schedule, QueryQueue(state.shown)
        text = f"{verb}: {self._history.entries[position].decision.text}."
        self._announce(text, new_superpixels=True)
        return text

    def _follow(self, decision: Decision, graph: Graph, text: str, undone: bool) -> str:
        if new_superpixels := self.graph is not graph:
            self._queue.forget()
        self._queue.follow(self._situation(), decision, undone)
        if self._scheduler.follow(self._history, decision):
            self._history.predictions = replace(self.predictions, apart=None)
        if new_superpixels:
            self._scheduler.outdate_round()
        self._announce(text, new_superpixels)
        return text

    def _announce(self, text: str, new_superpixels: bool) -> None:
        self._save()
        if new_superpixels:
            self.events.superpixels.emit()
        self.events.bodies.emit()
        self.events.history.emit(text)
        self.events.query.emit()

    def _situation(self) -> Situation:
        seen = self._scheduler.schedule.seen or 0
        return Situation(self._history, self._settings.mode, seen, self.by_eye)

    # Settings and jobs

    def configure(self, **changes: Any) -> None:
        """Change ``merge``, ``learn``, ``mode``, ``keep_bodies`` or ``window``."""
        self._require_open()
        before, after = self._settings, replace(self._settings, **changes)
        if after.mode not in MODES:
            raise InputError(f"The mode must be one of {', '.join(MODES)}, not {after.mode!r}.")
        self._settings = replace(after, window=json.loads(json.dumps(after.window)))
        relearn = (after.learn, after.keep_bodies) != (before.learn, before.keep_bodies)
        if relearn or after.forest is not before.forest:
            self._scheduler.outdate_round()
        if after.mode != before.mode:
            self._queue.dismiss()
            if after.mode == "review" and self.unseen:
                self._scheduler.outdate_round()
        self._save()
        self.events.settings.emit()
        if after.mode != before.mode:
            self.events.query.emit()

    def use_model(self, model: Model | None) -> None:
        """Preview with a model's forest and threshold; with None, learn from the answers."""
        if model is None:
            self.configure(forest=None)
        else:
            if model.recipe.ndim != self.prepared.ndim:
                raise InputError(
                    f"The model is for {model.recipe.ndim}-D images, but this one is "
                    f"{self.prepared.ndim}-D. Choose another model, or train one here."
                )
            model.check(self.graph)
            self.configure(forest=model.forest, merge=model.merge, keep_bodies=False)

    @property
    def unseen(self) -> int:
        """The answers and edits that the last round has not learned from."""
        return self._scheduler.unseen(self._history)

    @property
    def round_due(self) -> bool:
        return self._scheduler.round_due(self._history, self._settings, lambda: self.upcoming(1))

    @property
    def preview_due(self) -> bool:
        return self._scheduler.preview_due(self._settings)

    def due_job(self) -> Job | None:
        """The job to run now, if any. Ask after each event, and whenever a job has finished."""
        if self.closed:
            return None
        if self.preview_due and self._scheduler.schedule.seen is not None:
            return self.preview_job()
        return self.round_job() if self.round_due else None

    def round_job(self) -> Job:
        return self._scheduler.round(self._history, self._settings)

    def lesson_job(self) -> Job:
        """Learn from all decisions without changing anything. `plan_lesson` takes the result."""
        return self._scheduler.lesson(self._history, self._settings)

    @property
    def is_behind(self) -> bool:
        """Whether some bodies of a large graph have yet to see the latest round's forest."""
        return is_behind(self.predictions)

    def catch_up_job(self) -> Job:
        return self._scheduler.catch_up(self._history, self._settings)

    def preview_job(self) -> Job:
        return self._scheduler.preview(self._history, self._settings)

    def recompute_job(self, options: Options | None = None, **changes: Any) -> Job:
        """New superpixels. An input that is left out stays as it is, and None removes it."""
        settings = replace(self._settings, options=options or self._settings.options)
        return self._scheduler.recompute(self._history, settings, self.inputs, changes)

    @property
    def network_due(self) -> bool:
        return self._scheduler.network_due(self._history)

    def network_job(self) -> Job:
        """New superpixels from a network that learns from the work so far; one step of undo."""
        return self._scheduler.network(self._history, self._settings, self.inputs)

    def run(self, job: Job, progress: Progress = silent) -> None:
        """Run a job on this thread, and take its result."""
        self._require_open()
        self.finish(job.run(progress))

    def finish(self, job: Job) -> bool:
        """Take the result of a job that has run. Return False if it was stale and is dropped."""
        history, state = self._history, self._state()
        result = None if self.closed else self._scheduler.accept(job, history, self._settings)
        if isinstance(result, Recomputed):
            self._take_superpixels(result)
        elif isinstance(result, Retrained):
            self._take_network(result, state)
        elif result is not None:
            if isinstance(result, Learnt | CaughtUp):
                history.predictions = result.predictions
            before = history.bodies
            self.last_change = self.last_change if isinstance(result, CaughtUp) else None
            if result.bodies is not None:
                history.redraw(inherit_labels(history.graph, before, result.bodies))
                if isinstance(result, Learnt) and result.seen:
                    self.last_change = Change.between(before, history.bodies, history.graph.sizes)
            self._save()
            self.events.bodies.emit()
            if isinstance(result, Learnt):
                self.events.round.emit()
                self.events.query.emit()
        return result is not None

    def _take_superpixels(self, new: Recomputed) -> None:
        alike = feature_names(new.prepared.graph) == feature_names(self.graph)
        forest = self._settings.forest if alike else None
        self._history = carry_over(self._history, new.prepared, new.linked.signed, new.overlap)
        self._settings = replace(self._settings, options=new.options, forest=forest)
        if new.bodies is not None:
            self._history.show(new.bodies[self._history.uncut_nodes()])
            self._settings = replace(self._settings, keep_bodies=True)
        self._linked = new.linked
        self._queue.forget()
        self._announce(str(self.carried), new_superpixels=True)

    def _take_network(self, new: Retrained, before: State) -> None:
        snapshot = take_snapshot(before, before.history.cursor)
        history = carry_over(before.history, new.prepared, self._linked.signed, new.overlap, False)
        if before.history.prepared.recipe.source == "network":
            # A later network differs little, so the bodies know more than a fresh merging would.
            apart = history.graph.apart(history.bodies)
            merge = self._settings.merge
            history.predictions = replace(history.predictions, apart=apart, merge=merge)
        history.do(Decision("network", "Trained a network"))
        history.entries[-1] = replace(history.entries[-1], snapshot=snapshot)
        self._history, self._settings = history, replace(self._settings, forest=None)
        self._queue.forget()
        self._announce(f"Trained a network. {self.carried}", new_superpixels=True)

    # The project file

    @property
    def path(self) -> Path | None:
        """The project file; None if the work is in memory only."""
        return self._project.path if self._project else None

    @property
    def unnamed(self) -> bool:
        """Whether the project is an autosave in the recovery folder."""
        return bool(self._project and self._project.unnamed)

    def keep_in(self, project: Project, *, or_raise: bool = False) -> None:
        """Save to this project, now and after each change."""
        if or_raise:
            project.save(self._state())
        self._project = project
        self._save()

    def _state(self) -> State:
        schedule, shown = self._scheduler.schedule, self._queue.shown
        return State(self._history, self._linked, self._settings, schedule, shown)

    def _save(self) -> None:
        """Write what has changed. If that fails, say so and go on in memory."""
        if self._owed is not None:
            self._owed = True
        elif self._project:
            self._report(_try_saving(self._project, self._state()))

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
            if owed and self._project and not self.closed:
                with ThreadPoolExecutor(1) as writer:
                    saving = writer.submit(_try_saving, self._project, self._state())
                    try:
                        meanwhile()
                    finally:
                        self._report(saving.result())
            else:
                meanwhile()

    def save_as(self, path: Path, overwrite: bool) -> None:
        """Write the whole project to a new file, and go on in that one."""
        self._require_open()
        previous = self._project
        if previous and previous.path == resolved(path):
            if not previous.path.exists():
                previous.start_over()
            previous.save(self._state())
        else:
            if os.path.lexists(resolved(path)) and not is_project(resolved(path)):
                raise ProjectError(f"{path} exists and is not a project. Choose another name.")
            project = Project(path, exists=overwrite)
            try:
                project.save(self._state())
            except BaseException:
                project.close()
                raise
            self._project = project
            if previous:
                previous.close(delete=previous.unnamed)
        self._report(None)

    def plan_save_as(self, path: Path) -> Callable[[Progress], None]:
        """A function for a worker, which does the slow part of `save_as` ahead of it."""
        store, folder = self.prepared.store, store_of(resolved(path))
        return lambda progress: store.copy_to(folder, progress) if store else None

    def keep_store_until_closed(self) -> None:
        """For work in blocks that has no project: move its store to a temporary folder."""
        self._scratch = TemporaryDirectory(prefix="activeedge-", ignore_cleanup_errors=True)
        self.prepared.store.move_to(Path(self._scratch.name, "store"))

    def close(self, discard: bool = False) -> None:
        if self.closed:
            return
        worthless = not (self._history.entries or any(ROLES[role].painted for role in self.inputs))
        worthless &= not (self._settings.window.get("strokes") or self.prepared.store)
        if project := self._project:
            delete = project.unnamed and (discard or worthless)
            if not delete:
                self._report(_try_saving(project, self._state()))
            if self.save_error and not (discard or delete):
                raise ProjectError(self.save_error)
            project.close(delete=delete)
        if self._scratch:
            self._scratch.cleanup()
        self.closed = True

    def _require_open(self) -> None:
        if self.closed:
            raise ProjectError("The session is closed. Open the project again to go on.")

    def _report(self, error: str | None) -> None:
        if error != self.save_error:
            self.save_error = error
            if error and not len(self.events.saving):
                warnings.warn(error, RuntimeWarning, stacklevel=2)
            self.events.saving.emit(error or "")


def _try_saving(project: Project, state: State) -> str | None:
    """Save, or else return what to tell the user."""
    try:
        project.save(state)
    except ProjectError as error:
        return f"{error} The work is kept in memory: save the project somewhere else."
    return None
