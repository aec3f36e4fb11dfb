"""One history from the decisions of all copies, and the conflicts between them."""

from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ...agglomeration import components
from ..askers import is_settled
from ..editing.anchors import anchor_pairs
from ..editing.bodies import NO_MOVE, inherit_labels
from ..editing.constraint_log import two_nodes
from ..editing.decisions import Decision, MergedCopies, Refused
from ..editing.edits import Protected
from ..editing.history import History, Original
from ..editing.words import DIFFERENT, WORDS, counted
from .replaying import replayed, unchanged


class _Dispute(NamedTuple):
    """A decision that was overruled or refused because of one that its author had not seen."""

    loser: str  #: the id of that decision
    voxels: np.ndarray  #: ``int32[2, 3]``
    apart: bool | None  #: whether the loser puts the voxels in two cells; None if it does not say
    account: str


def combined(base: History, originals: list[Original], rank: str, text: str) -> History:
    """The history of ``base`` with just these decisions in force, and a last step for conflicts."""
    place = {original.id: number for number, original in enumerate(originals)}
    seen: list[int] = []  # for each decision, a bit for every one that its author had seen
    for number, original in enumerate(originals):
        earlier = (place[id] for id in original.seen if place.get(id, number) < number)
        seen.append(reduce(or_, (seen[each] | 1 << each for each in earlier), 0))

    def has_seen(later: str, earlier: str) -> bool:
        return earlier not in place or bool(seen[place[later]] >> place[earlier] & 1)

    history, kept = _rewound(base, originals)
    disputes: list[_Dispute] = []
    drawn = base.entries[: _redrawn_until(base)]
    redrawn = {entry.decision.stamp.id for entry in drawn if entry.decision.stands}
    for original in originals[kept:]:
        unseen = {each for each in history.decisions if not has_seen(original.id, each.stamp.id)}
        try:
            is_drawn = original.id in redrawn and not _meets(history, original.decision, unseen)
            edit = unchanged(history, original) if is_drawn else replayed(history, original, unseen)
        except Protected as refusal:
            disputes.append(_refusal(history, original.decision, refusal.nodes))
            made, stamp = original.decision.text, original.decision.stamp
            history = history.done(Refused(f"Not made, as it conflicts: {made}", stamp=stamp))
        else:
            history = history.done(edit.decision, edit.bodies)
            disputes += _overrulings(history, unseen)
        last = history.cursor - 1
        history = history.with_entry(last, replace(history.entries[last], original=original))
    history = _with_untouched_bodies(history, base, originals)

    def is_open(dispute: _Dispute) -> bool:
        pair = history.effects.nodes_at(dispute.voxels)
        if dispute.apart is not None and dispute.apart == np.not_equal(*history.bodies[pair]):
            return False
        shared = (each for each in history.decisions if each.stamp.id in place)
        later = (each for each in shared if has_seen(each.stamp.id, dispute.loser))
        return not is_settled(history, pair, later)

    disputes = list(filter(is_open, disputes))
    voxels = np.array([dispute.voxels for dispute in disputes], np.int32).reshape(-1, 2, 3)
    text += f", with {counted(len(disputes), 'conflict')}"
    accounts = tuple(dispute.account for dispute in disputes)
    last_step = MergedCopies(text, voxels[:0], np.empty(0, np.int8), voxels, accounts, rank)
    return history.done(last_step)


def _meets(history: History, decision: Decision, others: set[Decision]) -> bool:
    """Whether any of the ``others`` constrains a body that the decision is about."""
    voxels = [decision.voxels[:0], *(other.voxels for other in others if other.affects_rounds)]
    own, theirs = (history.effects.nodes_at(v) for v in (decision.voxels, np.concatenate(voxels)))
    return bool(np.isin(history.bodies[own], history.bodies[theirs]).any())


def _rewound(base: History, originals: list[Original]) -> tuple[History, int]:
    """The history up to where it differs from the ``originals``, and how many of those it holds."""
    kept = end = 0
    for entry in base.entries[: base.cursor]:
        if entry.decision.is_shared:
            if kept == len(originals) or entry.decision is not originals[kept].decision:
                break
            kept += 1
        if entry.original or not (entry.decision.is_shared or entry.snapshot):
            kept -= entry.decision.is_shared
            break
        end += 1
    wanted, stale = {original.id for original in originals}, _redrawn_until(base)
    # The model's guess at what is no cell must not refuse anybody's decision.
    history = replace(base, predictions=replace(base.predictions, background=None))
    while (last := history.cursor - 1) >= end:
        entry = history.entries[last]
        if last < stale and entry.decision.stamp.id in wanted:  # Its move is out of date.
            history = history.with_entry(last, replace(entry, move=NO_MOVE))
        history = history.undone()
    return replace(history, entries=history.entries[:end]).showing(history.bodies), kept


def _redrawn_until(history: History) -> int:
    """How many entries were made before a round or a checkpoint last replaced the bodies."""
    entries = enumerate(history.entries[: history.cursor])
    checkpoints = (number for number, entry in entries if entry.snapshot)
    return min(max([history.stale, *checkpoints]), history.cursor)


def _with_untouched_bodies(merged: History, base: History, originals: list[Original]) -> History:
    """With the bodies of ``base`` wherever no other copy has decided anything.

    Replaying the decisions of ``base`` does not reproduce the bodies that its rounds had made.
    """
    # For each node, the node of ``base`` that it lies in. Cut parts may be numbered differently.
    predictions, parents = merged.predictions, merged.effects.uncut_nodes().astype(np.intp)
    cut = np.array([(made.moved.node, made.moved.part) for made in base.effects.cuts], int).ravel()
    parents[merged.effects.nodes_at(base.graph.regions.points[cut])] = cut
    if (background := base.predictions.background) is not None:
        predictions = replace(predictions, background=background[parents])
    merged, bodies = replace(merged, predictions=predictions), merged.bodies
    if _redrawn_until(base):
        own, wanted = {d.stamp.id: d for d in base.decisions}, {each.id for each in originals}
        others = [each.decision for each in originals if each.id not in own]
        others += [d for id, d in own.items() if id not in wanted and d.is_shared]
        named = [merged.effects.nodes_at(d.voxels) for d in others if d.affects_rounds]
        before = base.bodies[parents].astype(np.int64) + bodies.max() + 1
        linked = components(before.max() + 1, np.column_stack([bodies, before]))[bodies]
        touched = np.isin(linked, linked[np.concatenate([[0], *named]).astype(int)])
        first, body = np.unique(np.where(touched, bodies, before), True, True)[1:]
        bodies = inherit_labels(merged.graph, base.bodies[parents], first[body].astype(np.uint32))
        merged = replace(merged, stale=merged.cursor)
    return merged.showing(bodies)


def _refusal(history: History, decision: Decision, nodes: np.ndarray) -> _Dispute:
    """The dispute about a decision that the editor has refused, as it would change ``nodes``."""
    finished, named = history.constraints.finished, history.effects.nodes_at(decision.voxels)
    held = nodes[finished[nodes] > 0] if finished[nodes].any() else nodes
    body = np.flatnonzero(history.bodies == history.bodies[held[0]])
    holders = (
        earlier
        for earlier in reversed(history.decisions)
        if not earlier.rows and earlier.affects_rounds
        if np.isin(history.effects.nodes_at(earlier.voxels), np.append(held, body)).any()
    )
    if decision.rows:
        pairs = named.reshape(-1, 2)
        pair = pairs[np.isin(pairs, held).any(axis=1).argmax()]
    else:
        pair = np.array([held[0], *np.setxor1d(named, body), held[0]][:2])
    account = f"The {decision.noun} by {decision.stamp.by}, {_against(next(holders, None))}"
    return _Dispute(decision.stamp.id, anchor_pairs(history.prepared, pair[None])[0], None, account)


def _overrulings(history: History, unseen: set[Decision]) -> list[_Dispute]:
    """The disputes where the latest decision overrules an unseen one, or is blocked by a mark."""
    log, decisions = history.constraints, history.decisions
    own = np.arange(len(log.nodes) - decisions[-1].rows, len(log.nodes))
    blocked = own[log.against_done(log.nodes[own], log.verdicts[own]) & two_nodes(log.nodes[own])]
    if not unseen or not len(rows := np.append(log.last_overruled, blocked)):
        return []
    disputes: dict[object, _Dispute] = {}
    owners = history.row_decisions()
    for row in rows.tolist():
        loser, verdict = decisions[owners[row]], int(log.verdicts[row])
        if loser is decisions[-1] or loser in unseen:
            winner = None if loser is decisions[-1] else decisions[-1]
            account = f'"{WORDS[verdict].capitalize()}" ({loser.stamp.by}), {_against(winner)}'
            # An imported table holds many answers; an edit is one decision, however many its rows.
            key = row if loser.answers else loser
            if key not in disputes or history.graph.find(log.nodes[[row]])[0] >= 0:
                said = verdict == DIFFERENT
                disputes[key] = _Dispute(loser.stamp.id, log.points[row], said, account)
    return list(disputes.values())


def _against(winner: Decision | None) -> str:
    return f"against the {winner.noun} by {winner.stamp.by}." if winner else "against a mark."
