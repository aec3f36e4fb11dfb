"""The query in words, and the buttons that answer it."""

from qtpy.QtWidgets import QWidget

from ...session import BodyFinisher, Checker, ConflictReview, JoinFinder, Query, counted
from ..canvas.camera import Shot
from ..canvas.lazy_labels import BLUE, ORANGE
from ..interaction.actions import Actions
from .controls import Stack, TwoLines, button, label, row

# Black on the colour, because the colour itself is too pale to read on the light theme.
_CHIP = '<span style="background-color:{}; color:black">&nbsp;{}&nbsp;</span>'
QUESTION = f"Are {_CHIP.format(BLUE, 'blue')} and {_CHIP.format(ORANGE, 'orange')} different cells?"
_PLANES = ("xy", "xz", "yz")
_BUTTONS = {
    "true": ("Different cells", "A true boundary: a cell membrane runs between them"),
    "false": ("Same cell", "A false boundary; also for an organelle and its own cell"),
    "unsure": ("Not sure", "Skip it; it is not asked again"),
    "outside": ("Not a cell", "Mark resin, myelin, a vessel or background"),
    "cut": ("Spans two cells", "Blue or orange lies in two cells: see a cut along its membrane"),
    "undo": ("Undo", "Take back the last thing you did"),
    "hide": ("Hide", "Hide the colours, to see the bare image"),
    "turn": ("Turn", "See the boundary in another plane, or in the other section"),
    "overview": ("Result", "See the segmentation of the whole slice, and come back"),
    "before": ("First preview", "Flip between the first preview and the result of your work"),
}


class QueryCard(Stack):
    def __init__(self, actions: Actions) -> None:
        super().__init__()
        self._controller, self._presenter = actions.controller, actions.presenter
        self._tools, action = actions.tools, actions.slot
        self.title = label(kind="question", rich=True)
        self.context = TwoLines("hint")
        self.effect = label(kind="hint")
        self.buttons = {
            name: button(text, action(name), tip, key=name, primary=name in ("true", "false"))
            for name, (text, tip) in _BUTTONS.items()
        }
        for name in ("hide", "overview", "before"):
            self.buttons[name].setCheckable(True)
            self.buttons[name].setProperty("tool", True)
        self.back = button("Back to the question", action("back"), primary=True)
        self.confirm = button("Cut", action("confirm"), key="confirm", primary=True)
        cancel = button("Cancel", action("cancel"), "Go back to the query", key="cancel")
        self.done = button("Done", action("done"), "Keep it as it is", key="done", primary=True)
        self.go_on = button("", action("next_body"), "Leave it as it is, and go on")
        self.overruled = button("Go to the answer that this overruled", action("overruled"))

        def some(*names: str) -> QWidget:
            return row(*(self.buttons[name] for name in names))

        self._answers, self._cutting = some("true", "false"), row(self.confirm, cancel)
        self._ending = row(self.done, self.go_on)
        self.stack(
            *(self.title, self.context, self._answers, self.back, self._cutting, self._ending),
            self.effect,
            *(some("unsure", "cut"), some("outside", "undo"), some("hide", "turn", "overview")),
            *(self.buttons["before"], self.overruled),
        )

    def refresh(self) -> None:
        presenter, query, shot = self._presenter, self._presenter.query, self._presenter.shot
        hidden, cutting = presenter.obstacle is not None, self._tools.name == "cut"
        queries = self._controller.engine.queries
        ended = presenter.asking and queries.asker is not None and queries.current is None
        checking, answerable = isinstance(queries.asker, Checker), query is not None and not hidden
        for name in ("true", "false", "unsure"):
            self.buttons[name].setEnabled(answerable)
        self._answers.setVisible(not (hidden or cutting or ended))
        self._ending.setVisible(ended)
        if ended:
            self.done.setVisible(isinstance(queries.asker, BodyFinisher))
            self.go_on.setText("Next body" if self._tools.others else "Back to the tools")
        self.back.setVisible(hidden)
        self._cutting.setVisible(cutting)
        self.confirm.setEnabled(self._tools.proposal is not None)
        self.buttons["cut"].setText("The other piece" if cutting else _BUTTONS["cut"][0])
        can_cut = len(self._tools.suggestions) > 1 if cutting else answerable and not checking
        self.buttons["cut"].setEnabled(can_cut)
        self.overruled.setVisible(self._controller.engine.reports.has_overruled)
        self.buttons["turn"].setEnabled(len(presenter.shots) > 1)
        self.buttons["turn"].setText("Flip" if shot and shot.facing is not None else "Turn")
        self.buttons["hide"].setChecked(presenter.bare)
        self.buttons["overview"].setChecked(presenter.overview)
        self.buttons["before"].setVisible(presenter.overview and not checking)
        self.buttons["before"].setChecked(presenter.shows_first_preview)
        if ended:
            title, context = self._end()
        elif query is None or shot is None:
            title, context = self._waiting()
        elif presenter.obstacle:
            title, context = "The question is out of sight", presenter.obstacle
        else:
            title, context = QUESTION, self._context(query, shot)
        self.title.setText(title)
        self.context.setText(context)
        self.effect.setText(self._effect(query) if query and not hidden else "")

    def _effect(self, query: Query) -> str:
        """What the one answer that changes anything would do."""
        engine = self._controller.engine
        if (change := engine.queries.change(query)) is None:
            return ""
        moving, other = ("blue", "orange") if query.nodes[0] in change.piece else ("orange", "blue")
        count = len(change.piece)
        piece = f"pale {moving}" if count > 1 else f"{moving} alone"
        if not change.target:
            return f"Q splits off {piece}."
        return f"W joins {piece} to {other}."

    def _end(self) -> tuple[str, str]:
        """The title and the text for when no query about one body is left."""
        engine = self._controller.engine
        asker = engine.queries.asker
        if isinstance(asker, Checker):
            return "The check is complete", "Methods text, in the Export step, quotes the result."
        if isinstance(asker, ConflictReview):
            if waiting := engine.reports.conflicts():
                left = f"{counted(len(waiting), 'conflict')} left, in bodies that are done"
                return left, "Mark those bodies as not done, and press Conflicts again."
            return "No conflict is left", "Your answers have settled them."
        if not isinstance(asker, JoinFinder):
            title = f"Body {engine.bodies[self._tools.selected]}: no place is left"
            return title, "Look it over in 3D. Done keeps it exactly as it is."
        if asker.is_found(engine.history):
            return "The join is found", "The body is split there. U takes that back."
        return "The join was not found", "A superpixel of the chain may span both cells: split it."

    def _waiting(self) -> tuple[str, str]:
        controller = self._controller
        if self._tools.name == "cut":
            return "Cut it here?" if self._tools.proposal else "Where is the cut?", self._tools.hint
        if not self._presenter.asking:
            return "Marking by hand", "Esc goes back to the questions."
        if self._presenter.overview and self._presenter.place:
            return "It was in the dotted ring", "Press 0 to go on with the questions."
        if self._presenter.overview:
            if self._presenter.shows_first_preview:
                return "The first preview", "Shift+B flips to now. Press 0 to go on answering."
            lines = "White lines part bodies of similar colours."
            if controller.engine.answers:
                lines = "Your answers are bright white (different) and green (same)."
            return "The segmentation so far", f"{lines} Click a boundary to answer it."
        if controller.rounds.busy:
            return "Choosing the next question…", ""
        if controller.paused:
            return "Learning is paused", "Answer or edit something to go on."
        return "Nothing is left to ask", "You can still click any boundary to answer it."

    def _context(self, query: Query, shot: Shot) -> str:
        engine = self._controller.engine
        if (posed := engine.queries.posed) is None:
            return self._about(query, shot)
        if isinstance(asker := engine.queries.asker, Checker):
            scope = f"the {len(asker.chosen):,} selected" if len(asker.chosen) else "all bodies"
            left = f"Checking a sample of {scope}: {len(posed.places):,} left."
        elif query.mode == ConflictReview.mode:
            left = f"The copies disagree here: {counted(len(posed.places), 'conflict')} left."
        elif query.mode == JoinFinder.mode:
            left = f"Finding the join: {counted(len(posed.places), 'link')} left."
        else:
            body = engine.bodies[asker.root if asker else 0]
            left = f"Body {body}: about {counted(posed.left or 1, 'question')} left."
        if shot.facing is not None:
            first, second = sorted((shot.centre[0], shot.facing))
            return f"{left}\nIn sections {first} and {second}. G flips between them."
        if engine.queries.blind:
            return f"{left}\nJudge by the image alone."
        apart = "They do not touch." if query.boundary < 0 else ""
        return f"{left}\n{'A second look. ' * query.confirms}{apart}"

    def _about(self, query: Query, shot: Shot) -> str:
        if query.mode == "click":
            earlier = self._controller.engine.history.constraints.verdict(query.nodes)
            if earlier is None:
                return "You chose this boundary. Esc goes back to the queue."
            said = "different cells" if earlier else "same cell"
            return f'You answered "{said}". Answer again to change it, or press Esc.'
        if shot.facing is not None:
            first, second = sorted((shot.centre[0], shot.facing))
            return f"They lie in sections {first} and {second}. G flips between them."
        turned = f" Side view ({_PLANES[shot.axis]})." if shot.axis else ""
        turned += " They do not touch." * (query.boundary < 0)
        if query.confirms:  # what was answered before is left unsaid, as it would sway this answer
            return f"A second look, to be sure. Judge this place on its own.{turned}"
        return f"Look in the dotted ring.{turned or ' A mitochondrion is part of its cell.'}"
