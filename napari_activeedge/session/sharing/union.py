"""The decisions of several copies as one list, in the order that one project would have."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..editing.decisions import Decision, Done
from ..editing.history import History, Original
from ..editing.overlap import Correspondence
from ..editing.remap import cut_again, kept_from_region
from ..editing.words import DIFFERENT
from ..project.state import State


def originals_of(history: History) -> Iterator[Original]:
    """The decisions in force that copies share, each with what its author had seen."""
    last: list[Original] = []
    evidence, row = list[str](), 0
    for entry in history.entries[: history.cursor]:
        decision, row = entry.decision, row + entry.decision.rows
        if decision.is_shared:
            moved = history.graph.regions.points[entry.move.nodes]
            if decision.rows and not (len(moved) or decision.answers or entry.original):
                moved = _parted(history, slice(row - decision.rows, row))
            overruled, restored = (
                tuple(evidence[-back] for back in backs if back <= len(evidence))
                for backs in decision.reverses
            )
            original = entry.original or replace(
                following(decision, last), moved=moved, overruled=overruled, restored=restored
            )
            last = latest([*last, original])
            yield original
        evidence += [decision.stamp.id] * (decision.grounds is not None)


def latest(originals: Iterable[Original]) -> list[Original]:
    """The latest of some decisions: those that no author of another had seen."""
    originals = list(originals)
    seen = {id for original in originals for id in original.seen}
    return [original for original in originals if original.id not in seen]


def following(decision: Decision, seen: list[Original]) -> Original:
    """The original of a decision whose author had seen these decisions and all before them."""
    time = max([decision.stamp.time, *(earlier.time for earlier in seen)])
    depth = max([0, *(earlier.depth + 1 for earlier in seen)])
    return Original(decision, tuple(each.id for each in seen), time, depth, decision.voxels[:0])


def _parted(history: History, rows: slice) -> np.ndarray:
    """Voxels of the smaller body that some rows hold apart, in place of a move that was lost."""
    log, bodies = history.constraints, history.bodies
    pairs = log.nodes[rows][log.standing[rows] & (log.verdicts[rows] == DIFFERENT)]
    sides = [np.flatnonzero(bodies == bodies[node]) for node in pairs[-1:].ravel()]
    return history.graph.regions.points[min(sides, key=len, default=pairs[:0, 0])]


def undoings_of(states: Iterable[State]) -> dict[str, int]:
    """How often each decision was undone or redone, in the copy that did so most."""
    counts: dict[str, int] = {}
    for state in states:
        history = state.history
        undone = {entry.decision.stamp.id: 1 for entry in history.entries[history.cursor :]}
        for id, count in (undone | dict(state.undoings)).items():
            counts[id] = max(counts.get(id, 0), count)
    return counts


def carried_to(
    base: History, copy: History, corner: tuple[int, ...], originals: list[Original]
) -> list[Original]:
    """Some of a copy's decisions for other superpixels. The copy starts at ``corner``."""
    sizes = [np.bincount(each.effects.uncut_nodes(), each.graph.sizes) for each in (base, copy)]
    same_grid = base.prepared.labels.shape == copy.prepared.labels.shape
    if not originals or (same_grid and np.array_equal(sizes[0], sizes[1])):
        return originals
    # With the copy's cuts, every mark finds the part that it means.
    cut, _ = cut_again(base.effects, (each.decision for each in originals), np.array(corner))
    onto = Correspondence(copy.prepared, copy.bodies, cut.prepared, corner)
    carried = [original.carried(onto) for original in originals]
    done = copy.made(Done)
    marks = {mark.stamp.id for mark in done if mark.flag and not mark.lost and not same_grid}
    for index, original in enumerate(originals):
        if original.id in marks:
            body = np.unique(copy.effects.nodes_at(original.decision.voxels))
            kept = kept_from_region(body[body > 0], copy.prepared, onto, cut.prepared)
            if kept and kept.rows:
                kept = replace(kept, stamp=original.decision.stamp)
                carried[index] = replace(carried[index], decision=kept)
    base.effects.show_cuts()
    return carried


def in_one_order(originals: Iterable[Original], undoings: Mapping[str, int]) -> list[Original]:
    """The decisions that no copy has undone, without imported rows that repeat others."""
    ordered = sorted(originals, key=lambda each: (each.time, each.depth, each.id))
    left_out = {
        each.id
        for each in ordered
        if undoings.get(each.id, 0) % 2 or each.decision.stamp.is_handed_out
    }
    rows = {
        stamp.id
        for each in ordered
        for stamp in each.decision.row_stamps()
        if each.id not in left_out and stamp.id.startswith(each.id)
    }
    kept: list[Original] = []
    in_place_of: dict[str, tuple[str, ...]] = {}
    for original in ordered:
        seen = tuple({id: 0 for own in original.seen for id in in_place_of.get(own, (own,))})
        if original.id in left_out or not (decision := original.decision.without_rows(rows)):
            in_place_of[original.id] = seen
        else:
            rows.update(stamp.id for stamp in decision.row_stamps())
            kept.append(replace(original, decision=decision, seen=seen))
    return kept
