"""The strips above and below the steps: work to recover; messages, progress and saving."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QProgressBar, QSizePolicy
from superqt import QElidingLabel

from ...session import counted, discard_autosave, recoverable
from ..controller import Controller, timer
from .controls import Stack, TwoLines, button, label, row
from .dialogs import confirm, verbatim

#: Milliseconds that a job in the background may take before its progress is shown.
PATIENCE = 1500


class StatusStrip(Stack):
    def __init__(self, controller: Controller, save_as: Callable[[], object]) -> None:
        super().__init__()
        self._controller = controller
        self._patience = timer(self, PATIENCE, self._lose_patience)
        self._slow = False
        self.message = TwoLines("hint")
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.message.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.save_error = label(kind="problem")
        self.bar = QProgressBar()
        self.bar.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.step = QElidingLabel()
        self.step.setTextFormat(Qt.TextFormat.PlainText)
        self.cancel = button("Cancel", lambda: controller.attempt(controller.cancel))
        self.saved = QElidingLabel()
        self.saved.setProperty("kind", "hint")
        self.saved.setTextFormat(Qt.TextFormat.PlainText)
        self.save_as = button("Save as…", save_as, "Name the project, or move it")
        self.progress, self._saving = row(self.bar, self.cancel), row(self.saved, self.save_as)
        for stretchy in (self.bar, self.saved):
            stretchy.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.stack(self.message, self.save_error, self.step, self.progress, self._saving)
        controller.told.connect(self._tell)
        for lane in controller.lanes:
            lane.progressed.connect(self._show_progress)
            lane.busy_changed.connect(self._on_busy)
        self._show_progress()

    def refresh(self) -> None:
        engine = self._controller.engine if self._controller.is_open else None
        error = engine.project.error if engine else None
        self.save_error.setVisible(bool(error))
        self.save_error.setText(error or "")
        self._saving.setVisible(engine is not None)
        if engine is not None and (path := engine.project.path):
            name = "Autosaved, unnamed" if engine.project.unnamed else f"Saved in {path.name}"
            text = "Not saved" if error else name
            if text != self.saved.text():
                self.saved.setText(text)
                self.saved.setToolTip(verbatim(str(path)))

    def _tell(self, text: str, kind: str) -> None:
        self.message.setText(text)
        kind = kind if text else "hint"
        if self.message.property("kind") != kind and (style := self.message.style()) is not None:
            self.message.setProperty("kind", kind)
            style.unpolish(self.message)  # Qt applies the style sheet anew only when told to.
            style.polish(self.message)

    def _on_busy(self) -> None:
        if not any(lane.busy for lane in self._controller.lanes):
            self._patience.stop()
            self._slow = False
        elif not self._patience.isActive():
            self._patience.start()
        self._show_progress()

    def _lose_patience(self) -> None:
        self._slow = True
        self._show_progress()

    def _show_progress(self) -> None:
        busy = [lane for lane in self._controller.lanes if lane.busy]
        shown = self._controller.tasks.busy or (self._slow and bool(busy))
        self.step.setVisible(shown)
        self.progress.setVisible(shown)
        if shown:
            step, done, total = busy[0].report
            self.step.setText(f"{step}…")
            self.bar.setRange(0, 100 if total > 1 else 0)
            self.bar.setValue(100 * done // max(total, 1))


class RecoveryBanner(Stack):
    """Offers back the work that was never given a name, the latest first."""

    def __init__(self, controller: Controller, open_project: Callable[[Path], object]) -> None:
        super().__init__()
        self._controller = controller
        self.text = label(kind="news")
        self.resume = button("Continue it", lambda: open_project(self.offers.currentData()))
        self.discard = button("Delete it", self._discard)
        self.later = button("Not now", self.hide, "It will be offered again")
        self.offers = QComboBox()
        self.offers.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        for offer in recoverable():
            self.offers.addItem(_describe(offer), Path(offer["path"]))
        self.stack(self.text, self.offers, row(self.resume, self.discard, self.later))
        controller.decided.connect(self.hide)
        controller.opened.connect(self.hide)
        self._show()

    def _discard(self) -> None:
        question = f"Delete the unnamed work on {self.offers.currentText()}, for good?"
        if confirm(self, "Delete", question):
            self._controller.attempt(lambda: discard_autosave(self.offers.currentData()))
            self.offers.removeItem(self.offers.currentIndex())
            self._show()

    def _show(self) -> None:
        if not (count := self.offers.count()):
            self.hide()
            return
        self.offers.setVisible(count > 1)
        which = f"{count} occasions:" if count > 1 else self.offers.currentText()
        self.text.setText(f"Unnamed work on {which}")


def _describe(offer: dict[str, Any]) -> str:
    when = f"{datetime.fromisoformat(offer['saved']).astimezone():%d %b, %H:%M}"
    counts = [counted(offer[f"{noun}s"], noun) for noun in ("answer", "edit") if offer[f"{noun}s"]]
    work = " and ".join(counts) or "strokes or other work"
    name = Path(offer["name"]).name if offer["name"] else " × ".join(map(str, offer["shape"]))
    return f"{name}: {work}, {when}"
