"""The panel: five steps over one session."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QApplication,
    QMainWindow,
    QMessageBox,
    QOpenGLWidget,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from .controller import Controller
from .controls import STYLE, Page
from .display import Display
from .export_step import ExportStep
from .history import History
from .image_step import ImageStep
from .keys import KEYS, Keys
from .pointer import Pointer
from .projects import Projects
from .proofread_step import ProofreadStep
from .status import RecoveryBanner, StatusStrip
from .superpixel_step import SuperpixelStep
from .tools import HINTS, Tools
from .train_step import TrainStep
from .truth import Truth

STEPS = ("image", "superpixels", "train", "proofread", "export")
WIDTH = 340


class ActiveEdgeWidget(QWidget):
    """Segment neurons by answering yes/no questions."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari's proxy wraps all that it returns, which breaks the identity of layers.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.controller = controller = Controller(viewer)
        self.tools = Tools(controller)
        self.display = Display(controller, self.tools)
        self.history = History(controller, self.tools)
        self.truth = Truth(controller)
        self.keys = Keys()
        self._pointer = Pointer(controller, self.tools, self.display)
        self._actions = self._define_actions()
        self._build()
        for name, (_, applies) in self._actions.items():
            if name in KEYS:
                self.keys.bind(name, self.action(name), applies)

        events = viewer.layers.events
        listeners = [
            *((e, self._on_layers) for e in (events.inserted, events.removed, events.renamed)),
            *((e, self._on_view) for e in (viewer.dims.events.point, viewer.dims.events.order)),
            (events.removing, self._before_removal),
            (viewer.dims.events.ndisplay, self._on_ndisplay),
        ]
        for event, listener in listeners:
            event.connect(listener)
        controller.opened.connect(self._on_opened)
        controller.changed.connect(self._refresh)
        controller.settled.connect(self._catch_up)
        # Not a method: it must also run when Qt has already destroyed the widget.
        self.shut_down = partial(_shut_down, controller, listeners, self._pointer, self.history)
        self.destroyed.connect(lambda _=None, end=self.shut_down: end())
        if application := QApplication.instance():
            application.aboutToQuit.connect(controller.shut_down)
        self._window: QWidget | None = None
        self._on_layers()
        self._on_opened()
        controller.flush()

    def _build(self) -> None:
        controller, display, action = self.controller, self.display, self.action
        self.image_step = ImageStep(controller, action)
        self.superpixel_step = SuperpixelStep(
            controller, self.image_step.selection, action("start")
        )
        self.projects = Projects(
            self, controller, self.image_step, self.superpixel_step, self.go_to
        )
        self.train_step = TrainStep(controller, display, self.truth, action)
        self.proofread_step = ProofreadStep(controller, display, self.tools, self.truth, action)
        self.export_step = ExportStep(controller, self.projects)
        self.pages: dict[str, Page] = {
            "image": self.image_step,
            "superpixels": self.superpixel_step,
            "train": self.train_step,
            "proofread": self.proofread_step,
            "export": self.export_step,
        }
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for name, page in self.pages.items():
            self.tabs.addTab(page, name.capitalize())
        self.recovery = RecoveryBanner(controller, self.projects.open)
        self.status = StatusStrip(controller, action("save_as"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(2)
        layout.addWidget(self.recovery)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.status)
        self.setStyleSheet(STYLE)
        self.setMinimumWidth(WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.tabs.currentChanged.connect(lambda: controller.attempt(self._on_step))
        self.train_step.threshold.sliderReleased.connect(self.setFocus)
        self.image_step.image_replaced.connect(self.superpixel_step.strokes.forget)
        self.image_step.edited.connect(self.superpixel_step.invalidate)

    def _define_actions(self) -> dict[str, tuple[Callable[[], object], Callable[[], bool]]]:
        """What each button and key does, and when its key is ours rather than napari's."""
        tools, display = self.tools, self.display

        def always() -> bool:
            return True

        def asked() -> bool:
            return display.asking

        def working() -> bool:
            return display.step in STEPS[2:]

        def proofreading() -> bool:
            return display.step == "proofread"

        actions = {name: (partial(self._choose, name), proofreading) for name in HINTS}
        return actions | {
            "true": (partial(self._answer, True), asked),
            "false": (partial(self._answer, False), asked),
            "unsure": (partial(self._answer, None), asked),
            "undo": (self.history.undo, lambda: self.history.in_use),
            "redo": (self.history.redo, lambda: self.history.in_use),
            "hide": (display.toggle_bare, working),
            "turn": (display.next_plane, working),
            "overview": (display.toggle_overview, working),
            "done": (tools.toggle_done, proofreading),
            "isolate": (display.toggle_isolated, proofreading),
            "hide_done": (display.toggle_hide_done, proofreading),
            "3d": (display.toggle_3d, proofreading),
            "confirm": (tools.confirm, lambda: bool(tools.strokes)),
            "cancel": (self._cancel, self._can_cancel),
            "go_on": (self._go_on, always),
            "start": (self._make_superpixels, always),
            "with_model": (lambda: self.projects.start_with_model(), always),
            "open": (lambda: self.projects.choose_and_open(), always),
            "save_as": (lambda: self.projects.save_as(), always),
            "proofread": (partial(self.go_to, "proofread"), always),
        }

    def action(self, name: str) -> Callable[[], None]:
        run = self.controller.decide if name in KEYS else self.controller.attempt
        return lambda: run(self._actions[name][0])

    def go_to(self, step: str) -> None:
        self.tabs.setCurrentIndex(STEPS.index(step))

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def _go_on(self) -> None:
        if "superpixels" in self.image_step.selection().volumes:
            self.projects.start()
        else:
            self.go_to("superpixels")

    def _make_superpixels(self) -> None:
        self.image_step.pickers["superpixels"].value = None
        self.projects.start()

    def _answer(self, true: bool | None) -> None:
        # Only what is on screen is answered, never a query that has yet to be drawn.
        query, shot, queries = self.display.query, self.display.shot, self.controller.core.queries
        if query is not None and shot is not None and query == queries.current:
            queries.answer(true, near=shot.centre)
        else:
            self.display.overview = False

    def _choose(self, tool: str) -> None:
        if self.display.step == "train" and self.tools.name == tool:
            tool = "ask"
        self.tools.choose(tool)
        self.controller.tell(HINTS[tool] if self.display.step == "train" else "")

    def _can_cancel(self) -> bool:
        query, active = self.display.query, self.viewer.layers.selection.active
        by_hand = self.tools.name != "ask"
        ours = active is None or active.mode == "pan_zoom"
        return ours and (by_hand or (query is not None and query.mode == "click"))

    def _cancel(self) -> None:
        if self.display.asking:
            self.controller.core.queries.dismiss()
        elif self.display.step == "train":
            self._choose("ask")
        elif self.tools.pending or self.tools.name == "select":
            self.tools.reset()
        else:
            self.tools.choose("select")

    def _on_step(self) -> None:
        self.pages[self.display.step].leave()
        self.display.enter(STEPS[self.tabs.currentIndex()])
        self.controller.tell("")
        self.setFocus()  # from here, the arrow keys reach napari and change the slice
        self.pages[self.display.step].enter()

    def _on_opened(self) -> None:
        started = self.controller.session is not None
        if not started and self.display.step in STEPS[2:]:
            self.go_to("image")
        for index in range(2, len(STEPS)):
            self.tabs.setTabEnabled(index, started)
            self.tabs.setTabToolTip(index, "" if started else "Start from an image first")

    def _on_layers(self) -> None:
        self.image_step.refresh_layers()
        for picker in (self.superpixel_step.strokes.picker, self.truth.picker):
            picker.refresh(self.viewer.layers)

    def _before_removal(self) -> None:
        # napari frees a layer's buffers in whichever OpenGL context is current. Once the 3D view
        # has been used, doing so in another than the canvas's crashes a later frame under Mesa.
        if (canvas := self.controller.canvas) is not None:
            canvas.makeCurrent()

    def _on_view(self) -> None:
        self.superpixel_step.request()

    def _on_ndisplay(self) -> None:
        self.superpixel_step.request()
        self.controller.touch()

    def _refresh(self) -> None:
        self.display.update()
        self.pages[self.display.step].refresh()
        self.status.refresh()
        self.keys.update(self.isVisible())

    def _catch_up(self) -> None:
        self.pages[self.display.step].catch_up()
        self.display.prefetch()

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.ParentChange, QEvent.Type.Show):
            self._find_window()
            self.keys.update(self.isVisible())
        elif event.type() == QEvent.Type.Hide:
            self.keys.update(False)
        elif event.type() == QEvent.Type.Close:
            self._leave_window()
        return super().event(event)

    def _find_window(self) -> None:
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if window is not None and self._window is None:
            self._window = window
            self.controller.canvas = window.findChild(QOpenGLWidget)
            window.installEventFilter(self)
            self.keys.install(window)
        elif self.parentWidget() is None and self._window is not None:
            # napari takes a closed panel out of its dock, and stays open.
            self.superpixel_step.leave()
            if stage := self.controller.stage:
                stage.leave_result(self.controller.core.bodies)
            self._leave_window()

    def _leave_window(self) -> None:
        if self._window is not None:
            self._window.removeEventFilter(self)
            self._window = None
        self.keys.remove()
        self.shut_down()

    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        if not event.spontaneous():
            self._leave_window()
        elif not self._may_close():
            event.ignore()
            return True
        return False

    def _may_close(self) -> bool:
        session = self.controller.session
        if session is None or not session.core.save_error:
            return True
        buttons: Any = QMessageBox.StandardButton
        text = f"{session.core.save_error}\n\nSave it somewhere else now?"
        reply = QMessageBox.warning(
            self, "Not saved", text, buttons.Save | buttons.Discard | buttons.Cancel
        )
        if reply == buttons.Save:
            self.action("save_as")()
        return reply == buttons.Discard or not session.core.save_error


def _shut_down(controller: Controller, listeners: list, pointer: Pointer, history: History) -> None:
    if not listeners:
        return
    while listeners:
        event, listener = listeners.pop()
        event.disconnect(listener)
    pointer.close()
    history.close()
    with suppress(RuntimeError):  # at exit, Qt may have deleted the timers first
        controller.shut_down()
