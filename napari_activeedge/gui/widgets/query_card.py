"""The query in words, and the buttons that answer it."""

from collections.abc import Callable

import numpy as np
from napari.utils.colormaps.standardize_color import transform_color
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ...session import Query
from ..canvas.camera import Shot
from ..canvas.lazy_labels import BLUE, ORANGE, RIM, Mark
from ..controller import Controller
from ..interaction.presenter import Presenter
from .controls import TwoLines, button, column, label, picture, row

QUESTION = (
    f'Are <span style="color:{BLUE}">blue</span> and <span style="color:{ORANGE}">orange</span> '
    "different cells?"
)
_PLANES = ("xy", "xz", "yz")
_PICTURE_SIZE = 140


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
        texts = {
            "true": ("True boundary (different cells)", "A cell membrane runs between them"),
            "false": ("False boundary (same cell)", "Also for an organelle and its own cell"),
            "unsure": ("Not sure", "Skip it; it is not asked again"),
            "undo": ("Undo", "Take back the last thing you did"),
            "hide": ("Hide", "Hide the colours, to see the bare image"),
            "turn": ("Turn", "See the boundary in another plane"),
            "overview": ("Result", "See the segmentation of the whole slice, and come back"),
        }
        self.buttons = {
            name: button(text, action(name), tip, key=name, primary=name in ("true", "false"))
            for name, (text, tip) in texts.items()
        }
        for name in ("hide", "overview"):
            self.buttons[name].setCheckable(True)
            self.buttons[name].setProperty("tool", True)
        self._pictures, self._captions = [QLabel(), QLabel()], [QLabel(), QLabel()]
        self.pair = row(*map(column, self._captions, self._pictures))
        self._pictured: tuple | None = None
        buttons = list(self.buttons.values())
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        parts = (*buttons[:2], row(*buttons[2:4]), row(*buttons[4:]), self.pair)
        for part in (self.title, self.context, *parts):
            layout.addWidget(part)
        self.pair.hide()

    def refresh(self) -> None:
        presenter, query, shot = self._presenter, self._presenter.query, self._presenter.shot
        for name in ("true", "false", "unsure"):
            self.buttons[name].setEnabled(query is not None)
        self.buttons["turn"].setEnabled(len(presenter.shots) > 1)
        self.buttons["hide"].setChecked(presenter.bare)
        self.buttons["overview"].setChecked(presenter.overview)
        if query is None or shot is None:
            title, context = self._waiting()
        else:
            title, context = QUESTION, self._context(query, shot)
        self.title.setText(title)
        self.context.setText(context)
        flat = shot is not None and shot.facing is not None
        self.pair.setVisible(flat)
        if flat and shot is not None and self._pictured != (query, shot):
            self._pictured = (query, shot)
            self._show_both_slices(shot)

    def _waiting(self) -> tuple[str, str]:
        controller = self._controller
        if not self._presenter.asking:
            return "Correcting mitochondria", "Esc goes back to the questions."
        if self._presenter.overview:
            return "The segmentation so far", "Click a wrong boundary to answer it. 0 goes back."
        if controller.rounds.busy:
            return "Choosing the next question…", ""
        if controller.paused:
            return "Learning is paused", "Answer or edit something to go on."
        if controller.engine.settings.mode == "review":
            return "No answer looks doubtful", "Switch the review off to go on."
        return "Nothing is left to ask", "You can still click any boundary to answer it."

    def _context(self, query: Query, shot: Shot) -> str:
        engine = self._controller.engine
        earlier = engine.earlier_answer(query) if query.mode in ("review", "click") else None
        if earlier is not None:
            said = f'You answered "{"different cells" if earlier else "same cell"}".'
            return f"{said} Please take a second look." if query.mode == "review" else said
        if query.mode == "click":
            return "You chose this boundary. Esc goes back to the queue."
        if shot.facing is not None:
            return "They lie in neighbouring slices (below). The arrow keys flip between them."
        turned = f" Side view ({_PLANES[shot.axis]})." if shot.axis else ""
        if query.mode == "guided":
            joined = engine.bodies[query.nodes[0]] == engine.bodies[query.nodes[1]]
            now = "one body, perhaps wrongly" if joined else "two bodies, perhaps wrongly"
            return f"They are now {now}.{turned}"
        return f"Look in the dotted ring.{turned or ' A mitochondrion is part of its cell.'}"

    def _show_both_slices(self, shot: Shot) -> None:
        canvas, image = self._controller.canvas, self._controller.engine.prepared.image
        assert canvas is not None
        assert shot.facing is not None
        half = int(shot.field / canvas.transform.spacing[2] / 3.5)
        window = tuple(slice(max(middle - half, 0), middle + half) for middle in shot.centre[1:])
        slices = sorted((shot.centre[0], shot.facing))
        for z, frame, caption in zip(slices, self._pictures, self._captions, strict=True):
            marks = canvas.overlay[z, :, :][window]
            rgb = np.repeat(image[z][window][..., None], 3, axis=-1).astype(float)
            for mark, colour in ((Mark.FIRST, BLUE), (Mark.SECOND, ORANGE)):
                tint = 255 * transform_color(colour)[0, :3]
                rgb[marks == mark] += 0.3 * (tint - rgb[marks == mark])
                rgb[marks == mark + RIM] = tint
            frame.setPixmap(picture(rgb, _PICTURE_SIZE))
            caption.setText(f"Slice {z}")
