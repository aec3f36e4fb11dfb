"""The drop-down of recent projects."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QSizePolicy

from ...session import recent_projects
from .controls import verbatim


class RecentProjects(QComboBox):
    """The named projects that were open lately. The drop-down is hidden while there are none."""

    #: The user wants to open the project at this path.
    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.activated.connect(self._choose)
        self._paths: list[Path] = []

    def refresh(self) -> None:
        self._paths = recent_projects()
        self.clear()
        self.addItem("Recent projects…")
        for index, path in enumerate(self._paths, 1):
            self.addItem(f"{path.stem} (in {path.parent.name})")
            self.setItemData(index, verbatim(str(path)), Qt.ItemDataRole.ToolTipRole)
        self.setVisible(bool(self._paths))

    def _choose(self, index: int) -> None:
        self.setCurrentIndex(0)
        if index:
            self.chosen.emit(self._paths[index - 1])

    def wheelEvent(self, event: Any) -> None:
        """Scrolling the page must not open a project."""
        event.ignore()
