"""One history of decisions, and the bodies that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...graph import Graph
from ...pipeline import PreparedImage
from ...questions import synapse_weights
from .bodies import NO_MOVE, Move, Relabeling, relabel, relabel_nearby, repair
from .constraint_log import ConstraintLog
from .decisions import Decision
from .effects import Effects
from .overlap import Correspondence
from .predictions import Predictions
from .stamps import Stamp
from .words import WORDS, counted

Kind = TypeVar("Kind", bound=Decision)


@dataclass(frozen=True, eq=False)
class Original:
    """A decision as its author made it. A merged project keeps this, to be merged again."""

    decision: Decision
    seen: tuple[str, ...]  #: the ids of the latest decisions that its author had seen
    #: The latest time, and the longest chain, among the decision and all before it in its copy.
    #: Sorted by these, a decision follows what its author saw, even if a clock was wrong.
    time: str
    depth: int
    moved: np.ndarray  #: ``int32[k, 3]``: a voxel of each superpixel that changed its body
    overruled: tuple[str, ...] = ()  #: the ids of the answers in its `Answer.overrules`
    restored: tuple[str, ...] = ()  #: the ids of the answers in its `Answer.restores`

    @property
    def id(self) -> str:
        return self.decision.stamp.id

    def carried(self, onto: Correspondence) -> "Original":
        """This decision, carried over to other superpixels."""
        moved = onto.covering(self.moved) if len(self.moved) else self.moved
        return replace(self, decision=self.decision.carried(onto), moved=moved)


@dataclass(frozen=True, eq=False)
class Entry:
    """A decision in the history."""

    decision: Decision
    move: Move = NO_MOVE  #: its change to the bodies when it was made
    #: For a checkpoint: the records of the work before it or, once it is undone, after it.
    snapshot: Mapping[str, bytes] | None = None
    redo: Relabeling | None = None  #: while it is undone: restores the bodies from before the undo
    original: Original | None = None  #: if merging copies has replayed it: its author's version


@dataclass(frozen=True, eq=False)
class History:
    """The decisions, and all that follows from those that are not undone.

    A history never changes: each step gives a new one, so a step that fails leaves nothing behind.
    """

    effects: Effects
    signed: bool
    predictions: Predictions
    bodies: np.ndarray  #: ``uint32[n + 1]``: each node's body label. The constraints always hold.
    #: ``bodies``, with 0 for what is marked or predicted to be no cell. The array object stays the
    #: same for as long as both do.
    cells: np.ndarray
    entries: tuple[Entry, ...]
    cursor: int  #: the number of entries in force; the others can be redone
    answers: int  #: the number of answers in force
    edits: int  #: the number of other decisions in force
    stale: int  #: the entries made before the bodies were last redrawn, and so under other labels

    @classmethod
    def replayed(
        cls, prepared: PreparedImage, signed: bool, entries: Sequence[Entry] = (), cursor: int = 0
    ) -> "History":
        """Put the first ``cursor`` entries in force. The caller sets the bodies, by `showing`."""
        effects, decisions = Effects.of_nothing(prepared), [e.decision for e in entries[:cursor]]
        for decision in decisions:
            effects = decision.apply(effects)
        effects = effects.recounted()
        bodies = np.arange(effects.n_nodes, dtype=np.uint32)
        return cls(
            effects,
            signed,
            Predictions.untrained(effects.prepared.graph),
            bodies,
            cells=bodies,
            entries=tuple(entries),
            cursor=cursor,
            answers=sum(decision.answers for decision in decisions),
            edits=sum(not decision.answers for decision in decisions),
            stale=len(entries),
        )

    @property
    def prepared(self) -> PreparedImage:
        return self.effects.prepared

    @property
    def constraints(self) -> ConstraintLog:
        return self.effects.constraints

    @property
    def graph(self) -> Graph:
        return self.effects.prepared.graph

    @property
    def ids(self) -> np.ndarray:
        """The user's id of each node. The graph holds negative ones wrapped round."""
        return self.graph.ids.view(np.int64) if self.signed else self.graph.ids

    @property
    def decisions(self) -> list[Decision]:
        """The decisions in force, oldest first."""
        return [entry.decision for entry in self.entries[: self.cursor]]

    def made(self, kind: type[Kind]) -> list[Kind]:
        """The decisions of one kind that are in force, oldest first."""
        return [decision for decision in self.decisions if isinstance(decision, kind)]

    @property
    def synapses(self) -> np.ndarray:
        """``int32[k, 2, 3]``: the voxels of each synapse's pre and post site."""
        return self.effects.synapses.points

    def synapse_nodes(self) -> np.ndarray:
        """``int32[k, 2]``: the nodes under each synapse's pre and post site."""
        return self.effects.nodes_at(self.synapses)

    def synapse_weights(self) -> np.ndarray | None:
        """The weight of each node if connections are the goal; None without synapses."""
        return synapse_weights(self.graph.sizes, self.synapse_nodes())

    def row_kinds(self) -> np.ndarray:
        """For each row of the constraint log, the kind of decision that it belongs to."""
        return np.array([decision.kind for decision in self.decisions], str)[self.row_decisions()]

    def row_decisions(self) -> np.ndarray:
        """For each row of the constraint log, the index of the decision that it belongs to."""
        rows = np.array([decision.rows for decision in self.decisions], int)
        return np.repeat(np.arange(len(rows)), rows)

    def row_stamps(self) -> list[Stamp]:
        """For each row of the constraint log, who said it and when."""
        return [stamp for decision in self.decisions for stamp in decision.row_stamps()]

    def overruling(self) -> str:
        """What to tell the user about the rows that the latest decision has overruled."""
        if not len(rows := self.constraints.last_overruled):
            return ""
        where = self.whereabouts(*self.constraints.nodes[rows[-1]])
        said = WORDS[int(self.constraints.verdicts[rows[-1]])]
        others = f", and {counted(len(rows) - 1, 'other')}" if len(rows) > 1 else ""
        return f" That overrules an earlier decision ({said}) {where}{others}."

    def whereabouts(self, first: int, second: int) -> str:
        """Where two nodes meet, by the numbers that the table of bodies shows."""
        one, other = self.bodies[[first, second]]
        return f"inside body {one}" if one == other else f"between bodies {one} and {other}"

    def showing(self, bodies: np.ndarray) -> "History":
        """With these bodies, repaired wherever they disobey a decision."""
        bodies = repair(self.graph, self.predictions.scores, bodies, self.constraints)
        outside = self.constraints.outside
        if (predicted := self.predictions.background) is not None:
            in_cells = bodies[~predicted | self.constraints.claimed()]
            outside = np.append(outside, np.flatnonzero(~np.isin(bodies, in_cells)))
        cells = relabel(bodies, outside, 0) if len(outside) else bodies
        if bodies is self.bodies and np.array_equal(cells, self.cells):
            return self
        return replace(self, bodies=bodies, cells=cells)

    def redrawn(self, bodies: np.ndarray, *, same_settings: bool) -> "History":
        """`showing`, for bodies from a round or another threshold instead of a decision.

        With the ``same_settings`` as before, redo still restores the bodies from before the undo.
        With other settings it does not, as those bodies came from another threshold.
        """
        after = self.showing(bodies)
        if np.array_equal(self.bodies, after.bodies):
            return after
        done, undone = self.entries[: self.cursor], self.entries[self.cursor :]
        if not same_settings:
            undone = tuple(replace(entry, redo=None) if entry.redo else entry for entry in undone)
        elif undone and (redo := undone[0].redo):
            redo = Relabeling.between(after.bodies, redo.applied_to(self.bodies))
            undone = (replace(undone[0], redo=redo), *undone[1:])
        return replace(after, entries=done + undone, stale=len(self.entries))

    def done(self, decision: Decision, bodies: np.ndarray | None = None) -> "History":
        """Add a decision, and the bodies that it proposes if any. Undone entries are dropped."""
        applied = self._stepped(decision, +1)
        after = applied.showing(applied.bodies if bodies is None else bodies)
        entry = Entry(decision, Move.between(applied.bodies, after.bodies))
        entries = (*self.entries[: self.cursor], entry)
        return replace(after, entries=entries, stale=min(self.stale, self.cursor))

    def undone(self) -> "History":
        """Without the latest decision in force, and with what it moved put back."""
        position = self.cursor - 1
        entry = self.entries[position]
        bodies = self._moved(position, entry.move.before)
        withdrawn = self._stepped(entry.decision, -1)
        after = withdrawn.showing(bodies[: withdrawn.graph.n_nodes])
        redo = Relabeling.between(after.bodies, self.bodies)
        return after.with_entry(position, replace(entry, redo=redo))

    def redone(self) -> "History":
        """With the decision that was undone last in force again."""
        position, entry = self.cursor, self.entries[self.cursor]
        applied = self._stepped(entry.decision, +1)
        if entry.redo is None:
            return applied.showing(applied._moved(position, entry.move.after))
        after = applied.showing(entry.redo.applied_to(self.bodies))
        return after.with_entry(position, replace(entry, redo=None))

    def with_entry(self, position: int, entry: Entry) -> "History":
        entries = (*self.entries[:position], entry, *self.entries[position + 1 :])
        return replace(self, entries=entries)

    def _moved(self, position: int, labels: np.ndarray) -> np.ndarray:
        """The bodies, with these labels for the nodes that the entry at ``position`` moved."""
        entry = self.entries[position]
        if position >= self.stale:
            return relabel(self.bodies, entry.move.nodes, labels)
        named = self.constraints.nodes[len(self.constraints.nodes) - entry.decision.rows :]
        return relabel_nearby(self.graph, self.bodies, entry.move.nodes, labels, named)

    def _stepped(self, decision: Decision, step: int) -> "History":
        """Go one decision forward (+1) or back (-1). The bodies only gain or lose a cut's node."""
        effects = (decision.apply if step > 0 else decision.undo)(self.effects).recounted()
        predictions, bodies, graph = self.predictions, self.bodies, effects.prepared.graph
        if graph is not self.graph:
            node = (effects if step > 0 else self.effects).cuts[-1].moved.node
            predictions = predictions.following(self.graph, graph, node)
            bodies = np.append(bodies, bodies[node])[: graph.n_nodes]
        return replace(
            self,
            effects=effects,
            predictions=predictions,
            bodies=bodies,
            cursor=self.cursor + step,
            answers=self.answers + step * decision.answers,
            edits=self.edits + step * (not decision.answers),
        )
