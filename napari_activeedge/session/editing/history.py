"""The user's work in memory: one history of decisions, and the bodies that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...graph import Graph
from ...pipeline import PreparedImage
from .anchors import nodes_at
from .bodies import Move, relabel, relabel_nearby, repair
from .constraint_log import ConstraintLog
from .cuts import move_part, node_to_cut
from .decisions import WORDS, Cut, Decision, counted
from .predictions import Predictions


@dataclass(frozen=True, eq=False)
class Entry:
    """A decision in the history, with what it did to the bodies."""

    decision: Decision
    move: Move
    #: For a new network: the work on the superpixels before it or, once undone, after it.
    snapshot: Mapping[str, bytes] | None = None


@dataclass(frozen=True, eq=False)
class _Parted:
    """A cut that is in force: its place in the history, its node, and what cannot be recounted."""

    position: int
    node: int
    extras: np.ndarray | None


class History:
    """The history, and all that follows from the part of it that is not undone.

    Attributes
    ----------
    entries, cursor
        The history. The first ``cursor`` entries are in force; the others can be redone.
    bodies
        ``uint32[n + 1]``: the label of each node's body. It always obeys the constraints.
    answers, edits
        How many of each are in force.
    stale
        How many entries were made before the bodies were last redrawn, under other labels.
    version
        Goes up before ``prepared.labels`` is written to, so that a worker can tell.
    """

    def __init__(
        self, prepared: PreparedImage, signed: bool, entries: Sequence[Entry] = (), cursor: int = 0
    ) -> None:
        self.prepared, self.signed = prepared, signed
        self.entries = list(entries)
        self.cursor = 0
        self.answers = self.edits = self.version = self.stale = 0
        self.constraints = ConstraintLog(prepared.labels, prepared.graph.n_nodes)
        self.predictions = Predictions.untrained(prepared.graph)
        self.bodies = np.arange(prepared.graph.n_nodes, dtype=np.uint32)
        self._parted: list[_Parted] = []
        self._wrong = bytearray()
        self._cells: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._replay([entry.decision for entry in self.entries[:cursor]])

    @property
    def graph(self) -> Graph:
        return self.prepared.graph

    @property
    def cells(self) -> np.ndarray:
        """``bodies``, with 0 for what is not a cell. It is one array until either changes."""
        bodies, outside, known = self.bodies, self.constraints.outside, self._cells
        if not len(outside):
            return bodies
        if known is None or known[0] is not bodies or known[1] is not outside:
            known = self._cells = bodies, outside, relabel(bodies, outside, 0)
        return known[2]

    @property
    def ids(self) -> np.ndarray:
        """The user's id of each node. The graph holds negative ones wrapped round."""
        return self.graph.ids.view(np.int64) if self.signed else self.graph.ids

    @property
    def decisions(self) -> list[Decision]:
        """The decisions in force, oldest first."""
        return [entry.decision for entry in self.entries[: self.cursor]]

    @property
    def errors(self) -> np.ndarray:
        """The ``wrong`` of each decision in force that has one, as ``bool[k, 2]``."""
        return np.frombuffer(bytes(self._wrong), bool).reshape(-1, 2)

    def row_kinds(self) -> np.ndarray:
        """For each row of the constraint log, the kind of decision that it belongs to."""
        decisions = self.decisions
        kinds = np.array([decision.kind for decision in decisions], str)
        return np.repeat(kinds, np.array([len(decision.pairs) for decision in decisions], int))

    def uncut_nodes(self) -> np.ndarray:
        """For each node, the one that it was part of before any cut."""
        nodes = np.arange(self.graph.n_nodes, dtype=np.uint32)
        for part, parted in enumerate(self._parted, len(nodes) - len(self._parted)):
            nodes[part] = nodes[parted.node]
        return nodes

    def overruling(self, rows: np.ndarray) -> str:
        """What to tell the user about the rows that a decision has overruled."""
        if not len(rows):
            return ""
        first, second = self.ids[self.constraints.nodes[rows[-1]]]
        said = WORDS[int(self.constraints.verdicts[rows[-1]])]
        others = f", and {counted(len(rows) - 1, 'other')}" if len(rows) > 1 else ""
        return f" That overrules the earlier decision that {first} and {second} are {said}{others}."

    def show(self, bodies: np.ndarray) -> None:
        """Take these bodies, repaired wherever they disobey a decision."""
        self.bodies = repair(self.graph, self.predictions.scores, bodies, self.constraints)

    def redraw(self, bodies: np.ndarray) -> None:
        """`show` bodies that no decision has made."""
        before = self.bodies
        self.show(bodies)
        if not np.array_equal(before, self.bodies):
            self.stale = len(self.entries)

    def do(self, decision: Decision, bodies: np.ndarray | None = None) -> np.ndarray:
        """Add a decision, with the bodies that it proposes if any. Return the rows it overrules."""
        overruled = self._apply(decision)
        before = self.bodies
        try:
            self.show(before if bodies is None else bodies)
        except BaseException:
            self._withdraw(decision)
            raise
        self.entries[self.cursor - 1 :] = [Entry(decision, Move.between(before, self.bodies))]
        self.stale = min(self.stale, self.cursor - 1)
        return overruled

    def undo(self) -> Decision:
        """Withdraw the latest decision in force, and move back what it moved."""
        entry = self.entries[self.cursor - 1]
        bodies = self._moved(self.cursor - 1, entry.move.before)
        self._withdraw(entry.decision)
        self.show(bodies[: self.graph.n_nodes])
        return entry.decision

    def redo(self) -> Decision:
        """Put the decision that was undone last in force again."""
        entry = self.entries[self.cursor]
        self._apply(entry.decision)
        self.show(self._moved(self.cursor - 1, entry.move.after))
        return entry.decision

    def _moved(self, position: int, labels: np.ndarray) -> np.ndarray:
        """The bodies once the nodes that an entry moved have these labels."""
        entry = self.entries[position]
        if position >= self.stale:
            return relabel(self.bodies, entry.move.nodes, labels)
        named = nodes_at(self.prepared.labels, entry.decision.pairs)
        return relabel_nearby(self.graph, self.bodies, entry.move.nodes, labels, named)

    def _replay(self, decisions: list[Decision]) -> None:
        """`_apply` them all. Each recount copies the graph, so one serves all the cuts."""
        moves, sizes = [], dict[int, int]()
        for decision in decisions:
            cut = decision.cut
            if self.graph.extras is not None:
                self._apply(decision)
                continue
            if cut and (node := node_to_cut(self.prepared, cut, sizes)):
                move_part(self.prepared, cut, part := len(self.bodies))
                self._part(node, None)
                sizes[node], sizes[part] = np.bincount(cut.parts.ravel())[1:].tolist()
                moves.append((cut.box, [node, part]))
            self._push(decision)
        if moves:
            self.prepared = self.prepared.recounted(moves, len(self.bodies))
            self.predictions = Predictions.untrained(self.graph)

    def _apply(self, decision: Decision) -> np.ndarray:
        if (cut := decision.cut) and (node := node_to_cut(self.prepared, cut)):
            graph = self.graph
            extras = None if graph.extras is None else graph.extras[_touching(graph, node)]
            self._recount(cut, node, None)
            self._part(node, extras)
        return self._push(decision)

    def _part(self, node: int, extras: np.ndarray | None) -> None:
        """Take note of the new node that a cut has parted from ``node``."""
        self.version += 1
        self._parted.append(_Parted(self.cursor, node, extras))
        self.bodies = np.append(self.bodies, self.bodies[node])
        self.constraints.follow_labels(len(self.bodies))

    def _push(self, decision: Decision) -> np.ndarray:
        self.cursor += 1
        self._wrong.extend(decision.wrong or ())
        self.answers += decision.answers
        self.edits += not decision.answers
        return self.constraints.push(decision)

    def _withdraw(self, decision: Decision) -> None:
        parted = None
        if decision.cut and self._parted and self._parted[-1].position == self.cursor - 1:
            self._recount(decision.cut, self._parted[-1].node, self._parted[-1])
            parted = self._parted.pop()
        self.constraints.pop()
        self.cursor -= 1
        if decision.wrong:
            del self._wrong[-2:]
        self.answers -= decision.answers
        self.edits -= not decision.answers
        if parted:
            self.version += 1
            self.bodies = self.bodies[:-1]
            self.constraints.follow_labels(len(self.bodies))

    def _recount(self, cut: Cut, node: int, undone: _Parted | None) -> None:
        """Make or undo a cut in the labels, the graph and the predictions: in all, or in none.

        It reads voxels and copies the graph, so it may fail for a lost disk or for lack of memory.
        """
        before = self.prepared
        part = before.graph.n_nodes - bool(undone)
        move_part(before, cut, node if undone else part)
        try:
            after = before.recounted([(cut.box, [node, part])], part if undone else part + 1)
            if undone and (extras := after.graph.extras) is not None:
                extras = extras.copy()
                extras[_touching(after.graph, node)] = undone.extras
                after = replace(after, graph=replace(after.graph, extras=extras))
            self.predictions = self.predictions.following(before.graph, after.graph, node)
        except BaseException:
            move_part(before, cut, part if undone else node)
            raise
        self.prepared = after


def _touching(graph: Graph, node: int) -> np.ndarray:
    return (graph.edges == node).any(axis=1)
