"""What each button and key does, given the step and the tool in hand."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...session import Checker, Step
from ..controller import Controller
from ..keys import KEYS
from .presenter import Presenter
from .tools import HINTS, Tools
from .undo import UndoStack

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
    """The actions by name, with the tools and the presenter that they work on.

    ``go_to`` changes the step. The panel adds the actions of its first steps to ``by_name``.
    """

    def __init__(self, controller: Controller, go_to: Callable[[str], None]) -> None:
        self.controller, self._go_to = controller, go_to
        self.tools = tools = Tools(controller)
        self.presenter = presenter = Presenter(controller, tools)
        self.undo_stack = UndoStack(controller, tools)
        self.by_name: dict[str, Callable[..., object]] = {
            **{name: partial(self._choose, name) for name in HINTS},
            "ask": self._guide,
            "finish": tools.finish,
            "check": tools.check,
            "conflicts": tools.review_conflicts,
            "next_body": tools.next_body,
            "find_join": tools.find_join,
            "cut": self._cut,
            "learn": tools.learn,
            "back": presenter.go_back,
            "true": partial(self._answer, True),
            "false": partial(self._answer, False),
            "unsure": partial(self._answer, None),
            "undo": self._undo,
            "redo": self.undo_stack.redo,
            "turn": presenter.next_plane,
            "overview": presenter.toggle_overview,
            "before": self._compare,
            "done": tools.toggle_done,
            "isolate": presenter.toggle_isolated,
            "hide_done": presenter.toggle_hide_done,
            "3d": presenter.toggle_3d,
            "confirm": tools.confirm,
            "cancel": self._cancel,
            "side": partial(setattr, tools, "side"),
            "note": lambda node, text: controller.engine.editor.annotate(node, text),
            "go_to_bodies": self._go_to_bodies,
            "go_to_synapse": self._go_to_synapse,
            "go_to_decision": self._go_to_decision,
            "overruled": self._go_to_overruled,
        }

    def slot(self, name: str) -> Callable[..., None]:
        """A function that runs an action with its arguments, and shows the outcome or the error."""
        run = self.controller.decide if name in KEYS else self.controller.attempt
        return lambda *arguments: run(partial(self.by_name[name], *arguments))

    def with_live_keys(self) -> set[str]:
        """The actions whose keys apply now."""
        tools, presenter = self.tools, self.presenter
        proofreading = presenter.step == "proofread"
        applies = {
            ("true", "false", "unsure"): presenter.asking,
            ("undo", "redo"): self.undo_stack.in_use,
            ("hide",): presenter.step != "image",
            ("turn", "overview"): presenter.editing or presenter.step == "export",
            ("outside", "cut", "before"): presenter.editing,
            ("finish", "merge", "detach", "split", "done", "isolate", "hide_done"): proofreading,
            ("confirm",): tools.strokes or tools.proposal or tools.learnt,
            ("cancel",): self._can_cancel(),
        }
        return {name for names, live in applies.items() if live for name in names}

    def _answer(self, true: bool | None) -> None:
        if self.presenter.can_answer() and (shot := self.presenter.shot) is not None:
            self.controller.engine.queries.answer(true, near=shot.centre)

    def _guide(self) -> None:
        self.controller.engine.queries.resume_queue()
        self._choose("ask")

    def _compare(self) -> None:
        if self._checking:
            raise InputError("The check must be judged by the image alone. Finish it first.")
        self.presenter.flip_to_first_preview()

    def _cut(self) -> None:
        """For the query on show, this is the answer that one of its superpixels spans two cells."""
        tools, query, canvas = self.tools, self.presenter.query, self.controller.canvas
        if self._checking:
            raise InputError('Answer "not sure": any change would start the check afresh.')
        if tools.suggestions:
            tools.next_suggestion()
        elif query is not None and canvas is not None and not self.presenter.obstacle:
            tools.suggest_cut(query.nodes, *canvas.slice_on_show)
        elif tools.name == "cut":
            tools.choose("cut")
        else:
            self._choose("cut")

    @property
    def _checking(self) -> bool:
        return self.presenter.asking and isinstance(self.controller.engine.queries.asker, Checker)

    def _undo(self) -> None:
        """Undo, and go to where the decision was made. An undone answer is asked again."""
        engine = self.controller.engine if self.controller.is_open else None
        before, presenter = engine.history if engine else None, self.presenter
        self.undo_stack.undo()
        if engine and before and engine.history.cursor < before.cursor:
            asked_again = presenter.asking and engine.answers == before.answers - 1
            if (asked_again or self._checking) and (engine.state.shown or engine.queries.posed):
                presenter.go_back()
            elif presenter.editing:
                presenter.visit(self.tools.place_of_undone())

    def _go_to_bodies(self, node: int, *others: int) -> None:
        self.tools.select(node, others)
        self.presenter.go_to_selected()

    def _go_to_synapse(self, pre_site: NDArray[np.integer]) -> None:
        self.tools.choose("synapse")
        self.presenter.visit(pre_site[None], always=True)

    def _go_to_overruled(self) -> None:
        if step := self.controller.engine.reports.last_overruled():
            self._go_to_decision(step)

    def _go_to_decision(self, step: Step) -> None:
        """Show an answer as a query to answer anew, and an edit with the tool that reverses it."""
        engine, tools = self.controller.engine, self.tools
        if step.nodes and all(step.nodes) and engine.queries.ask_about(step.nodes):
            tools.choose("ask")
            self.presenter.go_back()
        elif step.position is not None:
            voxel = np.array((0, *step.position)[-3:])
            self._go_to("proofread")
            tools.choose(_REVERSED_BY.get(step.kind, "select"))
            tools.select(0 if tools.name == "merge" else int(engine.prepared.labels[tuple(voxel)]))
            self.presenter.visit(voxel[None], always=True)

    def _choose(self, tool: str) -> None:
        training = self.presenter.step == "train"
        if self.tools.name == tool and (training or tool == "outside"):
            tool = "ask" if training else self.tools.previous
        self.tools.choose(tool)
        self.controller.tell(HINTS[tool] if training else "")

    @property
    def _clicked_query(self) -> bool:
        return self.presenter.query is not None and self.presenter.query.mode == "click"

    def _can_cancel(self) -> bool:
        active = self.controller.viewer.layers.selection.active
        in_queue = self.tools.name == "ask" and self.presenter.step != "proofread"
        return (active is None or active.mode == "pan_zoom") and (
            self._clicked_query or not in_queue
        )

    def _cancel(self) -> None:
        tools = self.tools
        if self._clicked_query:
            self.controller.engine.queries.dismiss()
        elif self.presenter.step == "train" or tools.between_queries:
            self._choose("ask")
        elif tools.name == "outside":
            self._choose("outside")
        elif tools.pending:
            tools.drop()
        elif tools.name == "select":
            tools.reset()
        else:
            tools.choose("select")
