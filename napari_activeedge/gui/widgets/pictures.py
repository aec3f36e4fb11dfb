"""The button that saves the 3D view or the slice as a picture for print."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QMenu, QPushButton

from ...session import Angle, PictureSettings, has_meshes
from ..controller import Controller
from ..interaction.tools import Tools
from .dialogs import save_path


class PictureButton(QPushButton):
    """``angle`` gives the direction from which the 3D view was last seen."""

    def __init__(self, controller: Controller, tools: Tools, angle: Callable[[], Angle]) -> None:
        super().__init__("Save picture…")
        self._controller, self._tools, self._angle = controller, tools, angle
        self.setToolTip("With a scale bar. In 3D: the selected bodies, or else the largest")
        self.choices = QMenu(self)
        for view in ("3D view", "Slice"):
            for background in ("white", "black"):
                save = partial(self._save, view == "Slice", background)
                self.choices.addAction(f"{view} on {background}", partial(controller.attempt, save))
        self.choices.aboutToShow.connect(self._offer)
        self.setMenu(self.choices)

    def _offer(self) -> None:
        for action in self.choices.actions()[:2]:
            action.setEnabled(has_meshes(self._controller.engine.prepared))

    def _save(self, of_slice: bool, background: str) -> None:
        controller, canvas = self._controller, self._controller.canvas
        if canvas and (path := save_path(self, "Save a picture", "picture", {".png": "PNG"})):
            picture = PictureSettings(
                background, self._angle(), canvas.crop() if of_slice else None
            )
            bodies = None if of_slice else self._tools.selected_labels().tolist() or None
            # The dialog has asked whether a file of that name may be replaced.
            write = controller.engine.reports.plan_export(path, "picture", bodies, True, picture)
            controller.write(path, write)
