"""Carrying the user's work over to other superpixels of the same image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...io import Volume, read_labels, restarts_in_slices
from ...metrics import majority, node_overlaps
from ...pipeline import PreparedImage
from .anchors import anchor_pairs, nodes_at
from .bodies import NO_MOVE
from .cuts import cut_again
from .decisions import DIFFERENT, SAME, Decision, counted
from .history import Entry, History
from .overlap import Overlap, follow_superpixels

_LARGEST_ID = 2**22  # tables are as long as the largest label
_READ = (64, 512, 512)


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


def carry_over(
    old: History, prepared: PreparedImage, signed: bool, overlap: Overlap, for_good: bool = True
) -> History:
    """Replay the history on new superpixels, under bodies that look like those on show.

    A change ``for_good`` cannot be undone, so earlier networks no longer can either. It leaves
    cuts as they were, which then hold again if their superpixels come back.
    """
    parents = np.where(overlap.parents < old.graph.n_nodes, overlap.parents, 0)
    parents[0] = 0
    bodies = old.bodies, old.bodies[parents]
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
        if not decision.cut:
            labels = old.prepared.labels, prepared.labels
            pairs = follow_superpixels(decision.pairs, *labels, overlap, bodies)
            decision = replace(decision, pairs=pairs)
        elif not for_good:
            decision = replace(decision, cut=cut_again(prepared, decision.cut, decision.pairs[0]))
        entries.append(Entry(decision, NO_MOVE, entry.snapshot))

    history = History(prepared, signed, entries, cursor)
    previous = bodies[1][history.uncut_nodes()]
    orphans = previous == 0
    orphans[0] = False
    history.show(np.where(orphans, previous.max() + np.cumsum(orphans), previous).astype(np.uint32))
    return history


class Region(NamedTuple):
    """The work on a part of a volume, as it was at one time. ``corner`` is its first voxel."""

    prepared: PreparedImage
    decisions: list[Decision]
    done: tuple[np.ndarray, ...]
    corner: tuple[int, ...]

    @classmethod
    def of(cls, history: History, corner: tuple[int, ...]) -> "Region":
        prepared = replace(history.prepared, labels=np.array(history.prepared.labels))
        return cls(prepared, history.decisions, history.constraints.done_cells, corner)


def carry_to_whole(region: Region, prepared: PreparedImage, signed: bool) -> History:
    """A history of the whole volume that holds the decisions made on a region of it.

    A body that was done, but that the region's edge cuts off, is held together and apart from its
    neighbours there, and may go on beyond.
    """
    old, graph, corner = region.prepared, prepared.graph, np.array(region.corner, np.int32)
    box = tuple(map(slice, region.corner, corner + old.labels.shape))
    table = node_overlaps(prepared.labels[box], old.labels, graph.n_nodes)
    parents = np.append(np.flatnonzero(np.bincount(old.labels.ravel())[1:]) + 1, 0)[majority(table)]
    parents[2 * table.sum(axis=1) < prepared.sizes] = parents[0] = 0

    def covering(nodes: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(parents, nodes[nodes > 0]))

    decisions = []
    for decision in region.decisions:
        moved = replace(decision, pairs=decision.pairs + corner, points=decision.points + corner)
        if decision.kind == "outside":
            nodes = covering(nodes_at(old.labels, decision.points))
            moved = replace(moved, points=graph.regions.points[nodes])
        elif cut := decision.cut:
            cut = replace(cut, origin=tuple((corner + cut.origin).tolist()))
            moved = replace(moved, cut=cut_again(prepared, cut, moved.pairs[0]))
        decisions += [moved] * (decision.kind not in ("done", "learn", "network"))
    open_sides = np.append(corner > 0, corner + old.labels.shape < prepared.labels.shape)
    open_sides[::3] &= not prepared.separate_slices
    for body in region.done:
        cut_off = (old.graph.regions.boxes[body] == (0, 0, 0, *old.labels.shape)) & open_sides
        if not len(nodes := covering(body)):
            continue
        if not cut_off.any():
            decisions.append(
                Decision("done", "Kept a body done", points=graph.regions.points[nodes])
            )
            continue
        inside = np.isin(graph.edges, nodes)
        apart = graph.edges[(inside[:, 0] != inside[:, 1]) & graph.within(parents > 0)]
        pairs = np.concatenate([np.column_stack([nodes[:-1], nodes[1:]]), apart])
        verdicts = np.repeat(np.array([SAME, DIFFERENT], np.int8), [len(nodes) - 1, len(apart)])
        if len(pairs):
            text = "Kept a body as it was within the region"
            decisions.append(Decision("merge", text, anchor_pairs(prepared, pairs), verdicts))
    return History(prepared, signed, [Entry(d, NO_MOVE) for d in decisions], len(decisions))


def given_bodies(prepared: PreparedImage, segmentation: Volume) -> np.ndarray:
    """The body of each node in a segmentation, under the user's own id where that can be kept."""
    points, depth = prepared.graph.regions.points, segmentation.grid[0]
    ids = _labels_at(segmentation, points[1:])
    by_slice = depth > 1 and (prepared.separate_slices or restarts_in_slices(segmentation))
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


def _labels_at(volume: Volume, points: np.ndarray) -> np.ndarray:
    """The ids at positions ``[k, 3]``, read box by box."""
    corners, box_of = np.unique(points // _READ * _READ, axis=0, return_inverse=True)
    order, found = np.argsort(box_of.ravel(), kind="stable"), []
    groups = np.split(points[order], np.cumsum(np.bincount(box_of.ravel()))[:-1])
    for corner, group in zip(corners, groups, strict=True):
        labels = read_labels(volume.crop(tuple(map(slice, corner, corner + _READ))))
        found.append(labels[tuple((group - corner).T)])
    return np.concatenate(found)[np.argsort(order)]
