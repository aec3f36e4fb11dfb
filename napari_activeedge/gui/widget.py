"""The panel: five steps over one session."""

from contextlib import suppress
from functools import partial
from typing import Any, Self, cast
from weakref import WeakValueDictionary

from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QApplication,
    QDockWidget,
    QMainWindow,
    QMessageBox,
    QOpenGLWidget,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..session import has_meshes
from .controller import Controller
from .interaction.actions import Actions
from .interaction.mouse import Mouse
from .keys import Keys, pass_on_arrows
from .steps.export import ExportStep
from .steps.image import ImageStep
from .steps.project_actions import ProjectActions
from .steps.proofread import ProofreadStep
from .steps.superpixels import SuperpixelStep
from .steps.train import TrainStep
from .views.arrangement import Arrangement
from .views.side_views import SideViews
from .widgets.controls import Page, style_for
from .widgets.dialogs import verbatim
from .widgets.pictures import PictureButton
from .widgets.status import RecoveryBanner, StatusStrip
from .widgets.truth_score import TruthScore

STEPS = ("image", "superpixels", "train", "proofread", "export")
WIDTH = 340
#: The events of a layer after which the image may no longer be what the canvas shows.
_MAY_HIDE = {"visible", "opacity", "blending", "data", "scale", "translate", "rotate", "affine"}
#: The open panel of each viewer, by the viewer's id.
_PANELS: "WeakValueDictionary[int, ActiveEdgeWidget]" = WeakValueDictionary()


def panel_of(viewer: Any) -> "ActiveEdgeWidget | None":
    return _PANELS.get(id(getattr(viewer, "__wrapped__", viewer)))


class ActiveEdgeWidget(QWidget):
    """Segment neurons by answering yes/no questions.

    A viewer has one panel. napari's menu and its API know it by two names, and each would open its
    own, so asking for another gives the same one, which moves to the new dock.
    """

    def __new__(cls, napari_viewer: Any) -> Self:
        return cast(Self, panel_of(napari_viewer)) or super().__new__(cls)

    def __init__(self, napari_viewer: Any) -> None:
        if panel_of(napari_viewer) is self:
            return
        super().__init__()
        self._window: QWidget | None = None
        self._dock: QWidget | None = None
        self._refreshing = False
        self._arrangement: Arrangement | None = None
        # napari's proxy wraps all that it returns, which breaks the identity of layers.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.controller = controller = Controller(viewer)
        self._actions = Actions(controller, self.go_to)
        self.tools, self.presenter = self._actions.tools, self._actions.presenter
        self.action = self._actions.slot
        self.truth = TruthScore(controller)
        self.keys = Keys()
        self.views = SideViews(controller, self.presenter, self.tools)
        self._mouse = Mouse(controller, self.tools, self.presenter)
        self._build()
        self._actions.by_name |= {
            "hide": self._hide,
            "go_on": self._go_on,
            "start": self._make_superpixels,
            "with_model": self.projects.start_with_model,
            "open": self.projects.choose_and_open,
            "open_path": self.projects.open,
            "save_as": self.projects.save_as,
            "proofread": partial(self.go_to, "proofread"),
        }
        pass_on_arrows(self, viewer.dims)

        events = viewer.layers.events
        listeners = [
            *((e, self._on_layers) for e in (events.inserted, events.removed, events.renamed)),
            *((e, self._on_view) for e in (viewer.dims.events.point, viewer.dims.events.order)),
            (events.reordered, self._on_view),
            (events, self._on_layer_event),
            (events, self._actions.undo_stack.on_layer_event),
            (viewer.events.theme, self._on_theme),
            (events.removing, self._before_removal),
            (viewer.dims.events.ndisplay, self._on_view),
        ]
        for event, listener in listeners:
            event.connect(listener)
        controller.opened.connect(self._on_opened)
        controller.changed.connect(partial(controller.promptly, self._refresh))
        controller.settled.connect(partial(controller.promptly, self._catch_up))
        # Not a method: it must also run when Qt has already destroyed the widget.
        self.shut_down = partial(_shut_down, controller, listeners, self._mouse)
        self.destroyed.connect(lambda _=None, end=self.shut_down: end())
        if application := QApplication.instance():
            application.aboutToQuit.connect(controller.shut_down)
        _PANELS[id(viewer)] = self
        self._on_layers()
        self._on_opened()
        controller.flush()

    def _build(self) -> None:
        controller, action = self.controller, self.action
        self.image_step = ImageStep(controller, action)
        self.superpixel_step = SuperpixelStep(
            controller, self.image_step.selection, action("start")
        )
        self.projects = ProjectActions(
            self, controller, self.image_step, self.superpixel_step, self.go_to
        )
        self.train_step = TrainStep(self._actions, self.truth)
        picture = partial(PictureButton, controller, self.tools, lambda: self.views.solid.angle)
        self.proofread_step = ProofreadStep(self._actions, self.truth, picture())
        self.export_step = ExportStep(controller, self.projects, self.tools, picture())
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
        self.recovery = RecoveryBanner(controller, action("open_path"))
        self.status = StatusStrip(controller, action("save_as"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(2)
        layout.addWidget(self.recovery)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.status)
        self._on_theme()
        self.setMinimumWidth(WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.tabs.currentChanged.connect(lambda: controller.attempt(self._on_step))
        self.train_step.threshold.sliderReleased.connect(self.setFocus)
        self.image_step.image_replaced.connect(self.superpixel_step.scribbles.forget)
        self.image_step.edited.connect(self.superpixel_step.invalidate)

    def go_to(self, step: str) -> None:
        self.tabs.setCurrentIndex(STEPS.index(step))

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def _go_on(self) -> None:
        given = {"superpixels", "segmentation"} & self.image_step.selection().volumes.keys()
        if given or self.image_step.in_blocks:
            self.projects.start()
        else:
            self.go_to("superpixels")

    def _make_superpixels(self) -> None:
        self.image_step.pickers["superpixels"].value = None
        self.projects.start()

    def _hide(self) -> None:
        if self.presenter.step == "superpixels":
            self.superpixel_step.toggle_bare()
        else:
            self.presenter.toggle_bare()

    def _on_step(self) -> None:
        self.pages[self.presenter.step].leave()
        self.presenter.enter(STEPS[self.tabs.currentIndex()])
        self.controller.tell("")
        self.setFocus()  # from here, the arrow keys reach napari and change the slice
        if self.presenter.step == "superpixels":
            self.image_step.show_chosen()
        elif self.presenter.step == "train":
            self.proofread_step.release()
        self.pages[self.presenter.step].enter()

    def _on_opened(self) -> None:
        started = self.controller.is_open
        if not started and self.presenter.step in STEPS[2:]:
            self.go_to("image")
        for index in range(2, len(STEPS)):
            self.tabs.setTabEnabled(index, started)
            self.tabs.setTabToolTip(index, "" if started else "Start from an image first")

    def _on_layers(self) -> None:
        self.image_step.refresh_layers()
        self._on_view()
        for picker in (self.superpixel_step.scribbles.picker, self.truth.picker):
            picker.refresh(self.viewer.layers)

    def _before_removal(self) -> None:
        # napari frees a layer's buffers in whichever OpenGL context is current. Once the 3D view
        # has been used, doing so in another than the canvas's crashes a later frame under Mesa.
        if (gl_widget := self.controller.gl_widget) is not None:
            gl_widget.makeCurrent()

    def _on_view(self) -> None:
        self.superpixel_step.request()
        if not self._refreshing and self.presenter.editing:
            self.controller.touch()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in _MAY_HIDE and self.presenter.editing:
            self._on_view()

    def _on_theme(self) -> None:
        self.setStyleSheet(style_for(self.viewer.theme))

    def _refresh(self) -> None:
        self._refreshing = True
        try:
            self.presenter.follow_tool()
            self._arrange()
            self.presenter.update()
        finally:
            self._refreshing = False
        self.views.refresh()
        self.pages[self.presenter.step].refresh()
        self.status.refresh()
        self._update_keys()

    def _update_keys(self) -> None:
        self.keys.enable(self._actions.with_live_keys() if self.isVisible() else ())

    def _arrange(self) -> None:
        if self._arrangement is None:
            return
        presenter, tools = self.presenter, self.tools
        engine = self.controller.engine if self.controller.is_open else None
        working = engine is not None and presenter.editing and has_meshes(engine.prepared)
        # A tool that is taken up for one click between two questions leaves all in its place.
        questions = working and (presenter.asking or tools.between_queries)
        solid = working and presenter.in_3d and presenter.step == "proofread"
        views = not (presenter.overview or tools.name == "cut") if questions else solid
        camera = self.viewer.scene.camera
        zoom, centre = camera.zoom, camera.center
        if self._arrangement.set(views, questions or solid) and self.controller.is_open:
            camera.zoom, camera.center = zoom, centre
            presenter.reframe()

    def _catch_up(self) -> None:
        self.pages[self.presenter.step].catch_up()
        self.presenter.prefetch()
        self.views.catch_up()

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.ParentChange, QEvent.Type.Show):
            self._find_window()
            self._update_keys()
        elif event.type() == QEvent.Type.Hide:
            self.keys.enable(())
        elif event.type() == QEvent.Type.Close:
            self._leave_window()
        return super().event(event)

    def _find_window(self) -> None:
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if isinstance(dock := self.parentWidget(), QDockWidget) and dock is not self._dock:
            left, self._dock = self._dock, dock
            if left is not None:
                self.controller.delay(
                    0, lambda: self.viewer.window.remove_dock_widget(left)
                ).start()
        if window is not None and self._window is None:
            self._window = window
            self.controller.gl_widget = gl_widget = window.findChild(QOpenGLWidget)
            if gl_widget is not None:
                gl_widget.frameSwapped.connect(self.presenter.sight.on_frame)
            window.installEventFilter(self)
            self.keys.install(window, self.action)
            self._arrangement = Arrangement(window, self, self.views)
        elif self.parentWidget() is None and self._window is not None:
            # napari takes a closed panel out of its dock, and stays open.
            self.superpixel_step.leave()
            if canvas := self.controller.canvas:
                engine = self.controller.engine
                canvas.leave_result(engine.bodies, str(engine.project.path))
            self._leave_window()

    def _leave_window(self) -> None:
        if self._window is not None:
            self._window.removeEventFilter(self)
            self._window = None
        if self._arrangement is not None:
            self._arrangement.close()
            self._arrangement = None
        self.presenter.sight.end()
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
        elif self._arrangement is not None:
            self._arrangement.unfold()  # napari may keep the window's layout for its next start
        return False

    def _may_close(self) -> bool:
        if not (self.controller.is_open and self.controller.engine.project.error):
            return True
        engine = self.controller.engine
        buttons: Any = QMessageBox.StandardButton
        text = verbatim(f"{engine.project.error}\n\nSave it somewhere else now?")
        reply = QMessageBox.warning(
            self, "Not saved", text, buttons.Save | buttons.Discard | buttons.Cancel
        )
        if reply == buttons.Save:
            self.action("save_as")()
        return reply == buttons.Discard or not engine.project.error


def _shut_down(controller: Controller, listeners: list, mouse: Mouse) -> None:
    if not listeners:
        return
    _PANELS.pop(id(controller.viewer), None)
    while listeners:
        event, listener = listeners.pop()
        event.disconnect(listener)
    mouse.close()
    with suppress(RuntimeError):  # at exit, Qt may have deleted the timers first
        controller.shut_down()
