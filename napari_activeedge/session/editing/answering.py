"""Answers as evidence: ranking errors by the answers so far, and planning the next answer's edit.

An answer changes the bodies at once, like any decision. It overrules earlier answers about the same
two sides that went the other way. A later confirmation of those answers puts them back in force.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...agglomeration import Constraints, find_mitochondria
from ...graph import Graph
from ...questions import (
    Candidates,
    Grounds,
    Made,
    Opinions,
    Question,
    Ranking,
    Reliability,
    Said,
    Transfer,
    follow_up,
)
from ...questions.tuning import BINDING
from . import edits
from .bodies import NO_MOVE, join, members, relabel, separate
from .constraint_log import two_nodes
from .decisions import Answer
from .edits import Edit
from .history import History
from .words import DIFFERENT, UNSURE

#: A neutral score, at which a boundary is neither clearly false nor clearly true.
_NO_OPINION = np.float32(0.3)


def said_in(history: History, reliability: Reliability | None = None) -> Said:
    """All pairs with their votes. Without a ``reliability``, that is learnt from the answers."""
    log = history.constraints
    signs = np.select([log.verdicts == UNSURE, log.verdicts == DIFFERENT], [0, 1], -1)
    answers = signs[log.evidence], Grounds(*log.grounds.T)
    reliability = reliability or Reliability.of(*answers)
    votes = BINDING * signs * log.standing
    votes[log.evidence] = reliability.votes(*answers)
    rows, seeded = two_nodes(log.nodes) & ((votes != 0) | (signs == 0)), log.seeds_apart()
    pairs = np.concatenate([log.nodes[rows], seeded])
    votes = np.append(votes[rows], np.full(len(seeded), BINDING))
    return Said(pairs, votes, reliability, _changes(history, reliability))


def _changes(history: History, reliability: Reliability) -> Made:
    log, entries = history.constraints, history.entries[: history.cursor]
    moves = [entry.move.nodes for entry in entries if entry.decision.grounds is not None]
    answer = np.repeat(np.arange(len(moves)), np.array([len(nodes) for nodes in moves], int))
    sizes = history.graph.sizes.take(np.concatenate([NO_MOVE.nodes, *moves]), mode="clip")
    made = log.standing[log.evidence] & (np.bincount(answer, None, len(moves)) > 0)
    moved, grounds = np.bincount(answer, sizes, len(moves)).clip(1), Grounds(*log.grounds[made].T)
    odds = reliability.calibrated(grounds.model, grounds.apart)
    return Made(log.nodes[log.evidence[made]], moved[made], odds)


def opinions(
    graph: Graph, scores: np.ndarray, propagated: np.ndarray, merged_last: Constraints | None
) -> Opinions:
    """The scores to rank by. Give the constraints as ``merged_last`` if mitochondria merge last.

    The forest then takes a mitochondrion's border for a membrane, so its scores say nothing there.
    """
    if merged_last is not None:
        border = graph.touching(find_mitochondria(graph, merged_last))
        scores, propagated = (np.where(border, _NO_OPINION, s) for s in (scores, propagated))
    return Opinions(graph, scores, propagated)


def rank_bodies(
    history: History,
    nodes: Sequence[int] | np.ndarray,
    bodies: np.ndarray | None = None,
    *,
    around: bool = False,
    earlier: Sequence[Candidates] = (),
) -> Ranking:
    """Rank the errors of the bodies of some nodes. An ``earlier`` table is reused if it fits."""
    log, known = history.constraints, history.predictions
    bodies = history.bodies if bodies is None else bodies
    context = log.in_force() if known.merge and known.merge.context else None
    inside = np.isin(bodies, bodies[list(nodes)])
    bodies = bodies * (inside | (history.cells > 0) & (log.finished == 0))
    for table in earlier:
        if table.known.scores is known.scores and np.array_equal(table.bodies, bodies):
            break
    else:
        believed = opinions(history.graph, known.scores, known.propagated, context)
        table = Candidates.of(believed, bodies, inside, around=around, cache=known.anatomies)
    return Ranking(table, said_in(history, known.plan and known.plan.reliability))


def changed(graph: Graph, bodies: np.ndarray, change: Transfer) -> np.ndarray:
    """The bodies after a change. The larger of two sides keeps the label."""
    piece, target = change
    if not target:
        return separate(graph, bodies, piece)
    if len(piece) == len(members(bodies, piece[0])):
        return join(graph, bodies, piece[0], target)
    return relabel(bodies, piece, bodies[target])


def likeliest_change(history: History, nodes: tuple[int, int], binds: bool) -> Transfer | None:
    """What an answer about two nodes moves if it goes against the preview.

    None where that is left to `repair`: before any round, and for nodes that cannot move. If an
    answer ``binds``, the user chose the place, so a body is split there as by the Split tool.
    """
    pair = list(nodes)
    fixed = history.constraints.finished[pair].any() or not history.cells[pair].all()
    if fixed or history.predictions.forest is None or nodes[0] == nodes[1]:
        return None
    if binds and np.equal(*history.bodies[pair]):
        moved = history.done(edits.answer(history, nodes, True).decision).entries[-1].move.nodes
        return Transfer(moved, 0) if len(moved) else None
    return rank_bodies(history, nodes).change(nodes)


def goes_against(history: History, nodes: tuple[int, int], true: bool | None) -> bool:
    """Whether an answer about two nodes contradicts the bodies on show."""
    return true is not None and bool(true == np.equal(*history.bodies[list(nodes)]))


def plan_answer(
    history: History, nodes: tuple[int, int], true: bool | None, grounds: Grounds | None = None
) -> Edit:
    """An answer about any two nodes, with the bodies that follow if it goes against the preview."""
    if true is not None and not true:
        groups = history.constraints.groups
        edits.refuse_two_seeds(history, np.isin(groups, groups[list(nodes)]))
    edit = edits.answer(history, nodes, true)
    touching = history.graph.find(np.array([nodes]))[0] >= 0
    if goes_against(history, nodes, true) and (grounds or (touching and not true)):
        change = likeliest_change(history, nodes, binds=grounds is None)
        return replace(edit, bodies=change and changed(history.graph, history.bodies, change))
    return edit


def as_evidence(history: History, edit: Edit, grounds: Grounds) -> Edit:
    """Add the query's grounds to an answer, and the answers that it overrules and restores."""
    answer, bodies, log = cast(Answer, edit.decision), edit.bodies, history.constraints
    answer = replace(answer, grounds=grounds)
    if bodies is None:
        return Edit(answer)
    rows = log.evidence
    pairs, verdicts, standing = log.nodes[rows], log.verdicts[rows], log.standing[rows]
    obeyed = _obeyed(bodies, pairs, verdicts)
    restored = ~standing & obeyed & ~_obeyed(history.bodies, pairs, verdicts)
    restored &= two_nodes(pairs) & (verdicts == answer.verdicts[0])
    overrules, restores = (
        tuple((len(rows) - np.flatnonzero(which)).tolist())
        for which in (standing & ~obeyed, restored)
    )
    return Edit(replace(answer, overrules=overrules, restores=restores), bodies)


def next_follow_up(history: History) -> Question | None:
    """The query that should come straight after an answer that has changed or checked a body."""
    plan, log = history.predictions.plan, history.constraints
    if plan is None or not history.cursor:
        return None
    entry = history.entries[history.cursor - 1]
    if (grounds := entry.decision.grounds) is None:
        return None
    nodes = log.nodes[-1]
    if not (len(entry.move.nodes) or grounds.confirms) or not history.cells[nodes].all():
        return None
    weights = history.synapse_weights() if plan.by_synapses else None
    weights = history.graph.sizes if weights is None else weights
    question = follow_up(rank_bodies(history, nodes), weights, plan)
    if question and question.grounds.earlier:
        return question._replace(grounds=question.grounds._replace(confirms=1.0))
    return question


def has_reversed(history: History, since: int) -> bool:
    """Whether a confirmation after the first ``since`` decisions has merged or split its sides."""
    return any(
        (grounds := entry.decision.grounds) and grounds.earlier and len(entry.move.nodes)
        for entry in history.entries[since : history.cursor]
    )


def _obeyed(bodies: np.ndarray, pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
    return np.not_equal(*bodies[pairs].T) == (verdicts == DIFFERENT)
