"""Carrying the user's work over to other superpixels of the same image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...io import Volume, read_labels, restarts_in_slices
from ...metrics import majority, node_overlaps
from ...pipeline import PreparedImage
from .anchors import nodes_at
from .bodies import NO_MOVE
from .cuts import cut_again
from .decisions import counted
from .history import Entry, History

_LARGEST_ID = 2**22  # tables are as long as the largest label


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


def carry_over(
    old: History, prepared: PreparedImage, signed: bool, parents: np.ndarray, for_good: bool = True
) -> History:
    """Replay the history on new superpixels, under bodies that look like those on show.

    A change ``for_good`` cannot be undone, so earlier networks no longer can either. It leaves
    cuts as they were, which then hold again if their superpixels come back.
    """
    parents = np.where(parents < old.graph.n_nodes, parents, 0)
    parents[0] = 0
    entries, cursor = [], old.cursor
    for position, entry in enumerate(old.entries):
        decision = entry.decision
        if for_good and decision.kind == "network":
            cursor -= position < old.cursor
            continue
        if decision.kind in ("done", "outside"):
            # A body is more than one voxel for each old superpixel: take all that it mostly covers.
            nodes = nodes_at(old.prepared.labels, decision.points)
            covered = np.isin(parents, nodes[nodes > 0])
            decision = replace(decision, points=prepared.graph.regions.points[covered])
        if decision.cut and not for_good:
            decision = replace(decision, cut=cut_again(prepared, decision.cut, decision.pairs[0]))
        entries.append(Entry(decision, NO_MOVE, entry.snapshot))

    history = History(prepared, signed, entries, cursor)
    previous = old.bodies[parents][history.uncut_nodes()]
    orphans = previous == 0
    orphans[0] = False
    history.show(np.where(orphans, previous.max() + np.cumsum(orphans), previous).astype(np.uint32))
    return history


def given_bodies(prepared: PreparedImage, segmentation: Volume) -> np.ndarray:
    """The body of each node in a segmentation, under the user's own id where that can be kept."""
    labels, points = read_labels(segmentation), prepared.graph.regions.points
    ids = labels[tuple(points[1:].T)]
    by_slice = len(labels) > 1 and (prepared.separate_slices or restarts_in_slices(labels))
    keys = np.column_stack([points[1:, 0] * by_slice, np.unique(ids, return_inverse=True)[1]])
    numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel() + 1
    if 0 < ids.min() <= ids.max() < _LARGEST_ID and numbers.max() == keys[:, 1].max() + 1:
        numbers = ids
    else:
        why = (
            "ids repeat from slice to slice"
            if by_slice
            else f"ids lie outside 1 to {_LARGEST_ID:,}"
        )
        prepared.notes.append(f"The segmentation's {why}, so its bodies are numbered anew.")
    return np.concatenate([[0], numbers]).astype(np.uint32)
