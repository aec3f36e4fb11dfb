"""Room for the side views in napari's window."""

from contextlib import suppress
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, Qt
from qtpy.QtWidgets import QDockWidget, QWidget

#: napari's layer list and controls make way for the views. In a window that is narrower than this,
#: they also stay away between two questions.
_ROOMY = 1600
#: The widths of the canvas and of the views, in proportion.
_SHARES = (3, 2)


class Arrangement:
    """Puts ``views`` to the right of the canvas, and leaves the window as it found it."""

    def __init__(self, window: Any, panel: QWidget, views: QWidget) -> None:
        self._window, self._panel, self._views = window, panel, views
        self._layout = window.centralWidget().layout()
        self._folded: list[QDockWidget] = []
        self._state = (False, False)
        views.hide()
        self._layout.addWidget(views, _SHARES[1])
        self._layout.setStretch(0, _SHARES[0])

    def set(self, views: bool, crowded: bool) -> bool:
        """Show or hide the views, and fold or unfold the docks. True if the canvas was resized."""
        state = views, views or (crowded and self._window.width() < _ROOMY)
        if state == self._state:
            return False
        # Each resizing of the canvas is slow and draws it, so all changes are laid out together.
        layouts = self._window.layout(), self._layout
        self._window.centralWidget().setUpdatesEnabled(False)
        for layout in layouts:
            layout.setEnabled(False)
        if state[1] != self._state[1]:
            self._fold() if state[1] else self.unfold()
        self._state = state
        self._views.setVisible(views)
        for layout in layouts * 2:  # now, so that the camera is set for the canvas's new size
            layout.setEnabled(True)
            layout.invalidate()
            layout.activate()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._window.centralWidget().setUpdatesEnabled(True)
        return True

    def _fold(self) -> None:
        for dock in self._window.findChildren(QDockWidget):
            left = self._window.dockWidgetArea(dock) == Qt.DockWidgetArea.LeftDockWidgetArea
            stays = dock.isFloating() or dock.isAncestorOf(self._panel)
            if left and dock.isVisible() and not stays:
                self._folded.append(dock)
                dock.hide()

    def unfold(self) -> None:
        while self._folded:
            with suppress(RuntimeError):  # it may have been closed for good
                self._folded.pop().show()

    def close(self) -> None:
        self.unfold()
        self._views.hide()
        self._layout.removeWidget(self._views)
        self._views.setParent(None)
