"""An answer to a query, which is evidence about two sides: what it moves, and what it overrules.

It shows at once, like any decision. Where earlier answers about the same sides went the other way,
it overrules them, and a second look that goes their way again puts them back in force.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ...graph import Graph
from ...questions import Change, Grounds, Question, follow_up
from . import edits
from .asking import rank_bodies
from .bodies import join, members, relabel, separate
from .constraint_log import two_nodes
from .decisions import Answer
from .edits import Edit
from .history import History
from .words import DIFFERENT


def changed(graph: Graph, bodies: np.ndarray, change: Change) -> np.ndarray:
    """The bodies after a change. The larger of two sides keeps the label."""
    piece, target = change
    if not target:
        return separate(graph, bodies, piece)
    if len(piece) == len(members(bodies, piece[0])):
        return join(graph, bodies, piece[0], target)
    return relabel(bodies, piece, bodies[target])


def likeliest_change(history: History, nodes: tuple[int, int], binds: bool) -> Change | None:
    """What an answer about two nodes moves if it goes against the preview.

    None where that is left to `repair`: before any round, and for nodes that cannot move. If an
    answer that ``binds`` parts a body, the user chose the place, so it is split as by two marks.
    """
    pair = list(nodes)
    fixed = history.constraints.finished[pair].any() or not history.cells[pair].all()
    if fixed or history.predictions.forest is None or nodes[0] == nodes[1]:
        return None
    if binds and np.equal(*history.bodies[pair]):
        moved = history.done(edits.answer(history, nodes, True).decision).entries[-1].move.nodes
        return Change(moved, 0) if len(moved) else None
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
    edit, touching = (
        edits.answer(history, nodes, true),
        history.graph.find(np.array([nodes]))[0] >= 0,
    )
    if goes_against(history, nodes, true) and (grounds or (touching and not true)):
        change = likeliest_change(history, nodes, binds=grounds is None)
        return replace(edit, bodies=change and changed(history.graph, history.bodies, change))
    return edit


def as_evidence(history: History, edit: Edit, grounds: Grounds) -> Edit:
    """An answer with the bodies that it proposes, as the answer to a query on these grounds."""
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
    return question and question._replace(
        grounds=question.grounds._replace(confirms=float(question.grounds.earlier != 0))
    )


def has_reversed(history: History, since: int) -> bool:
    """Whether a second look after the first ``since`` decisions has merged or split its sides."""
    return any(
        (grounds := entry.decision.grounds) and grounds.earlier and len(entry.move.nodes)
        for entry in history.entries[since : history.cursor]
    )


def _obeyed(bodies: np.ndarray, pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
    return np.not_equal(*bodies[pairs].T) == (verdicts == DIFFERENT)
