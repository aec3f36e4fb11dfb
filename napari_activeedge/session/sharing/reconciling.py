"""Making another copy's decisions here, and finding where the two disagree."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agglomeration.splitting import split_body
from ..editing.anchors import anchor_pairs
from ..editing.bodies import members, separate
from ..editing.constraint_log import latest_wins, two_nodes
from ..editing.cuts import cut_again
from ..editing.decisions import (
    Answer,
    Checkpoint,
    Cut,
    Decision,
    Detach,
    Done,
    NotACell,
    Note,
    PairDecision,
    Reconciliation,
)
from ..editing.history import History
from ..editing.overlap import Correspondence
from ..editing.remap import Region, kept_from_region
from ..editing.words import DIFFERENT, WORDS, counted


class _Dispute(NamedTuple):
    nodes: tuple[int, int]
    account: str


def reconciled(
    mine: History, theirs: History, corner: tuple[int, ...], name: str
) -> tuple[History, int, int]:
    """My history with their new decisions; how many those are, and how many of them do not fit.

    Their image starts at ``corner`` of mine.
    """
    known = _ids(mine)
    new = [
        decision
        for decision in theirs.decisions
        if not (decision.stamp.id in known or decision.stamp.is_handed_out)
        and not isinstance(decision, Checkpoint)
    ]
    merged, added, lost = mine, 0, 0
    # Cuts come first, so that every other decision finds the part that it means.
    for cut in (decision for decision in new if isinstance(decision, Cut)):
        pairs, parts = cut.pairs + np.array(corner, np.int32), cut.parts.moved(np.array(corner))
        parts = cut_again(merged.prepared, parts, pairs[0]) or parts
        merged, added = merged.done(replace(cut, pairs=pairs, parts=parts)), added + 1
    others = [decision for decision in new if not isinstance(decision, Cut)]
    if others:
        onto = Correspondence(theirs.prepared, theirs.bodies, merged.prepared, corner)
    for decision in others:
        if (carried := _carried(decision, theirs, merged, onto, known)) is not None:
            merged = merged.done(carried, _parted_like_theirs(carried, theirs, merged, onto))
            rows = merged.constraints.nodes[len(merged.constraints.nodes) - carried.rows :]
            added, lost = added + 1, lost + carried.is_lost(rows)
    if not added:
        return mine, 0, 0
    text = f"Merged {counted(added, 'decision')} of {name}"
    return merged.done(_reconciliation(mine, theirs, merged, text)), added, lost


def _ids(history: History) -> set[str]:
    """Of the decisions in force and of their rows."""
    stamps = [*history.row_stamps(), *(decision.stamp for decision in history.decisions)]
    return {stamp.id for stamp in stamps}


def _carried(
    decision: Decision, theirs: History, merged: History, onto: Correspondence, known: set[str]
) -> Decision | None:
    """Their decision as it is made here; None if an imported table has brought all of it."""
    carried = decision.carried(onto)
    stamps = decision.row_stamps()
    fresh = np.array([stamp.id not in known for stamp in stamps], bool)
    if decision.rows and not fresh.any():
        return None
    if isinstance(carried, Answer) and carried.grounds is not None:
        before, now = _evidence(theirs), _evidence(merged)
        before = before[: before.index(decision.stamp.id)]

        def counted_here(backs: tuple[int, ...]) -> tuple[int, ...]:
            named = (before[-back] for back in backs if back <= len(before))
            return tuple(len(now) - now.index(one) for one in named if one in now)

        overrules, restores = counted_here(carried.overrules), counted_here(carried.restores)
        return replace(carried, overrules=overrules, restores=restores)
    if isinstance(carried, Answer) and not fresh.all():
        swallowed = None if carried.swallowed is None else carried.swallowed[fresh]
        origins = tuple(stamp for stamp in stamps if stamp.id not in known)
        pairs, verdicts = carried.pairs[fresh], carried.verdicts[fresh]
        return replace(
            carried, pairs=pairs, verdicts=verdicts, swallowed=swallowed, origins=origins
        )
    if isinstance(decision, Done) and decision.flag and not decision.lost:
        region = Region(theirs.prepared, theirs.bodies, [], (), tuple(onto.corner.tolist()))
        body = np.unique(theirs.effects.nodes_at(decision.points))
        kept = kept_from_region(body[body > 0], region, onto, merged.prepared)
        return carried if isinstance(kept, Done | None) else replace(kept, stamp=decision.stamp)
    if isinstance(carried, Note) and not carried.lost:
        return _beside_my_notes(carried, theirs, merged)
    return carried


def _parted_like_theirs(
    decision: Decision, theirs: History, merged: History, onto: Correspondence
) -> np.ndarray | None:
    """If the decision splits a body here, the bodies with that one split as they have it.

    Its pairs alone would leave open where most superpixels go. Those that are in neither of their
    two bodies, as beyond a region's edge, go with the likelier side.
    """
    if not isinstance(decision, PairDecision):
        return None
    pairs = merged.effects.nodes_at(decision.pairs[decision.verdicts == DIFFERENT])
    bodies, labels = merged.bodies, theirs.bodies[onto.parents]
    parting = (
        np.equal(*bodies[pairs].T) & np.not_equal(*labels[pairs].T) & labels[pairs].all(axis=1)
    )
    if not parting.any():
        return None
    pair = pairs[parting][0]
    body = members(bodies, pair[0])
    sides = [body[labels[body] == label] for label in labels[pair]]
    if isinstance(decision, Detach):
        return separate(merged.graph, bodies, min(sides, key=len))
    part = split_body(merged.graph, merged.predictions.scores, body, *sides)
    return separate(merged.graph, bodies, part)


def _evidence(history: History) -> list[str]:
    """The ids of the answers that count as evidence."""
    answers = (step for step in history.decisions if isinstance(step, Answer))
    return [answer.stamp.id for answer in answers if answer.grounds is not None]


def _beside_my_notes(note: Note, theirs: History, merged: History) -> Note:
    """A note replaces those that its author has seen, but no others."""
    seen = {step.note for step in theirs.decisions if isinstance(step, Note)}
    nodes = dict.fromkeys(merged.effects.nodes_at(note.points).tolist())
    here = "; ".join(merged.constraints.notes.get(node, "") for node in nodes).split("; ")
    unseen = [part for part in here if not any(part in text.split("; ") for text in seen)]
    return replace(note, note="; ".join(filter(None, [*unseen, note.note])))


def _reconciliation(mine: History, theirs: History, merged: History, text: str) -> Reconciliation:
    log, stamps, their_ids = merged.constraints, merged.row_stamps(), _ids(theirs)
    own, decisions = len(mine.constraints.nodes), merged.decisions
    step_of = np.repeat(np.arange(len(decisions)), [decision.rows for decision in decisions])
    # What stood in one copy, where the other had not seen it, and no longer stands.
    stood = {
        s.id
        for s, stands in zip(theirs.row_stamps(), theirs.constraints.standing, strict=True)
        if stands
    }
    mattered = [
        mine.constraints.standing[row] and stamp.id not in their_ids
        if row < own
        else stamp.id in stood
        for row, stamp in enumerate(stamps)
    ]
    fallen = np.flatnonzero(np.array(mattered, bool) & ~log.standing & two_nodes(log.nodes))
    disputes: dict[object, _Dispute] = {}
    again, overruled_by = [], log.overruled_by()
    for row in fallen.tolist():
        (first, second), verdict = log.nodes[row].tolist(), int(log.verdicts[row])
        pair, said = log.nodes[[row]], log.verdicts[[row]]
        if held := bool(log.against_done(pair, said)[0]):
            winner = _holder(merged, first, second)
        elif latest_wins(
            np.concatenate([pair, log.nodes[log.standing]]),
            np.append(said, log.verdicts[log.standing]),
            log.seeds_apart(),
        )[0]:
            again.append(row)  # What had overruled it was itself taken back.
            continue
        else:
            winner = decisions[overruled_by[row] - 1] if overruled_by[row] else None
        if row < own and not held and winner and stamps[row].time > winner.stamp.time:
            again.append(row)
        account = f'"{WORDS[verdict].capitalize()}" ({stamps[row].by}), against '
        account += f"the {winner.noun} by {winner.stamp.by}." if winner else "seeds or a mark."
        # An imported table holds many answers; an edit is one decision, however many its rows.
        key = row if decisions[step_of[row]].answers else decisions[step_of[row]]
        if key not in disputes or merged.graph.find(pair)[0] >= 0:
            disputes[key] = _Dispute((first, second), account)
    found = [*disputes.values(), *_released_bodies(mine, their_ids, merged)]
    pairs = np.array([dispute.nodes for dispute in found], np.int32).reshape(-1, 2)
    return Reconciliation(
        f"{text}, with {counted(len(found), 'conflict')}",
        log.points[again],
        log.verdicts[again],
        anchor_pairs(merged.prepared, pairs) if found else np.empty((0, 2, 3), np.int32),
        tuple(dispute.account for dispute in found),
    )


def _holder(history: History, *nodes: int) -> Decision | None:
    """The latest mark that holds one of these nodes as done, or as not a cell."""
    for decision in reversed(history.decisions):
        holds = isinstance(decision, Done | NotACell) and decision.flag and not decision.lost
        if holds and np.isin(history.effects.nodes_at(decision.voxels), nodes).any():
            return decision
    return None


def _released_bodies(mine: History, their_ids: set[str], merged: History) -> Iterator[_Dispute]:
    """The bodies that I had marked as done, and that they have marked with another outline."""
    finished, sizes = merged.constraints.finished, merged.graph.sizes
    for body in mine.constraints.done_cells:
        mark, held = _holder(mine, body[0]), body[finished[body] > 0]
        if mark is None or mark.stamp.id in their_ids or not len(held):
            continue
        hub = int(held[sizes[held].argmax()])
        differing = np.setxor1d(body, np.flatnonzero(finished == finished[hub]))
        if len(differing) and (winner := _holder(merged, hub)):
            account = f"A body was marked as done ({mark.stamp.by}), against the {winner.noun}"
            nodes = hub, int(differing[sizes[differing].argmax()])
            yield _Dispute(nodes, f"{account} by {winner.stamp.by}.")
