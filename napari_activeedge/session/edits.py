"""Each tool, as the decision that it records and the bodies that it proposes. Nothing changes here.

An edit says all that it means in pairs. Where it goes against a standing pair, it repeats that
pair with the other verdict, so that the one rule "the latest wins" settles every contradiction.
"""

from dataclasses import dataclass

import numpy as np

from ..agglomeration.mincut import minimum_cut
from ..errors import InputError
from .bodies import join, members, new_body, relabel, separate
from .cuts import plan_cut
from .decisions import DIFFERENT, SAME, Decision, counted
from .ledger import latest_wins
from .places import anchor, anchor_pairs, nodes_at
from .work import Work

#: A brush stroke takes a superpixel that it covers this much of, or this much as its main target.
_BRUSH_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Edit:
    """An edit that is yet to be made. It holds only while the bodies stay as they are.

    ``sides`` are the nodes that a split puts with the first and with the second seeds.
    """

    decision: Decision
    bodies: np.ndarray | None = None
    sides: tuple[np.ndarray, ...] = ()


def merge(work: Work, first: int, second: int) -> Edit:
    """Unite the bodies of two nodes, touching or not."""
    ids, bodies = work.ids, work.bodies
    if bodies[first] == bodies[second]:
        raise InputError("Both are already in the same body: choose two different bodies.")
    refuse_done(work, [first, second])
    one, other = bodies == bodies[first], bodies == bodies[second]
    # Tied to the bulk of each body, the merge cannot shrink to the two clicked superpixels later.
    same = [[first, second], [first, _largest(work, one)], [second, _largest(work, other)]]
    pairs = np.concatenate([_joining(work, one, other), same])
    text = f"Merged the bodies of superpixels {ids[first]} and {ids[second]}"
    return Edit(_decision(work, "merge", text, same=pairs), join(work.graph, bodies, first, second))


def split(work: Work, first: np.ndarray, second: np.ndarray) -> Edit:
    """Part a body between two sets of nodes, where the forest believes most in a boundary."""
    graph, bodies = work.graph, work.bodies
    # Strokes stray into the neighbours: the body meant is the one that both sides mark most.
    shared = np.intersect1d(bodies[first], bodies[second])
    if not len(shared):
        raise InputError("The two sides are not in one body. Mark both inside the body to split.")
    label = max(shared, key=lambda body: (bodies[np.append(first, second)] == body).sum())
    first, second = first[bodies[first] == label], second[bodies[second] == label]
    refuse_done(work, first)
    if len(both := np.intersect1d(first, second)):
        raise InputError(
            f"Superpixel {work.ids[both[0]]} is marked on both sides. Mark it on one side only, "
            "or cut it if it spans two cells."
        )

    seeds = np.concatenate([_star(first), _star(second), [[first[0], second[0]]]])
    earlier = work.ledger.pairs(SAME)
    earlier = earlier[bodies[earlier[:, 0]] == label]
    verdicts = np.full(len(earlier) + len(seeds), SAME)
    verdicts[-1] = DIFFERENT
    together = earlier[latest_wins(np.concatenate([earlier, seeds]), verdicts)[: len(earlier)]]
    body = members(bodies, first[0])
    part = minimum_cut(graph, work.beliefs.scores, body, first, second, same=together)

    rest = np.setdiff1d(body, part, assume_unique=True)
    apart = np.concatenate([_parting(work, _mask(work, rest), _mask(work, part)), seeds[-1:]])
    text = f"Split {counted(min(len(part), len(rest)), 'superpixel')} off a body"
    decision = _decision(work, "split", text, same=seeds[:-1], different=apart)
    return Edit(decision, separate(graph, bodies, part), (rest, part))


def detach(work: Work, node: int) -> Edit:
    """Take one node out of its body."""
    refuse_done(work, [node])
    alone = _mask(work, [node])
    rest = (work.bodies == work.bodies[node]) & ~alone
    if not rest.any():
        raise InputError(f"Superpixel {work.ids[node]} is a body by itself already.")
    apart = np.concatenate([_parting(work, alone, rest), [[node, _largest(work, rest)]]])
    decision = _decision(work, "detach", f"Detached superpixel {work.ids[node]}", (), apart)
    return Edit(decision, separate(work.graph, work.bodies, np.array([node])))


def paint(work: Work, stroke: np.ndarray, label: int) -> Edit:
    """Give the superpixels under a stroke to the body with ``label``, or else to a new one."""
    graph, bodies = work.graph, work.bodies
    target = (bodies == label) & (label != 0)
    covered = np.bincount(nodes_at(work.scene.labels, stroke), minlength=graph.n_nodes)
    covered[0] = covered[target] = 0
    taken = (covered > 0) & (covered >= _BRUSH_SHARE * np.minimum(graph.sizes, covered.max()))
    nodes = np.flatnonzero(taken)
    left = np.isin(bodies, bodies[nodes]) & ~taken
    if not len(nodes) or (len(nodes) == 1 and not left.any() and not target.any()):
        raise InputError("That stroke moves no superpixel to another body.")
    refuse_done(work, taken | target)

    hub = [_largest(work, target)] if target.any() else []
    same = _star(np.concatenate([hub, nodes]).astype(int))
    same = np.concatenate([_joining(work, taken, taken | target), same])
    apart = [_parting(work, taken, left)]
    if left.any():
        apart.append(np.array([[nodes[0], _largest(work, left)]]))
    text = f"Painted {counted(len(nodes), 'superpixel')} into {'a' if hub else 'a new'} body"
    painted = relabel(bodies, nodes, label) if hub else new_body(graph, bodies, nodes)
    return Edit(_decision(work, "paint", text, same, np.concatenate(apart)), painted)


def cut(work: Work, first: np.ndarray, second: np.ndarray) -> Edit:
    """Cut the superpixel that two strokes share. ``decision.cut`` shows the parts beforehand."""
    parts, points = plan_cut(work.scene, first, second)
    node = nodes_at(work.scene.labels, points)[0]
    refuse_done(work, [node])
    text = f"Cut superpixel {work.ids[node]} in two"
    return Edit(Decision("cut", text, points[None], np.array([DIFFERENT], np.int8), cut=parts))


def mark_done(work: Work, node: int, done: bool) -> Edit:
    """Mark the body of a node as done, or take the mark away."""
    state = "done" if done else "not done"
    if bool(work.ledger.finished[node]) == done:
        raise InputError(f"That body is {state} already.")
    points = work.graph.regions.points[members(work.bodies, node)]
    text = f"Marked the body of superpixel {work.ids[node]} as {state}"
    return Edit(Decision("done", text, points=points, flag=done))


def mark_mitochondrion(work: Work, node: int, is_one: bool) -> Edit:
    """Correct whether a node counts as a mitochondrion."""
    text = f"Marked superpixel {work.ids[node]} as {'a' if is_one else 'no'} mitochondrion"
    points = anchor(work.scene, np.array([node]))
    return Edit(Decision("mitochondrion", text, points=points, flag=is_one))


def annotate(work: Work, node: int, note: str) -> Edit:
    """Replace the note on the body of a node."""
    text = f"Wrote a note on the body of superpixel {work.ids[node]}"
    body = members(work.bodies, node)
    # The first point gets the note. The others held the body's notes so far, and lose them.
    noted = [other for other in notes(work) if work.bodies[other] == work.bodies[node]]
    points = anchor(work.scene, np.array([_largest(work, _mask(work, body)), *noted]))
    return Edit(Decision("note", text, points=points, note=note))


def notes(work: Work) -> dict[int, str]:
    """The user's notes, by the node that each is attached to."""
    found: dict[int, str] = {}
    for decision in work.decisions:
        if decision.kind == "note":
            node, *cleared = nodes_at(work.scene.labels, decision.points).tolist()
            found |= dict.fromkeys(cleared, "") | {node: decision.note}
    return {node: note for node, note in found.items() if node and note}


def refuse_done(work: Work, nodes: np.ndarray | list) -> None:
    """Protect finished work from a stray click."""
    if work.ledger.finished[nodes].any():
        raise InputError("That would change a body that is done. Mark it as not done first.")


def _decision(
    work: Work, kind: str, text: str, same: np.ndarray | tuple, different: np.ndarray | tuple = ()
) -> Decision:
    lists = [np.asarray(pairs, np.int32).reshape(-1, 2) for pairs in (same, different)]
    lists = [np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0) for pairs in lists]
    verdicts = np.repeat(np.array([SAME, DIFFERENT], np.int8), [len(pairs) for pairs in lists])
    return Decision(kind, text, anchor_pairs(work.scene, np.concatenate(lists)), verdicts)


def _joining(work: Work, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The pairs that unite two sets of nodes: those held apart, and their widest boundary."""
    different = work.ledger.pairs(DIFFERENT)
    touching = _across(work.graph.edges, one, other)
    widest = touching[np.argsort(work.graph.areas[touching])[-1:]]
    return np.concatenate([different[_across(different, one, other)], work.graph.edges[widest]])


def _parting(work: Work, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The pairs that part two sets of nodes: those held together, and all their boundaries."""
    candidates = work.ledger.pairs(SAME), work.graph.edges
    return np.concatenate([pairs[_across(pairs, one, other)] for pairs in candidates])


def _across(pairs: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The indices of the pairs that have a node in each of two masks."""
    near = np.flatnonzero((one | other).take(pairs[:, 0]))
    first, second = pairs[near].T
    return near[one[first] & other[second] | other[first] & one[second]]


def _star(nodes: np.ndarray) -> np.ndarray:
    return np.column_stack([np.full(len(nodes) - 1, nodes[0]), nodes[1:]])


def _mask(work: Work, nodes: np.ndarray | list) -> np.ndarray:
    mask = np.zeros(work.graph.n_nodes, bool)
    mask[nodes] = True
    return mask


def _largest(work: Work, mask: np.ndarray) -> int:
    return int(np.where(mask, work.graph.sizes, -1).argmax())
