"""The open session, the workers that serve it, and what the user is told."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.notifications import notification_manager, show_warning
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QOpenGLWidget

from .._work import Progress, TooSlow, must_not_wait
from ..errors import ActiveEdgeError, InputError, ProjectError
from ..messages import message_of
from ..session import ADAPT, CATCH_UP, PREVIEW, ROUND, SUFFIX, Engine, Job
from .canvas.layers import CanvasLayers, clear_left_results
from .canvas.transform import WorldTransform
from .layer_inputs import layer_showing
from .wording import in_window_words
from .workers import Lane, in_background

#: Milliseconds without a change before plots and tables catch up with it.
SETTLE_TIME = 250


class Controller(QObject):
    """Holds the engine for all the steps, and runs the jobs that fall due.

    However many events a decision causes, listeners get one ``changed``, and later one ``settled``.
    """

    #: A session has started or ended, or has new superpixels.
    opened = Signal()
    changed = Signal()
    settled = Signal()
    #: A decision was made, undone or redone.
    decided = Signal()
    #: A stroke on this labels layer was made, undone or redone.
    painted = Signal(object)
    #: A message and its kind: "hint", "news", "good" or "problem".
    told = Signal(str, str)

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        #: napari's OpenGL widget, once the panel is docked.
        self.gl_widget: QOpenGLWidget | None = None
        self._engine: Engine | None = None
        self.canvas: CanvasLayers | None = None
        #: Steps that the user started and waits for; rounds; and changes of the threshold.
        self.tasks, self.rounds, self.previews = Lane(), Lane(), Lane()
        #: The lane that adapts the network, so that the rounds need not wait for that.
        self.adapting = Lane()
        #: Further lanes that must end before the session does.
        self.helpers: list[Lane] = []
        self._quiet: list[Lane] = [self.adapting]
        self._measuring = self.helper(quiet=True)
        self._put_off: dict[Callable[[], object], None] = {}
        #: After a job has failed or was cancelled, none starts until the user does something.
        self.paused = False
        #: Stops the job that brings the rest of a large graph up to date.
        self._hurry: Callable[[], None] | None = None
        self._delays: list[QTimer] = []
        self._chores: list[Callable[[], object]] = []
        self._next_chore = self.delay(0, self._do_chore)
        self._flush = self.delay(0, self.flush)
        self._contrast = self.delay(SETTLE_TIME, self._keep_contrast)
        self._settle = timer(self, SETTLE_TIME, self.settled.emit)
        for lane in (self.tasks, self.rounds, self.previews, self.adapting):
            lane.failed.connect(self.report)
            lane.busy_changed.connect(self.touch)
        for lane in (self.rounds, self.previews, self.adapting):
            lane.failed.connect(self.pause)

    @property
    def is_open(self) -> bool:
        return self._engine is not None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            raise InputError("Nothing is open yet. Choose an image in the first step.")
        return self._engine

    @property
    def lanes(self) -> list[Lane]:
        """All lanes, in the order in which the user cares for their progress."""
        return [self.tasks, *self.helpers, self.rounds, self.previews]

    @property
    def idle(self) -> bool:
        """Whether no job is running or about to start."""
        waiting = any(delay.isActive() for delay in self._delays)
        return not (waiting or any(lane.busy for lane in (*self.lanes, *self._quiet)))

    def delay(self, milliseconds: int, run: Callable[[], None]) -> QTimer:
        """A `timer` for work that is put off, and dropped if the panel closes first."""
        self._delays.append(timer(self, milliseconds, run))
        return self._delays[-1]

    def later(self, chore: Callable[[], object]) -> None:
        """Give a chore its own turn of the event loop. napari is slow to add or remove a layer."""
        self._chores.append(chore)
        self._next_chore.start()

    def _do_chore(self) -> None:
        if len(self._chores) > 1:
            self._next_chore.start()
        self._chores.pop(0)()

    def helper(self, *, quiet: bool = False) -> Lane:
        """A further lane. A ``quiet`` one shows no progress, because the user has not asked."""
        lane = Lane()
        lane.failed.connect(self.report)
        (self._quiet if quiet else self.helpers).append(lane)
        return lane

    def tell(self, text: str | None, kind: str = "hint") -> None:
        self.told.emit(in_window_words(text or ""), kind)

    def report(self, error: Exception) -> None:
        if isinstance(error, ActiveEdgeError | OSError):
            self.tell(message_of(error), "problem")
        elif isinstance(error, MemoryError):
            self.tell("The memory is full. Work on a region of the image (Image step).", "problem")
        else:
            self.tell(f"Something went wrong: {error!r}. Your decisions are kept.", "problem")
            notification_manager.receive_error(type(error), error, error.__traceback__)

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for and show the outcome at once, or say why it cannot be done."""
        try:
            action()
        except (ActiveEdgeError, OSError, MemoryError) as error:
            self.report(error)
        self.flush()

    def promptly(self, action: Callable[[], object]) -> None:
        """Do something now or, if that needs a huge body measured, once a worker has done so."""

        def resume(_: object) -> None:
            actions, self._put_off = self._put_off, {}
            for action in actions:
                self.attempt(partial(self.promptly, action))

        token = must_not_wait.set(True)
        try:
            action()
        except TooSlow as slow:
            measure, self._put_off[action] = slow.args[0], None
            self._measuring.submit(lambda progress: measure(), resume)
        finally:
            must_not_wait.reset(token)

    def decide(self, action: Callable[[], object]) -> None:
        """Like `attempt`, but prepare the next view while the decision is being saved.

        Nothing is drawn until both have ended, because drawing takes a turn of the event loop.
        """
        if self._engine is None:
            self.attempt(action)
            return
        try:
            self.engine.project.save_alongside(action, self.flush)
        except (ActiveEdgeError, MemoryError) as error:
            self.report(error)

    def run(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        discard: Callable[[Any], object] | None = None,
    ) -> None:
        """Start a long step, with progress and a way to cancel it."""
        if self.tasks.busy:
            raise InputError("Another step is still running. Wait for it, or cancel it.")
        self.tell("")
        self.tasks.submit(work, done, discard)

    def read(self, read: Callable[[], Any], use: Callable[[Any], str]) -> None:
        """`run` a step that reads a file, and tell what ``use`` says about its result."""
        work = partial(_announced, "Reading", lambda progress: read())
        self.run(work, lambda found: self.tell(use(found)))

    def write(self, path: str, work: Callable[[Progress], object]) -> None:
        """`run` a step that writes a file, and say when it is saved."""

        def tell_saved(_: object) -> None:
            self.tell(f"Saved {path}", "good")

        # A cancel may come too late.
        self.run(partial(_announced, "Writing", work), tell_saved, tell_saved)

    def remember(self, **view: Any) -> None:
        """Keep something about the window in the project."""
        window = self.engine.settings.window
        if window | view != window:
            self.engine.editor.configure(window=window | view)

    def attach(
        self, engine: Engine, transform: WorldTransform, image_layer: Layer | None, **view: Any
    ) -> None:
        """Show a session in place of the one that is open."""
        try:
            self.detach()
        except ProjectError:
            engine.project.close()
            raise
        self._engine = engine
        events = engine.events
        for event in (events.bodies, events.query, events.round, events.settings, events.saving):
            event.connect(self.touch)
        events.settings.connect(self._resume)
        events.history.connect(self._on_history)
        events.superpixels.connect(self._on_superpixels)
        engine.queries.by_eye = True
        clear_left_results(self.viewer, str(engine.project.path))
        self._draw(transform, image_layer, **view)

    def move_to(self, transform: WorldTransform, image_layer: Layer | None) -> None:
        """Show the open session with another voxel size, if ``transform`` has one."""
        if self.canvas and not np.allclose(
            self.canvas.transform.spacing, transform.spacing, atol=0
        ):
            self.canvas.close()
            self._draw(transform, image_layer)

    def _draw(self, transform: WorldTransform, image_layer: Layer | None, **view: Any) -> None:
        engine = self.engine
        if engine.prepared.storage.on_disk:  # The store is shown, not the user's layer.
            image_layer = None
        elif image_layer is None:
            image_layer = layer_showing(self.viewer.layers, engine.inputs.image, transform)
        self.canvas = CanvasLayers(
            self.viewer, transform, engine, image_layer, self.gl_widget, self.later
        )
        self.canvas.backdrop.on_contrast = self._contrast.start
        self.remember(placement=transform.to_json(), contrast=self.canvas.backdrop.contrast, **view)
        self.opened.emit()
        self.touch()

    def _keep_contrast(self) -> None:
        if self.canvas is not None:
            self.remember(contrast=self.canvas.backdrop.contrast)

    def detach(self) -> None:
        """Close the session, unless that would lose work which could not be saved."""
        if self._engine is None or self.canvas is None:
            return
        self._keep_contrast()
        self._engine.project.close()
        self.rounds.cancel()
        self.previews.cancel()
        self.adapting.cancel()
        canvas, self._engine, self.canvas = self.canvas, None, None
        canvas.close()
        self.opened.emit()

    def shut_down(self) -> None:
        """Stop every worker and release the project."""
        if self.canvas is not None and not self.engine.project.closed:
            self.canvas.backdrop.release()
            self._keep_contrast()
        for delay in (*self._delays, self._settle):
            delay.stop()
        self.blockSignals(True)
        for lane in (*self.lanes, *self._quiet):
            lane.close()
        engine, self._engine, self.canvas, self.gl_widget = self._engine, None, None, None
        if engine is None:
            return
        try:
            engine.project.close()
        except ProjectError:
            rescue = Path(tempfile.mkdtemp(prefix="activeedge-")) / f"rescued{SUFFIX}"
            engine.project.save_as(rescue, overwrite=False)
            engine.project.close()
            show_warning(f"The project could not be saved in its place. It is now at {rescue}.")

    def cancel(self) -> None:
        """Stop what the progress bar shows."""
        if lane := next((lane for lane in (self.tasks, *self.helpers) if lane.busy), None):
            lane.cancel()
            self.tell("Cancelled.")
        else:
            self.pause()
            self.tell("Learning is paused until your next answer or edit.")

    def pause(self) -> None:
        self.paused = True
        self.rounds.cancel()
        self.previews.cancel()
        self.adapting.cancel()

    def touch(self) -> None:
        """Note that something has changed."""
        self._flush.start()

    def flush(self) -> None:
        self._flush.stop()
        self._start_due_jobs()
        self.changed.emit()
        self._flush.stop()
        self._settle.start()

    def _start_due_jobs(self) -> None:
        if self._engine is None or self.paused:
            return
        jobs = self.engine.jobs
        due = jobs.due
        # Two lanes, so that the threshold slider never waits for a round.
        if PREVIEW in due and not self.previews.busy:
            self.previews.submit(jobs.preview().run, self._finish_preview)
        if ADAPT in due and not self.adapting.busy:
            self.adapting.submit(in_background(jobs.adapt().run), self._finish_adapting)
        if self.rounds.busy:
            if self._hurry and CATCH_UP not in due:
                self._hurry()
        elif ROUND in due:
            self.start_round()
        elif CATCH_UP in due and not self.previews.busy:
            job = jobs.catch_up()
            self._hurry = job.hurry.set
            self.rounds.submit(in_background(job.run), jobs.finish)

    def start_round(self) -> None:
        engine = self.engine
        if self._hurry:
            self._hurry()
        self._hurry = None
        self.rounds.submit(in_background(engine.jobs.round().run), engine.jobs.finish)

    def _finish_preview(self, job: Job) -> None:
        if self.engine.jobs.finish(job) and job.notes:
            self.tell(" ".join(job.notes), "news")

    def _finish_adapting(self, job: Job) -> None:
        if self.engine.jobs.finish(job):
            self.tell("The network has adapted to your tissue.", "news")

    def _resume(self) -> None:
        self.paused = False

    def _on_history(self, text: str) -> None:
        self.paused = False
        self.tell(text)
        self.decided.emit()

    def _on_superpixels(self) -> None:
        if self.canvas is not None:
            renewed = self.canvas.labels is not self.engine.prepared.labels
            self.canvas.follow(self.engine.prepared)
            if renewed:
                self.opened.emit()


def _announced(step: str, work: Callable[[Progress], Any], progress: Progress) -> Any:
    progress(step, 0, 1)
    return work(progress)


def timer(parent: QObject, milliseconds: int, run: Callable[[], None]) -> QTimer:
    """A timer that runs something once, however often it is started meanwhile."""
    made = QTimer(parent)
    made.setSingleShot(True)
    made.setInterval(milliseconds)
    made.timeout.connect(run)
    return made
