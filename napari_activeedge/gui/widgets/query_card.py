"""The query in words, and the buttons that answer it."""

from collections.abc import Callable

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...session import Query
from ..canvas.camera import Shot
from ..canvas.lazy_labels import BLUE, ORANGE
from ..controller import Controller
from ..interaction.presenter import Presenter
from .controls import TwoLines, button, label, row

# Black on the colour, because the colour itself is too pale to read on the light theme.
_CHIP = '<span style="background-color:{}; color:black">&nbsp;{}&nbsp;</span>'
QUESTION = f"Are {_CHIP.format(BLUE, 'blue')} and {_CHIP.format(ORANGE, 'orange')} different cells?"
_PLANES = ("xy", "xz", "yz")
_BUTTONS = {
    "true": ("Different cells", "A true boundary: a cell membrane runs between them"),
    "false": ("Same cell", "A false boundary; also for an organelle and its own cell"),
    "unsure": ("Not sure", "Skip it; it is not asked again"),
    "outside": ("Not a cell", "Mark resin, myelin, a vessel or background"),
    "undo": ("Undo", "Take back the last thing you did"),
    "hide": ("Hide", "Hide the colours, to see the bare image"),
    "turn": ("Turn", "See the boundary in another plane, or in the other section"),
    "overview": ("Result", "See the segmentation of the whole slice, and come back"),
}


class QueryCard(QWidget):
    def __init__(
        self,
        controller: Controller,
        presenter: Presenter,
        action: Callable[[str], Callable[[], None]],
    ) -> None:
        super().__init__()
        self._controller, self._presenter = controller, presenter
        self.title = label(kind="question", rich=True)
        self.context = TwoLines("hint")
        self.buttons = {
            name: button(text, action(name), tip, key=name, primary=name in ("true", "false"))
            for name, (text, tip) in _BUTTONS.items()
        }
        for name in ("hide", "overview"):
            self.buttons[name].setCheckable(True)
            self.buttons[name].setProperty("tool", True)
        self.back = button("Back to the question", action("back"), primary=True)
        buttons = list(self.buttons.values())
        self._answers = row(*buttons[:2])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        parts = (self._answers, self.back, row(*buttons[2:4]), row(*buttons[4:]))
        for part in (self.title, self.context, *parts):
            layout.addWidget(part)

    def refresh(self) -> None:
        presenter, query, shot = self._presenter, self._presenter.query, self._presenter.shot
        hidden = presenter.obstacle is not None
        for name in ("true", "false", "unsure"):
            self.buttons[name].setEnabled(query is not None and not hidden)
        self._answers.setVisible(not hidden)
        self.back.setVisible(hidden)
        self.buttons["turn"].setEnabled(len(presenter.shots) > 1)
        self.buttons["turn"].setText("Flip" if shot and shot.facing is not None else "Turn")
        self.buttons["hide"].setChecked(presenter.bare)
        self.buttons["overview"].setChecked(presenter.overview)
        if query is None or shot is None:
            title, context = self._waiting()
        elif presenter.obstacle:
            title, context = "The question is out of sight", presenter.obstacle
        else:
            title, context = QUESTION, self._context(query, shot)
        self.title.setText(title)
        self.context.setText(context)

    def _waiting(self) -> tuple[str, str]:
        controller = self._controller
        if not self._presenter.asking:
            return "Marking by hand", "Esc goes back to the questions."
        if self._presenter.overview:
            answered = "Your answers are white (different) and green (same)."
            return "The segmentation so far", f"{answered} Click a boundary to answer it."
        if controller.rounds.busy:
            return "Choosing the next question…", ""
        if controller.paused:
            return "Learning is paused", "Answer or edit something to go on."
        if controller.engine.settings.mode == "review":
            return "No answer looks doubtful", "Switch the review off to go on."
        return "Nothing is left to ask", "You can still click any boundary to answer it."

    def _context(self, query: Query, shot: Shot) -> str:
        engine = self._controller.engine
        earlier = (
            engine.queries.earlier_answer(query) if query.mode in ("review", "click") else None
        )
        if earlier is not None:
            said = f'You answered "{"different cells" if earlier else "same cell"}".'
            return f"{said} Please take a second look." if query.mode == "review" else said
        if query.mode == "click":
            return "You chose this boundary. Esc goes back to the queue."
        if shot.facing is not None:
            first, second = sorted((shot.centre[0], shot.facing))
            return f"They lie in sections {first} and {second}. G flips between them."
        turned = f" Side view ({_PLANES[shot.axis]})." if shot.axis else ""
        if query.mode == "guided":
            joined = engine.bodies[query.nodes[0]] == engine.bodies[query.nodes[1]]
            now = "one body, perhaps wrongly" if joined else "two bodies, perhaps wrongly"
            return f"They are now {now}.{turned}"
        return f"Look in the dotted ring.{turned or ' A mitochondrion is part of its cell.'}"
