"""Step 4: the guided queue, the tools, and the table of bodies."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy, QWidget

from ..._work import Progress
from ...errors import InputError
from ...session import Checker, Mitochondria, cable_length, has_meshes
from ..canvas.lazy_labels import BLUE, ORANGE
from ..interaction.actions import Actions
from ..widgets.body_table import BodyView, Columns
from ..widgets.controls import Page, TwoLines, button, column, form, label, row, section, swatch
from ..widgets.dialogs import verbatim
from ..widgets.history_list import HistoryList
from ..widgets.points import PointsSection
from ..widgets.query_card import QueryCard
from ..widgets.truth_score import TruthScore
from ..wording import what_is_left
from ..workers import in_background

_TOOLS = {
    "ask": ("Guided", "Answer questions about the likeliest errors"),
    "finish": ("Finish", "Answer questions about the selected bodies, until they are whole"),
    "merge": ("Merge", "Add pieces to a body"),
    "split": ("Split", "Part a body, cut a superpixel that spans two cells, or take one out"),
    "select": (
        "Select",
        "Leave the questions for the tools and the table. Click a body to select it",
    ),
    "paint": ("Paint", "Give superpixels to a body, where napari's brush cannot"),
    "mitochondria": ("Merged last", "Show and correct the superpixels that count as mitochondria"),
    "outside": ("Not a cell", "Mark resin, myelin, a vessel or background"),
}
_REVIEWS = {
    "check": ("Check the result", "A random sample of the selected bodies, or of all, to quote"),
    "conflicts": ("Conflicts", "Answer where the merged copies of this project disagree"),
}
#: The button that is down while an asker puts the queries, by the asker's mode.
_OF_ASKER = {"body": "finish", "chain": "split", "check": "check", "conflict": "conflicts"}
_SWITCHES = {
    "done": ("Done", "Keep the selected body exactly as it is"),
    "isolate": ("Isolate", "Show the selected body alone"),
    "3d": ("3D", "See the selected body in 3D, beside the slice"),
    "hide_done": ("Hide done", "Hide the bodies that are done"),
    "before": ("First preview", "Flip between the first preview and the result of your work"),
}
_LISTED = 20  # conflicts, in a tooltip


class ProofreadStep(Page):
    def __init__(self, actions: Actions, truth: TruthScore, picture: QWidget) -> None:
        super().__init__()
        self.picture = picture
        controller, action = actions.controller, actions.slot
        self._controller, self._presenter = controller, actions.presenter
        self._tools, self._truth = actions.tools, truth
        self.buttons = {
            name: button(text, action(name), tip, key=name, tool=True)
            for name, (text, tip) in (_TOOLS | _REVIEWS | _SWITCHES).items()
        }
        self.points = PointsSection(controller, action)
        self.buttons |= self.points.tools
        self.show_mitochondria = button(
            "Mitochondria", self._toggle_mitochondria, "Show each mitochondrion", tool=True
        )
        #: The mitochondria, once they are found, and the graph that they were found for.
        self._mitochondria: tuple[object, Mitochondria | None] = None, None
        self.accuracy = label(kind="news")
        self.accuracy.hide()
        self.buttons["conflicts"].hide()
        #: The cable length of each body that has been traced, by its nodes; and their graph.
        self._cables: dict[bytes, float] = {}
        self._traced_on: object = None
        self.card = QueryCard(actions)
        self.history = HistoryList(controller, action("go_to_decision"))
        self.estimate = label(kind="hint")
        self.hint = TwoLines()
        self.sides = [
            button(name, partial(action("side"), side), "Shift draws the other side", tool=True)
            for side, name in enumerate(("Blue", "Orange"))
        ]
        for side, colour in zip(self.sides, (BLUE, ORANGE), strict=True):
            side.setIcon(swatch(colour))
        self.confirm = button("Confirm", action("confirm"), key="confirm", primary=True)
        cancel = button("Cancel", action("cancel"), "Drop the strokes", key="cancel")
        self.find_join = button(
            "Find the join",
            action("find_join"),
            "Answer questions along the chain of superpixels between your two clicks",
        )
        self._sides, self._deciding = row(*self.sides, self.find_join), row(self.confirm, cancel)
        self.learn = button(
            "Learn from my corrections…",
            action("learn"),
            "Show what the model would now change elsewhere. Nothing changes until you confirm",
        )
        self._lane, self._lister = controller.helper(quiet=True), controller.helper(quiet=True)
        #: Whether rounds are kept from redrawing the bodies only because this step was opened.
        self._only_looking = False
        controller.decided.connect(self._on_decision)
        controller.opened.connect(self._on_decision)
        undo = button("Undo", action("undo"), "Take back the last thing you did", key="undo")
        redo = button("Redo", action("redo"), "Do it again", key="redo")

        self.table = BodyView()
        self.table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self.score = label()
        self.worst = QListWidget()
        self.worst.setFixedHeight(90)
        self.worst.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

        def some(*names: str) -> list:
            return [self.buttons[name] for name in names]

        self._comparing = section("Compare with a truth", form(truth.picker.field), self.worst)
        # What comes and goes with the tool lies below all that stays, so that no button moves.
        self._by_hand = column(
            row(*some("merge", "split", "outside")),
            row(*some("done", "isolate", "3d", "hide_done")),
            row(undo, redo, *some("paint", "mitochondria")),
            *(self.hint, self._deciding, self._sides, self.table, self.learn),
            row(*some("before"), self.show_mitochondria),
            row(*some(*_REVIEWS), picture),
            self.points,
            self._comparing,
        )
        self.fill(
            row(*some("ask", "select", "finish")),
            *(self.card, self.estimate, self._by_hand, self.accuracy, self.history, self.score),
        )
        self.rows.setStretchFactor(self._by_hand, 100)
        go_to = action("go_to_bodies")
        self.table.chosen.connect(lambda nodes: go_to(*nodes))
        self.table.bodies.noted.connect(action("note"))
        self.worst.itemClicked.connect(lambda item: go_to(item.data(Qt.ItemDataRole.UserRole)))

    def enter(self) -> None:
        engine = self._controller.engine
        self._only_looking |= not engine.settings.keep_bodies
        engine.editor.configure(mode="guided", keep_bodies=True)

    def release(self) -> None:
        """Let rounds redraw the bodies again, unless the user has decided something here."""
        if self._only_looking and self._controller.is_open:
            self._controller.engine.editor.configure(keep_bodies=False)
        self._only_looking = False

    def _on_decision(self) -> None:
        self._only_looking = False

    def refresh(self) -> None:
        engine, tools, presenter = self._controller.engine, self._tools, self._presenter
        in_hand = tools.name
        if in_hand == "ask" and (asker := engine.queries.asker):
            in_hand = _OF_ASKER[asker.mode]
        elif in_hand in ("cut", "detach"):  # Their keys choose one use of Split.
            in_hand = "split"
        checked = {name: name == in_hand for name in self.buttons} | {
            "done": bool(engine.done[tools.selected]),
            "isolate": presenter.isolated,
            "3d": presenter.in_3d,
            "hide_done": presenter.hide_done,
            "before": presenter.shows_first_preview,
        }
        for name, down in checked.items():
            self.buttons[name].setChecked(down)
        self.buttons["mitochondria"].setVisible(engine.settings.merge.context)
        canvas = self._controller.canvas
        self.buttons["paint"].setVisible(bool(canvas and canvas.preview_layer.multiscale))
        self.buttons["3d"].setVisible(has_meshes(engine.prepared))
        self.show_mitochondria.setVisible(engine.reports.has_mitochondria)
        self.show_mitochondria.setChecked(presenter.shows_mitochondria)
        guided = tools.name == "ask" or (tools.name == "cut" and tools.between_queries)
        self._by_hand.setVisible(not guided)
        self.card.setVisible(guided)
        estimated = engine.predictions.forecast is not None
        self.estimate.setVisible(guided and estimated and engine.queries.asker is None)
        if guided:
            self.card.refresh()
        self.hint.setText(tools.hint)
        self._sides.setVisible(tools.draws)
        self._deciding.setVisible(tools.draws or tools.learnt is not None)
        self.confirm.setEnabled(bool(tools.proposal or tools.learnt or tools.can_detach))
        self.find_join.setEnabled(bool(tools.proposal and tools.proposal.sides))
        self.learn.setVisible(engine.editor.can_undo and not (tools.draws or tools.learnt))
        for side, control in enumerate(self.sides):
            control.setChecked(side == tools.side)

    def catch_up(self) -> None:
        engine = self._controller.engine
        if not self._by_hand.isHidden():
            self._find_mitochondria()
            self._list_bodies()
        self.history.catch_up()
        self.points.catch_up(self._tools.selected_labels())
        self._show_reviews()
        outlook = engine.queries.outlook
        self.estimate.setText(f"{what_is_left(outlook)} {outlook.advice if outlook else ''}")
        vi = self._truth.vi()
        for part in (self.score, self.worst):
            part.setVisible(vi is not None)
        self.worst.clear()
        if vi is not None:
            self.score.setText(f"VI {sum(vi):.2f}: false splits {vi[0]:.2f}, merges {vi[1]:.2f}")
        for body in self._truth.worst():
            item = QListWidgetItem(f"Body {body.label}: {body.error}, {body.bits:.3f} bits")
            item.setData(Qt.ItemDataRole.UserRole, body.node)
            self.worst.addItem(item)

    def _show_reviews(self) -> None:
        reports, queries = self._controller.engine.reports, self._controller.engine.queries
        conflicts, accuracy = reports.conflicts(), reports.accuracy()
        self.buttons["conflicts"].setText(f"Conflicts ({len(conflicts):,})")
        listed = "\n".join(found.text for found in conflicts[:_LISTED])
        self.buttons["conflicts"].setToolTip(verbatim(listed))
        self.buttons["conflicts"].setVisible(bool(conflicts))
        # A figure that moved with each answer would tell which boundaries are drawn.
        checking = isinstance(queries.asker, Checker) and queries.posed is not None
        self.accuracy.setText(str(accuracy or ""))
        self.accuracy.setVisible(accuracy is not None and not checking)

    def _plan_cables(self) -> Callable[[Progress], dict[int, float]]:
        """A function that gives the cable lengths of the selected and the done bodies."""
        engine = self._controller.engine
        prepared, bodies = engine.prepared, engine.bodies
        wanted = engine.done | self._tools.selected_nodes()
        if self._traced_on is not engine.graph:
            self._cables, self._traced_on = {}, engine.graph
        known = self._cables

        def trace(progress: Progress) -> dict[int, float]:
            nodes, found = np.flatnonzero(wanted), {}
            for body in np.unique(bodies[nodes]).tolist():
                progress("Tracing skeletons", 0, 1)
                own = nodes[bodies[nodes] == body]
                if (key := own.tobytes()) not in known:
                    known[key] = cable_length(prepared, own)
                found[body] = known[key]
            return found

        return trace

    def _list_bodies(self) -> None:
        engine, (graph, found) = self._controller.engine, self._mitochondria
        build, estimate = engine.reports.plan_body_table(), engine.reports.plan_estimate()
        bodies, cables = engine.bodies, self._plan_cables()
        found = found if graph is engine.graph else None

        def work(progress: Progress) -> tuple[Columns, np.ndarray | None]:
            columns = Columns.of(build(), bodies, estimate(), cables(progress), found)
            return columns, found.cells(bodies) if found else None

        def show(made: tuple[Columns, np.ndarray | None]) -> None:
            (columns, cells), canvas = made, self._controller.canvas
            if canvas and not engine.project.closed and len(engine.bodies) == len(bodies):
                self.table.show_bodies(columns, bodies[[self._tools.selected, *self._tools.others]])
                if found and cells is not None and self._presenter.shows_mitochondria:
                    canvas.show_mitochondria(found.labels, cells)
                    self._presenter.update()

        self._lister.submit(in_background(work), show)

    def _toggle_mitochondria(self) -> None:
        self._presenter.shows_mitochondria ^= True
        self._controller.flush()

    def _find_mitochondria(self) -> None:
        """Search in the background. In blocks that takes long, so the user must ask for it."""
        engine, graph = self._controller.engine, self._controller.engine.graph
        wanted = self._presenter.shows_mitochondria or not engine.prepared.storage.on_disk
        if not (wanted and engine.reports.has_mitochondria) or self._mitochondria[0] is graph:
            return
        find, self._mitochondria = engine.reports.plan_mitochondria(), (graph, None)

        def work(progress: Progress) -> Mitochondria | None:
            try:
                return find(progress)
            except InputError:  # A superpixel was cut meanwhile, which starts another search.
                return None

        def keep(found: Mitochondria | None) -> None:
            if self._mitochondria[0] is graph:
                self._mitochondria = graph, found
                self._controller.touch()

        self._lane.submit(in_background(work), keep)
