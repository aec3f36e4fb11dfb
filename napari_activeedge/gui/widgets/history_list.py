"""The answers and edits so far, as a list that goes to the place of each."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QAbstractListModel, QModelIndex, Qt
from qtpy.QtWidgets import QListView, QSizePolicy

from ...session import NOT_CARRIED, NOT_SURE, OVERRULED, Step
from ..controller import Controller
from .controls import Stack, choice, form, label, section
from .dialogs import verbatim

_STATES = {"everything": None} | {state: state for state in (NOT_SURE, OVERRULED, NOT_CARRIED)}
_HEIGHT = 130


class _Steps(QAbstractListModel):
    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Step] = []

    def show(self, steps: list[Step]) -> None:
        if steps != self.steps:
            self.beginResetModel()
            self.steps = steps
            self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.steps)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        step = self.steps[index.row()]
        state = f" ({step.state})" if step.state in (OVERRULED, NOT_CARRIED) else ""
        if step.overruled_by not in (None, step.number):
            state = f" ({OVERRULED} by {step.overruled_by})"
        text, when = f"{step.number}{state}: {step.text}", step.time[:16].replace("T", " ")
        made = ", ".join(filter(None, [step.author, when and f"{when} UTC"]))
        return verbatim(f"{text}\n{made}".strip()) if role == Qt.ItemDataRole.ToolTipRole else text


class HistoryList(Stack):
    """A folded list of the decisions, the latest first, that is filled only while it is open."""

    def __init__(self, controller: Controller, go_to: Callable[[Step], None]) -> None:
        super().__init__()
        self._controller, self._go_to, self.model = controller, go_to, _Steps()
        self.state = choice("Show", _STATES, "Which of your answers and edits to list")
        self.view = QListView()
        self.view.setModel(self.model)
        self.view.setUniformItemSizes(True)
        self.view.setFixedHeight(_HEIGHT)
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._hint = label(kind="hint")
        self.section = section("History", form(self.state), self.view, self._hint)
        self.stack(self.section)
        self.section.toggled.connect(lambda _: self.catch_up())
        self.state.changed.connect(lambda _: self.catch_up())
        self.view.clicked.connect(self._choose)

    def _choose(self, index: QModelIndex) -> None:
        """The list follows only when the user pauses, so the step is looked up as it is now."""
        listed = self.model.steps[index.row()]
        for step in self._controller.engine.reports.steps():
            if (step.number, step.rows) == (listed.number, listed.rows):
                self._go_to(step)

    def catch_up(self) -> None:
        steps: list[Step] = []
        if self._controller.is_open and self.section.isExpanded() and self.isVisible():
            steps = self._controller.engine.reports.steps()[::-1]
        wanted = self.state.value
        self.model.show([step for step in steps if wanted in (None, step.state)])
        self._hint.setText(
            "Click one to go there and change it." if self.model.steps else "There are none."
        )
