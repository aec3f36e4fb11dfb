"""What clicks and strokes mean, and the edit that they are building up to."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...session import Edit
from ..controller import Controller

#: What each tool wants from the user. "ask" puts the queries, and lets any boundary be clicked.
HINTS = {
    "ask": "",
    "select": "Click a body to select it.",
    "merge": "Click one body, then the body to join to it. They need not touch.",
    "detach": "Click a superpixel to take it out of its body.",
    "split": "Click or draw on one side of the wrongly merged body, then on the other.",
    "cut": "Draw inside one superpixel: a stroke in each of the two cells that it spans.",
    "paint": "Click a body, then draw on the superpixels to give it. Shift picks another body.",
    "mitochondria": "Pink superpixels count as mitochondria. Click one to correct it.",
    "outside": "Click or draw on what is not a cell; it turns pink. Shift takes the whole body.",
}


class Tools:
    """The tool in hand, the selected body, and the strokes of a split or a cut.

    Attributes
    ----------
    selected
        A node of the selected body; 0 if there is none.
    strokes
        For each stroke, its side (0 or 1) and its voxels.
    proposal
        The split or cut that the strokes would make, or else the first of ``suggestions``.
    suggestions
        Cuts of the superpixels of a query, along their likeliest membranes.
    learnt
        What learning from the decisions would change, while the user looks it over.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.name = "ask"
        #: The tool to go back to from one that was taken up in passing.
        self.previous = "ask"
        self.selected = 0
        self.side = 0
        self.strokes: list[tuple[int, NDArray[np.int64]]] = []
        self.proposal: Edit | None = None
        self.suggestions: list[Edit] = []
        self._planned_on: NDArray[np.uint32] | None = None
        self.learnt: Edit | None = None
        self._merging = self._cuts_a_query = False
        controller.opened.connect(self.reset)
        controller.decided.connect(self._drop_offers)

    @property
    def draws(self) -> bool:
        return self.name in ("split", "cut")

    @property
    def between_queries(self) -> bool:
        """Whether the tool was taken up for one mark or cut, after which the queries go on."""
        return self.previous == "ask" and (self.name == "outside" or self._cuts_a_query)

    @property
    def pending(self) -> bool:
        """Whether an edit has been begun."""
        return bool(self.strokes or self.suggestions or self._merging or self.learnt)

    @property
    def hint(self) -> str:
        if self.learnt is not None:
            return f"Learning would make {self.learnt.change}. Pink would move to another body."
        if self._merging:
            return "Now click the body to join to the yellow one, in any slice."
        if self.suggestions:
            return "Blue and orange would be two pieces. If that is wrong, draw in each cell."
        if self.proposal is not None:
            return "Blue and orange show the result. Confirm it, or add strokes in any slice."
        if self.strokes and len({side for side, _ in self.strokes}) == 1:
            return "Now mark the other side, in any slice."
        return HINTS[self.name]

    def reset(self) -> None:
        self.selected = 0
        self.drop()

    def drop(self) -> None:
        """Give up the edit that has been begun."""
        self.strokes, self.side, self.proposal, self._merging = [], 0, None, False
        self.learnt, self.suggestions = None, []

    def _drop_offers(self) -> None:
        """What the model has offered holds only until the next decision."""
        self.learnt = None
        if self.suggestions:
            self.drop()

    def suggest_cut(self, nodes: tuple[int, int], axis: int, index: int) -> None:
        """Take up Cut, with a proposal for the one of two superpixels that seems to span cells."""
        suggestions = self._controller.engine.editor.suggest_cuts(nodes, axis, index)
        self.choose("cut")
        self.suggestions, self.proposal = suggestions, next(iter(suggestions), None)
        self._cuts_a_query = True

    def next_suggestion(self) -> None:
        self.suggestions = [*self.suggestions[1:], self.suggestions[0]]
        self.proposal = self.suggestions[0]

    def choose(self, name: str) -> None:
        """Take up a tool. Choosing Split or Cut again swaps the side that is drawn."""
        if name == self.name and self.draws:
            self.side = 1 - self.side
        else:
            self.drop()
        if name != self.name:
            self.previous, self.name, self._cuts_a_query = self.name, name, False
        if canvas := self._controller.canvas:
            canvas.reveal()
            canvas.activate()

    def click(self, voxel: NDArray[np.int64]) -> None:
        engine = self._controller.engine
        node = int(engine.prepared.labels[tuple(voxel)])
        if self.name == "outside":
            self.mark_outside(voxel[None], whole_bodies=False)
        elif not engine.bodies[node]:
            self.selected, self._merging = 0, False
        elif self.name == "merge" and self._merging:
            engine.editor.merge(self.selected, node)
            self._merging = False
        elif self.name == "detach":
            engine.editor.detach(node)
            self.selected = node
        elif self.name == "mitochondria":
            engine.editor.mark_mitochondrion(node, not engine.reports.mitochondria()[node])
        else:
            self.selected, self._merging = node, self.name == "merge"

    def mark_outside(self, voxels: NDArray[np.int64], whole_bodies: bool) -> None:
        """Mark what lies under a stroke as not a cell or, if all of it is marked, release it."""
        engine = self._controller.engine
        bodies, nodes = engine.bodies, np.unique(engine.prepared.labels[tuple(voxels.T)])
        cells = nodes[bodies[nodes] > 0]
        if whole_bodies:
            cells = np.flatnonzero(np.isin(bodies, bodies[cells]))
        if nodes.any():
            engine.editor.mark_outside(cells if len(cells) else nodes, bool(len(cells)))

    def paint(self, voxels: NDArray[np.int64], pick: bool) -> None:
        """Give what lies under a stroke to the selected body, or ``pick`` the body there."""
        engine = self._controller.engine
        if pick or not self.selected:
            self.click(voxels[0])
        else:
            engine.editor.paint(voxels, int(engine.bodies[self.selected]))

    def learn(self) -> None:
        """Work out what the model would make of all decisions, and show it."""
        controller, engine = self._controller, self._controller.engine

        def show(propose: Callable[[], Edit | None]) -> None:
            if not controller.is_open or controller.engine is not engine:
                return
            edit = propose()
            if edit is None or edit.change is None:
                controller.tell("The bodies have changed meanwhile. Ask to learn again.")
            elif not len(edit.change.moved):
                controller.tell("Learning from your corrections would change no body.", "good")
            elif engine.settings.mode == "guided":
                self.choose("select")
                self.selected, self.learnt = 0, edit
                if controller.canvas:
                    controller.canvas.fit()

        controller.run(engine.jobs.plan_learning(), show)

    def stroke(self, side: int, voxels: NDArray[np.int64]) -> None:
        self.suggestions = []
        self.strokes.append((side, voxels))
        if len(self.strokes) == 1:
            self.side = 1 - side
        self._controller.tell("")
        self.plan()

    def take_back(self) -> None:
        """Undo the latest click or stroke."""
        if len(self.strokes) <= 1:
            self.drop()
        else:
            self.side = self.strokes.pop()[0]
            self.plan()

    def plan(self) -> None:
        """Work out what the strokes would do to the bodies as they now are."""
        engine = self._controller.engine
        self.proposal, self._planned_on = None, engine.bodies
        sides = [[voxels for side, voxels in self.strokes if side == one] for one in (0, 1)]
        if not all(sides):
            return
        first, second = map(np.concatenate, sides)
        if self.name == "cut":
            self.proposal = engine.editor.plan_cut(first, second)
        else:
            self.proposal = engine.editor.plan_split(*_seeds(engine.prepared.labels, first, second))

    def keep_up(self) -> None:
        """Follow a round or an undo that has changed the bodies."""
        engine = self._controller.engine
        if self.selected >= engine.graph.n_nodes:
            self.reset()
        if not engine.bodies[self.selected]:
            self.selected, self._merging = 0, False
        if self.strokes and self._planned_on is not engine.bodies:
            try:
                self.plan()
            except InputError as error:
                self._controller.report(error)

    def confirm(self) -> None:
        self.keep_up()
        if (proposal := self.proposal or self.learnt) is None:
            raise InputError("Mark both sides first.")
        self._controller.engine.editor.commit(proposal)
        self.reset()
        if self.between_queries:
            self.choose("ask")

    def selection(self) -> int:
        if not self.selected:
            raise InputError("Select a body first: click it with the Select tool, or in the table.")
        return self.selected

    def toggle_done(self) -> None:
        engine, node = self._controller.engine, self.selection()
        engine.editor.mark_done(node, not engine.done[node])


def _seeds(
    labels: NDArray[np.uint32], first: NDArray[np.int64], second: NDArray[np.int64]
) -> list[NDArray[np.int64]]:
    """The nodes under two sets of strokes. One that both touch goes to the side with more."""
    under = [labels[tuple(voxels.T)] for voxels in (first, second)]
    length = int(max(nodes.max() for nodes in under)) + 1
    one, other = (np.bincount(nodes, minlength=length) for nodes in under)
    one[0] = other[0] = 0
    seeds = [np.flatnonzero(one > other), np.flatnonzero(other > one)]
    # Otherwise the split refuses, and explains that this is a case for Cut.
    return seeds if all(map(len, seeds)) else [np.flatnonzero(one), np.flatnonzero(other)]
