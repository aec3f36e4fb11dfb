"""One undo for everything: unconfirmed edits, decisions, and strokes on any labels layer."""

from typing import Any

from napari.layers import Labels

from ..canvas.layer_tools import OWNED
from ..controller import Controller
from .tools import Tools


class UndoStack:
    """Remembers in which order layers were painted and decisions were made.

    A layer keeps its own strokes and the session its own decisions; None stands for the session.
    """

    def __init__(self, controller: Controller, tools: Tools) -> None:
        self._controller, self._tools = controller, tools
        self._done: list[Labels | None] = []
        self._undone: list[Labels | None] = []
        self._replaying = False
        controller.decided.connect(self._on_decision)

    @property
    def in_use(self) -> bool:
        return self._controller.is_open or bool(self._done or self._undone)

    def undo(self) -> None:
        if self._tools.pending:
            self._tools.take_back()
        else:
            self._replay(undo=True)

    def redo(self) -> None:
        self._replay(undo=False)

    def _replay(self, undo: bool) -> None:
        controller, verb = self._controller, "undo" if undo else "redo"
        source, target = (self._done, self._undone) if undo else (self._undone, self._done)
        layer = source[-1] if source else None
        if layer is not None:
            (layer.undo if undo else layer.redo)()
            controller.painted.emit(layer)
            controller.tell(f'{verb.capitalize()}ne: a stroke on "{layer.name}".')
            target.append(layer)
        elif controller.is_open and self._replay_decision(undo):
            target.append(None)
        else:
            controller.tell(f"There is nothing to {verb}.")
        del source[-1:]  # Last, so that a step that fails can be tried again.

    def _replay_decision(self, undo: bool) -> bool:
        editor, self._replaying = self._controller.engine.editor, True
        try:
            return (editor.undo() if undo else editor.redo()) is not None
        finally:
            self._replaying = False

    def on_layer_event(self, event: Any) -> None:
        """Note strokes and removed layers. The layer list passes on the events of every layer."""
        if event.type == "removed":
            for trail in (self._done, self._undone):
                trail[:] = [layer for layer in trail if layer is not event.value]
        elif event.type == "paint" and OWNED not in (painted := event.sources[0]).metadata:
            self._record(painted)
            self._controller.painted.emit(painted)
            self._controller.touch()

    def _on_decision(self) -> None:
        if not self._replaying:
            self._record(None)

    def _record(self, layer: Labels | None) -> None:
        self._done.append(layer)
        self._undone.clear()
