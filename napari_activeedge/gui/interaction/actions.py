"""What each button and key does, given the step and the tool in hand."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import InputError
from ...session import Checker, Step
from ..controller import Controller
from .presenter import Presenter
from .tools import HINTS, Tools
from .undo import UndoStack

#: What an action does, and whether its key is ours at the moment, or napari's.
Action = tuple[Callable[[], object], Callable[[], bool]]

#: The tool that reverses each kind of edit. The others are changed on the selected body.
_REVERSED_BY = {
    "merge": "split",
    "split": "merge",
    "detach": "merge",
    "cut": "merge",
    "paint": "detach",
    "outside": "outside",
    "mitochondrion": "mitochondria",
    "seeds": "seed",
    "synapses": "synapse",
}


class Actions:
    """The actions of the Train and Proofread steps. ``go_to`` changes the step."""

    def __init__(
        self,
        controller: Controller,
        tools: Tools,
        presenter: Presenter,
        undo_stack: UndoStack,
        go_to: Callable[[str], None],
    ) -> None:
        self._controller, self._tools, self._presenter = controller, tools, presenter
        self._undo_stack, self._go_to = undo_stack, go_to

    def by_name(self) -> dict[str, Action]:
        tools, presenter, undo_stack = self._tools, self._presenter, self._undo_stack

        def asked() -> bool:
            return presenter.asking

        def proofreading() -> bool:
            return presenter.step == "proofread"

        def editing() -> bool:
            return presenter.editing

        def working() -> bool:
            return presenter.editing or presenter.step == "export"

        actions = {name: (partial(self._choose, name), proofreading) for name in HINTS}
        return actions | {
            "ask": (self._guide, proofreading),
            "finish": (tools.finish, proofreading),
            "check": (tools.check, proofreading),
            "conflicts": (tools.review_conflicts, proofreading),
            "next_body": (tools.next_body, proofreading),
            "find_join": (tools.find_join, proofreading),
            "outside": (partial(self._choose, "outside"), editing),
            "cut": (self._cut, editing),
            "learn": (tools.learn, proofreading),
            "back": (presenter.go_back, asked),
            "true": (partial(self._answer, True), asked),
            "false": (partial(self._answer, False), asked),
            "unsure": (partial(self._answer, None), asked),
            "undo": (self._undo, lambda: undo_stack.in_use),
            "redo": (undo_stack.redo, lambda: undo_stack.in_use),
            "turn": (presenter.next_plane, working),
            "overview": (presenter.toggle_overview, working),
            "before": (self._compare, editing),
            "done": (tools.toggle_done, proofreading),
            "isolate": (presenter.toggle_isolated, proofreading),
            "hide_done": (presenter.toggle_hide_done, proofreading),
            "3d": (presenter.toggle_3d, proofreading),
            "confirm": (
                tools.confirm,
                lambda: bool(tools.strokes or tools.proposal or tools.learnt),
            ),
            "cancel": (self._cancel, self._can_cancel),
        }

    def _answer(self, true: bool | None) -> None:
        if self._presenter.can_answer() and (shot := self._presenter.shot) is not None:
            self._controller.engine.queries.answer(true, near=shot.centre)

    def _guide(self) -> None:
        self._controller.engine.queries.resume_queue()
        self._choose("ask")

    def _compare(self) -> None:
        self._refuse_during_a_check("The check must be judged by the image alone. Finish it first.")
        self._presenter.flip_to_first_preview()

    def _cut(self) -> None:
        """For the query on show, this is the answer that one of its superpixels spans two cells."""
        tools, query, canvas = self._tools, self._presenter.query, self._controller.canvas
        self._refuse_during_a_check('Answer "not sure": any change would start the check afresh.')
        if tools.suggestions:
            tools.next_suggestion()
        elif query is not None and canvas is not None and not self._presenter.obstacle:
            tools.suggest_cut(query.nodes, *canvas.slice_on_show)
        elif tools.name == "cut":
            tools.choose("cut")
        else:
            self._choose("cut")

    @property
    def _checking(self) -> bool:
        return self._presenter.asking and isinstance(self._controller.engine.queries.asker, Checker)

    def _refuse_during_a_check(self, reason: str) -> None:
        if self._checking:
            raise InputError(reason)

    def _undo(self) -> None:
        """Undo, and go to where the decision was made. An undone answer is asked again."""
        engine = self._controller.engine if self._controller.is_open else None
        before, presenter = engine.history if engine else None, self._presenter
        self._undo_stack.undo()
        if engine and before and engine.history.cursor < before.cursor:
            asked_again = presenter.asking and engine.answers == before.answers - 1
            if (asked_again or self._checking) and (engine.state.shown or engine.queries.posed):
                presenter.go_back()
            elif presenter.editing:
                presenter.visit(self._tools.place_of_undone())

    def go_to_step(self, step: Step) -> None:
        """Show an answer as a query to answer anew, and an edit with the tool that reverses it."""
        engine, tools = self._controller.engine, self._tools
        if step.nodes and all(step.nodes) and engine.queries.ask_about(step.nodes):
            tools.choose("ask")
            self._presenter.go_back()
        elif step.position is not None:
            voxel = np.array((0, *step.position)[-3:])
            self._go_to("proofread")
            tools.choose(_REVERSED_BY.get(step.kind, "select"))
            tools.select(0 if tools.name == "merge" else int(engine.prepared.labels[tuple(voxel)]))
            self._presenter.visit(voxel[None], always=True)

    def _choose(self, tool: str) -> None:
        training = self._presenter.step == "train"
        if self._tools.name == tool and (training or tool == "outside"):
            tool = "ask" if training else self._tools.previous
        self._tools.choose(tool)
        self._controller.tell(HINTS[tool] if training else "")

    @property
    def _clicked_query(self) -> bool:
        return self._presenter.query is not None and self._presenter.query.mode == "click"

    def _can_cancel(self) -> bool:
        active = self._controller.viewer.layers.selection.active
        in_queue = self._tools.name == "ask" and self._presenter.step != "proofread"
        return (active is None or active.mode == "pan_zoom") and (
            self._clicked_query or not in_queue
        )

    def _cancel(self) -> None:
        tools = self._tools
        if self._clicked_query:
            self._controller.engine.queries.dismiss()
        elif self._presenter.step == "train" or tools.between_queries:
            self._choose("ask")
        elif tools.name == "outside":
            self._choose("outside")
        elif tools.pending:
            tools.drop()
        elif tools.name == "select":
            tools.reset()
        else:
            tools.choose("select")
