"""An answer to a query, which is evidence about two sides: what it moves, and what it overrules.

It shows at once, like any decision. Where earlier answers about the same sides went the other way,
it overrules them, and a confirmation that goes their way again puts them back in force.
"""

from dataclasses import replace

import numpy as np

from ...agglomeration import Constraints, average_linkage, components
from ...learning.evidence import Grounds, next_confirmation
from .bodies import join, new_body, relabel, separate
from .constraint_log import two_nodes
from .decisions import Answer
from .edits import Edit
from .history import History
from .words import DIFFERENT, SAME, UNSURE

#: A superpixel changes sides to obey an earlier answer only if it is at most this share of its own.
_SPECK = 0.1


def as_evidence(history: History, edit: Edit, nodes: tuple[int, int], grounds: Grounds) -> Edit:
    """The edit that answers about ``nodes``, as the answer to a query put on these grounds.

    If the edit proposes bodies, they are taken. Otherwise the two sides merge or split.
    """
    answer, log = edit.decision, history.constraints
    assert isinstance(answer, Answer)
    answer = replace(answer, grounds=grounds)
    if (bodies := edit.bodies) is None:
        bodies = _changed_bodies(history, nodes, int(answer.verdicts[0]), grounds)
    if bodies is None:
        return Edit(answer)

    rows = log.evidence
    pairs, verdicts, standing = log.nodes[rows], log.verdicts[rows], log.standing[rows]
    for index in np.flatnonzero(standing & ~_obeyed(bodies, pairs, verdicts)).tolist():
        bodies = _without_stray(history, bodies, index, nodes)
    obeyed = _obeyed(bodies, pairs, verdicts)
    restored = ~standing & obeyed & ~_obeyed(history.bodies, pairs, verdicts)
    restored &= two_nodes(pairs) & (verdicts == answer.verdicts[0])
    overrules, restores = (
        tuple((len(rows) - np.flatnonzero(which)).tolist())
        for which in (standing & ~obeyed, restored)
    )
    return Edit(replace(answer, overrules=overrules, restores=restores), bodies)


def confirmation(history: History) -> tuple[tuple[int, int], Grounds] | None:
    """The node pair that should confirm the latest answers, if they have merged or split much."""
    plan, log, graph = history.predictions.plan, history.constraints, history.graph
    count, moved = _latest_series(history)
    if plan is None or moved is None:
        return None
    first, second = log.nodes[-1]
    if (sides := _sides(history.bodies, first, second, moved)) is None:
        return None
    weights = history.synapse_weights() if plan.by_synapses else None
    found = next_confirmation(
        graph,
        sides,
        apart=bool(history.bodies[first] != history.bodies[second]),
        scores=history.predictions.scores,
        series=log.answer_log(graph).take(slice(-count, None)),
        asked=graph.find(log.nodes),
        unsure=log.unsure(),
        plan=plan,
        weights=graph.sizes if weights is None else weights,
    )
    if found is None:
        return None
    first, second = graph.edges[found[0]].tolist()
    return (first, second), found[1]


def has_reversed(history: History, since: int) -> bool:
    """Whether a confirmation after the first ``since`` decisions has merged or split its sides."""
    return any(
        isinstance(answer := entry.decision, Answer)
        and answer.grounds is not None
        and answer.grounds.earlier != 0
        and len(entry.move.nodes) > 0
        for entry in history.entries[since : history.cursor]
    )


def _latest_series(history: History) -> tuple[int, np.ndarray | None]:
    """How many of the last decisions are an answer and its confirmations.

    Also returns the nodes that the latest of them to merge or split has moved, if any did.
    """
    moved = None
    for count in range(1, history.cursor + 1):
        entry = history.entries[history.cursor - count]
        if not isinstance(answer := entry.decision, Answer) or answer.grounds is None:
            return count - 1, moved
        if moved is None and len(entry.move.nodes):
            moved = entry.move.nodes
        if not answer.grounds.confirms:
            return count, moved
    return history.cursor, moved


def _sides(bodies: np.ndarray, first: int, second: int, moved: np.ndarray) -> np.ndarray | None:
    """1 and 2 for the nodes on the side of each, or else 0. In one body, ``moved`` is a side."""
    if bodies[first] != bodies[second]:
        return (bodies == bodies[first]) + np.uint8(2) * (bodies == bodies[second])
    sides = (bodies == bodies[first]).astype(np.uint8)
    sides[moved] *= 2
    return sides if sides[first] != sides[second] else None


def _changed_bodies(
    history: History, nodes: tuple[int, int], verdict: int, grounds: Grounds
) -> np.ndarray | None:
    """The bodies with the two sides merged or split. None leaves it to the usual repair."""
    graph, bodies, (first, second) = history.graph, history.bodies, nodes
    if verdict == UNSURE or (bodies[first] != bodies[second]) == (verdict == DIFFERENT):
        return None
    if verdict == SAME:
        return join(graph, bodies, first, second)
    moved = _latest_series(history)[1] if grounds.confirms else None
    if moved is not None and (sides := _sides(bodies, first, second, moved)) is not None:
        return separate(graph, bodies, np.flatnonzero(sides == 2))
    if grounds.earlier and (part := _side_by_linkage(history, first, second)) is not None:
        return separate(graph, bodies, part)
    return None


def _side_by_linkage(history: History, first: int, second: int) -> np.ndarray | None:
    """The part of a body that goes with ``second``, whatever answers to queries have said.

    The usual split would keep those, and so only lift one superpixel out of a wrong merge. None if
    binding decisions hold the two together.
    """
    graph, log = history.graph, history.constraints
    inside = history.bodies == history.bodies[first]
    same = log.standing & (log.verdicts == SAME) & inside[log.nodes[:, 0]]
    binding = same & log.binding()
    group = components(graph.n_nodes, log.nodes[binding])
    if group[first] == group[second]:
        return None
    nodes, rows = np.append(0, np.flatnonzero(inside)), np.flatnonzero(graph.within(inside))
    # The forest has learnt the answers by heart, so its scores there are no opinion of its own.
    answered = np.isin(rows, graph.find(log.nodes[same & ~binding]))
    scores = np.where(answered, 0.5, history.predictions.scores[rows])
    ends = np.searchsorted(nodes, [first, second])
    held = Constraints(np.searchsorted(nodes, log.nodes[binding]), ends)
    parts = average_linkage(graph.part(nodes, rows), scores, 1, held).partition
    return nodes[parts == parts[ends[1]]]


def _obeyed(bodies: np.ndarray, pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
    return np.not_equal(*bodies[pairs].T) == (verdicts == DIFFERENT)


def _without_stray(
    history: History, bodies: np.ndarray, index: int, asked: tuple[int, int]
) -> np.ndarray:
    """``bodies`` that obey an earlier answer again, if it was likelier misled than mistaken.

    Both answers are then right, and one small superpixel was on the wrong side. That one moves.
    """
    graph, log, plan = history.graph, history.constraints, history.predictions.plan
    row = log.evidence[index]
    if plan is None or Grounds(*log.grounds[index]).stray <= plan.reliability.error_rate:
        return bodies
    stray, other = sorted(log.nodes[row].tolist(), key=graph.sizes.__getitem__)
    # Only a superpixel that no other decision speaks of is free to move.
    if stray in asked or np.count_nonzero(log.nodes[log.standing] == stray) > 1:
        return bodies
    side = (history.bodies == history.bodies[stray]) & (bodies == bodies[stray])
    if graph.sizes[stray] > _SPECK * graph.sizes[side].sum():
        return bodies
    if log.verdicts[row] == SAME:
        return relabel(bodies, np.array([stray]), bodies[other])
    return new_body(graph, bodies, np.array([stray]))
