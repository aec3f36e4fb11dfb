"""Carrying the user's work over to other superpixels of the same image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...metrics import majority, node_overlaps
from ...pipeline import PreparedImage
from .anchors import nodes_at
from .bodies import NO_MOVE
from .decisions import counted
from .history import Entry, History


class Carried(NamedTuple):
    """The answers that still separate two superpixels, and those that wait in the log."""

    kept: int
    waiting: int

    @classmethod
    def of(cls, history: History) -> "Carried":
        kept = int(history.constraints.separating()[history.row_kinds() == "answer"].sum())
        return cls(kept, history.answers - kept)

    def __str__(self) -> str:
        text = (
            f"Carried {self.kept:,} of {counted(sum(self), 'answer')} over to the new superpixels."
        )
        if self.waiting:
            text += (
                f" The other {self.waiting:,} no longer separate two superpixels; "
                "they stay in the project, and count again once they do."
            )
        return text


def parents_of(new: PreparedImage, old: PreparedImage) -> np.ndarray:
    """For each new node, the old one that it overlaps most, or 0. Safe in a worker."""
    table = node_overlaps(new.labels, old.labels, new.graph.n_nodes)
    # The table's columns are the old nodes from 1 up, and -1 stands for none.
    return majority(table) + 1


def carry_over(old: History, prepared: PreparedImage, signed: bool, parents: np.ndarray) -> History:
    """Replay the history on new superpixels, under bodies that look like those on show."""
    parents = np.where(parents < old.graph.n_nodes, parents, 0)
    parents[0] = 0
    entries = []
    for entry in old.entries:
        decision = entry.decision
        if decision.kind == "done":
            # A body is more than one voxel for each old superpixel: take all that it mostly covers.
            nodes = nodes_at(old.prepared.labels, decision.points)
            covered = np.isin(parents, nodes[nodes > 0])
            decision = replace(decision, points=prepared.graph.regions.points[covered])
        entries.append(Entry(decision, NO_MOVE))

    history = History(prepared, signed, entries, old.cursor)
    previous = old.bodies[parents][history.uncut_nodes()]
    orphans = previous == 0
    orphans[0] = False
    history.show(np.where(orphans, previous.max() + np.cumsum(orphans), previous).astype(np.uint32))
    return history
