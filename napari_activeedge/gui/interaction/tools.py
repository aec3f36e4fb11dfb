"""The tools: what clicks and strokes mean, and the edit that they prepare."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...session import BodyFinisher, Edit, Engine, counted
from ..controller import Controller

#: What each tool wants from the user. "ask" puts the queries, and lets any boundary be clicked.
HINTS = {
    "ask": "",
    "select": "Click a body to select it. Shift adds another.",
    "merge": "Click a body, then each piece to add to it. They need not touch.",
    "detach": "Click a superpixel to take it out of its body.",
    "split": "Click or draw in one cell of the wrongly merged body, then in the other, also in 3D.",
    "cut": "Draw inside one superpixel: a stroke in each of the two cells that it spans.",
    "paint": "Click a body, then draw on the superpixels to give it. Shift picks another body.",
    "mitochondria": "Pink superpixels count as mitochondria. Click one to correct it.",
    "outside": "Click or draw on what is not a cell; it turns red. Shift takes the whole body.",
    "synapse": "Click a synapse's pre site (blue), then its post site (orange). Shift removes one.",
    "seed": "Click once in each cell that must stay apart from the others. Shift removes a seed.",
}
#: How far from a body, in voxels, its surface in the 3D view may lie.
_OFF_SURFACE = 12
#: How far from a point, in pixels, a click still takes it away.
_NEAR_A_POINT = 12


class Tools:
    """The tool in hand, the selected body, and the strokes of a split or a cut.

    Attributes
    ----------
    selected, others
        A node of the selected body, or 0 if there is none; and one of each that is selected too.
    hovered
        With Merge, the node under the mouse if a click would add its body; otherwise 0.
    strokes
        For each stroke, its side (0 or 1) and its voxels.
    proposal
        The split or cut that the strokes would make, or else the first of ``suggestions``.
    suggestions
        Cuts of the superpixels of a query, along their likeliest membranes.
    pre_site
        The first click of a synapse, until the second.
    learnt
        The edit that learning from the decisions would make, until the user confirms or drops it.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.name = "ask"
        #: The tool to go back to from one that was taken up in passing.
        self.previous = "ask"
        self.selected = self.hovered = 0
        self.others: list[int] = []
        self.side = 0
        self.strokes: list[tuple[int, NDArray[np.int64]]] = []
        self.proposal: Edit | None = None
        self.suggestions: list[Edit] = []
        self._planned_on: NDArray[np.uint32] | None = None
        self.learnt: Edit | None = None
        self.pre_site: NDArray[np.int64] | None = None
        self._cuts_a_query = False
        #: For each decision that a click made, by its index: the decision and the voxel.
        self._clicks: dict[int, tuple[object, NDArray[np.int64]]] = {}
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
    def can_detach(self) -> bool:
        """Whether Split has a mark on one side only, which stands for a single superpixel."""
        return self.name == "split" and len(self.strokes) == 1

    @property
    def pending(self) -> bool:
        """Whether an edit has been begun."""
        return bool(self.strokes or self.suggestions or self.learnt) or self.pre_site is not None

    @property
    def hint(self) -> str:
        if self.learnt is not None:
            return f"Learning would make {self.learnt.change}. Violet would move to another body."
        if self.pre_site is not None:
            return "Now click the post site, in any slice."
        if self.hovered:
            engine = self._controller.engine
            label = engine.bodies[self.hovered]
            piece = _extent(engine, np.flatnonzero(engine.bodies == label))
            return f"A click adds body {label}: {piece}."
        if self.name == "merge" and self.selected:
            return "Each click adds a piece to the yellow body. Shift picks another body."
        if self.suggestions:
            return "Blue and orange would be two pieces. If that is wrong, draw in each cell."
        if self.proposal is not None and self.proposal.sides:
            blue, orange = (_extent(self._controller.engine, side) for side in self.proposal.sides)
            return f"Blue: {blue}.\nOrange: {orange}."
        if self.proposal is not None:
            return "Blue and orange show the result. Confirm it, or add strokes in any slice."
        if self.strokes and len({side for side, _ in self.strokes}) == 1:
            alone = " Or press Enter to take out the yellow superpixel." * self.can_detach
            return f"Now mark the other side, in any slice.{alone}"
        return HINTS[self.name]

    def reset(self) -> None:
        self.select(0)
        self.drop()

    def select(self, node: int, others: Sequence[int] = ()) -> None:
        """Select the body of a node, or with 0 none."""
        self.selected, self.others, self.hovered = node, list(others), 0

    def selected_nodes(self) -> NDArray[np.bool_]:
        """For each node, whether its body is selected. During Finish, only the first body is."""
        bodies, others = self._controller.engine.bodies, [] if self.name == "ask" else self.others
        return np.isin(bodies, bodies[[self.selected, *others]]) & (bodies > 0)

    def selected_labels(self) -> NDArray[np.uint32]:
        return np.setdiff1d(self._controller.engine.bodies[[self.selected, *self.others]], [0])

    def drop(self) -> None:
        """Give up the edit that has been begun."""
        self.strokes, self.side, self.proposal, self.hovered = [], 0, None, 0
        self.learnt, self.suggestions, self.pre_site = None, [], None

    def _drop_offers(self) -> None:
        """Drop the model's suggestions, which a new decision has outdated."""
        self.learnt, self.hovered = None, 0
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
            if name not in ("ask", "cut", "outside"):  # After those two, the queries may go on.
                self._controller.engine.queries.resume_queue()
            canvas.reveal()
            canvas.activate()

    def finish(self) -> None:
        """Put queries about the selected body alone, and then about the others."""
        engine, node = self._controller.engine, self.selection()
        if engine.done[node] and not self.others:
            raise InputError("That body is done. Mark it as not done to work on it again.")
        engine.queries.finish(node)
        self.choose("ask")
        if engine.done[node]:
            self.next_body()

    def next_body(self) -> None:
        """Finish the next of the selected bodies or, after the last, take up Select."""
        engine = self._controller.engine
        passed = engine.done | (engine.bodies == engine.bodies[self.selected])
        if waiting := [node for node in self.others if not passed[node]]:
            self.select(waiting[0], waiting[1:])
            self.finish()
        else:
            self.select(self.selected)
            self.choose("select")

    def find_join(self) -> None:
        """Put queries along the chain between the first marks on the two sides of a split."""
        self.keep_up()
        if self.proposal is None or not self.proposal.sides:
            raise InputError("Click once in each of the two cells first.")
        engine, ends = self._controller.engine, []
        for side, nodes in enumerate(self.proposal.sides):
            under = engine.prepared.labels[tuple(self._voxels_of(side).T)]
            ends.append(int(under[np.isin(under, nodes)][0]))

        def begin() -> None:
            engine.queries.find_join(*ends)
            self.choose("ask")

        self._controller.promptly(begin)

    def check(self) -> None:
        """Check the selected bodies or, without a selection, all."""
        self._controller.engine.queries.check(self.selected_labels().tolist() or None)
        self.choose("ask")

    def review_conflicts(self) -> None:
        self._controller.engine.queries.review_conflicts()
        self.choose("ask")

    def _place_point(self, voxel: NDArray[np.int64], remove: bool) -> None:
        editor, pre_site, self.pre_site = self._controller.engine.editor, self.pre_site, None
        if remove:
            editor.remove_point(voxel, _NEAR_A_POINT, seed=self.name == "seed")
        elif self.name == "seed":
            editor.read_seeds([voxel])()
        elif pre_site is None:
            self.pre_site = voxel
        else:
            editor.read_synapses([[pre_site, voxel]])()

    def hover(self, voxel: NDArray[np.int64] | None) -> bool:
        """Note the body that Merge would add. Return whether that is another than before."""
        engine = self._controller.engine
        bodies, before = engine.bodies, self.hovered
        node = 0 if voxel is None else int(engine.prepared.labels[tuple(voxel)])
        self.hovered = node if bodies[node] not in (0, bodies[self.selected]) else 0
        return bool(bodies[self.hovered] != bodies[before])

    def click(self, voxel: NDArray[np.int64], shift: bool = False) -> None:
        engine = self._controller.engine
        node = int(engine.prepared.labels[tuple(voxel)])
        if self.name in ("synapse", "seed"):
            self._place_point(voxel, remove=shift)
        elif self.name == "outside":
            self.mark_outside(voxel[None], whole_bodies=False)
        elif not engine.bodies[node]:
            if self.name != "merge":  # A click that misses does not end a chain of merges.
                self.select(0)
        elif self.name == "merge" and self.selected and not shift:
            engine.editor.merge(self.selected, node)
            last = engine.history.cursor - 1
            self._clicks[last] = engine.history.entries[last].decision, voxel
        elif self.name == "select" and self.selected and shift:
            chosen = [self.selected, *self.others]
            rest = [other for other in chosen if engine.bodies[other] != engine.bodies[node]]
            first, *others = [*chosen, node] if rest == chosen else rest or [0]
            self.select(first, others)
        elif self.name == "detach":
            body = np.flatnonzero(engine.bodies == engine.bodies[node])
            engine.editor.detach(node)
            if self.selected not in body:
                self.select(node)
            elif self.selected == node:  # The body stays selected, and not what has left it.
                rest = body[body != node]
                self.select(int(rest[engine.graph.sizes[rest].argmax()]), self.others)
        elif self.name == "mitochondria":
            engine.editor.mark_mitochondrion(node, not engine.reports.mitochondria()[node])
        else:
            self.select(node)

    def place_of_undone(self) -> NDArray[np.integer]:
        """The voxels to go back to after an undo: where the user clicked, if that is known."""
        engine = self._controller.engine
        decision, voxel = self._clicks.get(engine.history.cursor, (None, np.empty(0, np.int64)))
        clicked = decision is engine.history.entries[engine.history.cursor].decision
        return voxel[None] if clicked else engine.reports.undone_at()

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
                self.select(0)
                self.learnt = edit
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

    def mark_near(self, voxel: NDArray[np.integer], nodes: NDArray[np.integer]) -> None:
        """A click for Split on the 3D view of ``nodes``, whose surface may lie beside them."""
        prepared = self._controller.engine.prepared
        low = np.maximum(voxel - _OFF_SURFACE, 0)
        crop = prepared.labels[tuple(map(slice, low, voxel + _OFF_SURFACE + 1))]
        if len(found := np.argwhere(np.isin(crop, nodes)) + low):
            nearest = np.linalg.norm((found - voxel) * prepared.graph.spacing, axis=1).argmin()
            self.stroke(self.side, found[[nearest]])

    def _voxels_of(self, side: int) -> NDArray[np.int64]:
        strokes = [voxels for one, voxels in self.strokes if one == side]
        return np.concatenate([np.empty((0, 3), np.int64), *strokes])

    def marked_node(self, side: int) -> int:
        """The superpixel that holds most of one side's strokes."""
        under = self._controller.engine.prepared.labels[tuple(self._voxels_of(side).T)]
        return int(np.bincount(under).argmax())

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
        first, second = map(self._voxels_of, (0, 1))
        if not (len(first) and len(second)):
            return
        if self.name == "cut" or self.marked_node(0) == self.marked_node(1):
            self.proposal = engine.editor.plan_cut(first, second)
        else:
            self.proposal = engine.editor.plan_split(*_seeds(engine.prepared.labels, first, second))

    def keep_up(self) -> None:
        """Update the selection and the proposal after a round or an undo."""
        engine = self._controller.engine
        if max(self.selected, self.hovered, *self.others) >= engine.graph.n_nodes:
            self.reset()
        if not engine.bodies[self.selected]:
            self.select(0)
            if self.name == "ask" and isinstance(engine.queries.asker, BodyFinisher):
                self.choose("select")
        if self.strokes and self._planned_on is not engine.bodies:
            try:
                self.plan()
            except InputError as error:
                self._controller.report(error)

    def confirm(self) -> None:
        self.keep_up()
        editor = self._controller.engine.editor
        if proposal := self.proposal or self.learnt:
            editor.commit(proposal)
        elif self.can_detach and (node := self.marked_node(self.strokes[0][0])):
            editor.detach(node)
        else:
            raise InputError("Mark both sides first.")
        self.drop()
        if self.between_queries:
            self.choose("ask")

    def selection(self) -> int:
        if not self.selected:
            raise InputError("Select a body first: click it with the Select tool, or in the table.")
        return self.selected

    def toggle_done(self) -> None:
        engine, node = self._controller.engine, self.selection()

        def toggle() -> None:
            engine.queries.mark_done(node, not engine.done[node])
            if self.name == "ask" and engine.queries.asker is not None and engine.done[node]:
                self.next_body()

        self._controller.promptly(toggle)


def _extent(engine: Engine, nodes: NDArray[np.integer]) -> str:
    """How large some superpixels are together, and in which slices they lie."""
    graph = engine.graph
    size = counted(int(graph.sizes[nodes].sum()), "voxel" if engine.prepared.ndim == 3 else "pixel")
    if len(engine.prepared.labels) == 1:
        return size
    first, last = graph.regions.boxes[nodes, 0].min(), graph.regions.boxes[nodes, 3].max() - 1
    return f"{size} in slice {first}" if first == last else f"{size} in slices {first}–{last}"


def _seeds(
    labels: NDArray[np.uint32], first: NDArray[np.int64], second: NDArray[np.int64]
) -> list[NDArray[np.int64]]:
    """The nodes under two sets of strokes. One that both touch goes to the side with more."""
    under = [labels[tuple(voxels.T)] for voxels in (first, second)]
    length = int(max(nodes.max() for nodes in under)) + 1
    one, other = (np.bincount(nodes, minlength=length) for nodes in under)
    one[0] = other[0] = 0
    seeds = [np.flatnonzero(one > other), np.flatnonzero(other > one)]
    # If a side has no node of its own, the split refuses the shared ones and says why.
    return seeds if all(map(len, seeds)) else [np.flatnonzero(one), np.flatnonzero(other)]
