"""Replaying a copy's decision with the editor's tools, on the bodies of the merged project."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import InputError
from ...questions import Transfer
from ..editing import edits
from ..editing.answering import as_evidence, changed, goes_against, plan_answer
from ..editing.bodies import members, separate
from ..editing.decisions import Answer, Cut, Decision, Done, NotACell, Note, PairDecision
from ..editing.edits import Edit, Protected
from ..editing.history import History, Kind, Original
from ..editing.words import DIFFERENT, SAME, UNSURE


class _Here(NamedTuple):
    """The merged history so far, and the copy's decision that is to be added to it."""

    history: History
    original: Original
    unseen: set[Decision]  #: the decisions in force that the original's author had not seen

    def nodes_at(self, voxels: np.ndarray) -> np.ndarray:
        """The nodes of the superpixels at some voxels, with the parts that unseen cuts made."""
        effects = self.history.effects
        nodes = np.unique(effects.nodes_at(voxels))
        unseen = {id(cut.parts) for cut in self.history.made(Cut) if cut in self.unseen}
        halves = [(c.moved.node, c.moved.part) for c in effects.cuts if id(c.parts) in unseen]
        for pair in (*reversed(halves), *halves):
            nodes = np.union1d(nodes, pair) if np.isin(pair, nodes).any() else nodes
        return nodes[nodes > 0]

    @property
    def moved(self) -> np.ndarray:
        """The nodes that the decision moved for its author."""
        return self.nodes_at(self.original.moved)

    def pairs(self, decision: PairDecision, verdict: int) -> np.ndarray:
        """The decision's node pairs with this verdict."""
        nodes = decision.nodes(self.history.effects)
        return nodes[(decision.verdicts == verdict) & nodes.all(axis=1)]


def replayed(history: History, original: Original, unseen: set[Decision]) -> Edit:
    """The edit that makes a copy's decision here. Raises `Protected` if the editor refuses it."""
    decision, here = original.decision, _Here(history, original, unseen)
    try:
        edit = _TOOLS.get(decision.kind, _as_it_was)(decision, here)
    except Protected:
        raise
    except InputError:  # The bodies obey the decision already, so only its constraints are added.
        edit = Edit(decision)
    kept: Any = {name: getattr(decision, name) for name in ("text", "stamp", "continues")}
    return replace(edit, decision=replace(edit.decision, **kept))


def unchanged(history: History, original: Original) -> Edit:
    """The edit that only puts a decision in force, for bodies that have its effect already."""
    return Edit(_counted_here(original.decision, _Here(history, original, set())))


def _as_it_was(decision: Decision, here: _Here) -> Edit:
    """Add the decision unchanged. Its moved nodes are detached, and its pairs place them."""
    history, moved = here.history, here.moved
    bodies, moved = history.bodies, moved[history.constraints.finished[moved] == 0]
    for label in np.unique(bodies[moved]) if decision.rows else ():
        bodies = separate(history.graph, bodies, moved[history.bodies[moved] == label])
    return Edit(decision, bodies)


def _answer(answer: Answer, here: _Here) -> Edit:
    history, pair = here.history, answer.nodes(here.history.effects)[0]
    if answer.origins or answer.rows > 1:
        return _as_it_was(answer, here)
    nodes = int(pair[0]), int(pair[1])
    true = None if answer.verdicts[0] == UNSURE else bool(answer.verdicts[0] == DIFFERENT)
    bodies = None
    if pair.all() and nodes[0] != nodes[1]:
        bodies = plan_answer(history, nodes, true, answer.grounds).bodies
        if goes_against(history, nodes, true) and (change := _authors_change(here, nodes)):
            bodies = changed(history.graph, history.bodies, change)
    if answer.grounds is None:
        return Edit(answer, bodies)
    # Among the answers that its author had seen, the answer overrules the same as in its copy.
    own = _counted_here(answer, here)
    evidence = [each for each in history.decisions if each.grounds is not None]
    found = as_evidence(history, Edit(replace(own, overrules=()), bodies), answer.grounds).decision
    unseen = tuple(back for back in found.reverses[0] if evidence[-back] in here.unseen)
    return Edit(replace(own, overrules=own.overrules + unseen), bodies)


def _counted_here(decision: Kind, here: _Here) -> Kind:
    """Renumber the answers that a decision overrules and restores, for the merged history."""
    if decision.grounds is None:
        return decision
    ids = [each.stamp.id for each in here.history.decisions if each.grounds is not None]
    overrules, restores = (
        tuple(len(ids) - ids.index(id) for id in named if id in ids)
        for named in (here.original.overruled, here.original.restored)
    )
    return replace(cast(Any, decision), overrules=overrules, restores=restores)


def _authors_change(here: _Here, nodes: tuple[int, int]) -> Transfer | None:
    """The change that an answer made in its copy; None if unseen decisions tie the piece on."""
    history, log, moved = here.history, here.history.constraints, here.moved
    if (holds := np.isin(nodes, moved)).sum() != 1:
        return None
    own, other = nodes[:: 1 if holds[0] else -1]
    piece = np.intersect1d(moved, members(history.bodies, own))
    unseen = [each in here.unseen for each in history.decisions]
    rows = np.array(unseen, bool)[history.row_decisions()]
    ties = np.isin(log.nodes[rows & log.standing & (log.verdicts == SAME)], piece)
    if (ties[:, 0] != ties[:, 1]).any():
        return None
    return Transfer(piece, other * bool(history.bodies[own] != history.bodies[other]))


def _merge(merge: PairDecision, here: _Here) -> Edit:
    pairs, bodies = here.pairs(merge, SAME), here.history.bodies
    if (merge.verdicts != SAME).any():  # the outline of a body that was done in a region
        edits.refuse_done(here.history, pairs)
        return Edit(merge)
    apart = pairs[np.not_equal(*bodies[pairs].T)]
    return edits.merge(here.history, *apart[-1].tolist()) if len(apart) else Edit(merge)


def _split(split: PairDecision, here: _Here) -> Edit:
    pairs, moved = here.pairs(split, DIFFERENT), here.moved
    edits.refuse_done(here.history, pairs[np.equal(*here.history.bodies[pairs].T)])
    ties = here.pairs(split, SAME)
    return edits.split(here.history, np.setdiff1d(np.append(pairs, ties), moved), moved, ties)


def _detach(detach: PairDecision, here: _Here) -> Edit:
    pairs = here.pairs(detach, DIFFERENT)
    if not len(pairs):
        return Edit(detach)
    # The detached superpixel is in every pair. With only one pair, it is the node that moved.
    nodes, counts = np.unique(pairs, return_counts=True)
    return edits.detach(here.history, nodes[(2 * counts + np.isin(nodes, here.moved)).argmax()])


def _paint(paint: PairDecision, here: _Here) -> Edit:
    moved, bodies = here.moved, here.history.bodies
    target = np.setdiff1d(here.pairs(paint, SAME), moved)
    label = int(bodies[target[0]]) if len(target) else 0
    return edits.give(here.history, moved[bodies[moved] != label], label)


def _cut(cut: Cut, here: _Here) -> Edit:
    if not (again := cut.cut_again(here.history.prepared, np.zeros(3, np.int32))):
        return Edit(cut)
    voxels = np.argwhere(again.parts.sides) + again.parts.origin
    edits.refuse_done(here.history, here.nodes_at(voxels))
    return Edit(again)


def _done(mark: Done, here: _Here) -> Edit:
    """Mark as done exactly the superpixels that the author saw in the body."""
    history, nodes = here.history, here.nodes_at(mark.points[: 0 if mark.lost else None])
    finished = history.constraints.finished
    if not len(nodes):
        return Edit(mark)
    if mark.flag:
        edits.refuse_outside(history, nodes)
        if not np.array_equal(np.flatnonzero(finished == finished[nodes].max()), nodes):
            edits.refuse_done(history, nodes)
    else:
        unseen = (other for other in history.made(Done) if other.flag and other in here.unseen)
        if any(np.isin(here.nodes_at(other.points), nodes).any() for other in unseen):
            edits.refuse_done(history, nodes)
    return Edit(replace(mark, points=history.graph.regions.points[nodes]))


def _not_a_cell(mark: NotACell, here: _Here) -> Edit:
    nodes = here.nodes_at(mark.points[: 0 if mark.lost else None])
    edit = edits.mark_outside(here.history, nodes, mark.flag)
    points = here.history.graph.regions.points[nodes]
    return Edit(replace(mark, points=points), edit.bodies)


def _note(note: Note, here: _Here) -> Edit:
    """A note replaces those that its author has seen, but no others."""
    notes, nodes = here.history.constraints.notes, here.history.effects.nodes_at(note.points)
    present = "; ".join(notes.get(node, "") for node in nodes.tolist())
    unseen = [other for other in here.history.made(Note) if other in here.unseen]
    seen = [other for other in here.history.made(Note) if other not in here.unseen]
    new, old = ({part for n in some for part in n.note.split("; ")} for some in (unseen, seen))
    texts = [part for part in present.split("; ") if part in new - old]
    return Edit(replace(note, note="; ".join(dict.fromkeys(filter(None, [*texts, note.note])))))


#: The tool for each kind of decision whose effect depends on the bodies. Others stay as they were.
_TOOLS: dict[str, Callable[[Any, _Here], Edit]] = {
    "answer": _answer,
    "merge": _merge,
    "split": _split,
    "detach": _detach,
    "paint": _paint,
    "cut": _cut,
    "done": _done,
    "outside": _not_a_cell,
    "note": _note,
}
