"""The keys, and shortcuts that work whichever layer is active."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QShortcut, QWidget

#: The plain keys are ones that no napari layer uses: reaching for a brush never gives an answer.
KEYS = {
    "true": ("Q",),
    "false": ("W",),
    "unsure": ("N",),
    "undo": ("U", "Ctrl+Z"),
    "redo": ("Shift+U", "Ctrl+Shift+Z"),
    "hide": ("H",),
    "turn": ("G",),
    "overview": ("0",),
    "before": ("Shift+B",),
    "finish": ("Shift+F",),
    "merge": ("J",),
    "detach": ("Shift+J",),
    "split": ("K",),
    "cut": ("Shift+K",),
    "outside": ("Shift+N",),
    "done": ("8",),
    "isolate": ("9",),
    "hide_done": ("Shift+H",),
    "confirm": ("Return", "Enter"),
    "cancel": ("Esc",),
}


def key_name(action: str) -> str:
    """The key of an action, as written on the keyboard."""
    return KEYS[action][0].replace("Return", "Enter").replace("Shift+", "⇧")


class Keys:
    """Qt shortcuts on napari's window, which are served before any layer's own keys."""

    def __init__(self) -> None:
        self._shortcuts: list[tuple[str, QShortcut]] = []

    def install(self, window: QWidget, action: Callable[[str], Callable[[], None]]) -> None:
        for name, keys in KEYS.items():
            for key in keys:
                shortcut = QShortcut(QKeySequence(key), window)
                shortcut.setAutoRepeat(False)  # a key held down must not answer unseen queries
                shortcut.activated.connect(action(name))
                self._shortcuts.append((name, shortcut))

    def enable(self, actions: Collection[str]) -> None:
        """Serve the keys of these actions, and leave the other keys to napari."""
        for name, shortcut in self._shortcuts:
            shortcut.setEnabled(name in actions)

    def remove(self) -> None:
        for _, shortcut in self._shortcuts:
            shortcut.setEnabled(False)
            shortcut.deleteLater()
        self._shortcuts.clear()


def pass_on_arrows(panel: QWidget, dims: Any) -> None:
    """Let ← and → change the slice whichever of the panel's controls has the keyboard.

    A text field keeps them while it is being typed in.
    """
    for key, step in (("Left", -1), ("Right", 1)):
        shortcut = QShortcut(QKeySequence(key), panel)
        shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        shortcut.activated.connect(partial(_step, dims, step))


def _step(dims: Any, step: int) -> None:
    if dims.not_displayed:
        axis = dims.last_used if dims.last_used in dims.not_displayed else dims.not_displayed[-1]
        dims.set_current_step(axis, dims.current_step[axis] + step)
