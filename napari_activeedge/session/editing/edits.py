"""Planning each tool's edit: the decision to record, and the bodies that follow. Nothing changes.

An edit is recorded as pairs of nodes. Where it contradicts a standing pair, it repeats that
pair with the other verdict, so that the one rule "the latest wins" settles every contradiction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...agglomeration.splitting import split_body
from ...errors import InputError
from .anchors import anchor, anchor_pairs, nodes_at
from .bodies import (
    Change,
    free_labels,
    inherit_labels,
    join,
    members,
    new_body,
    relabel,
    repair,
    separate,
)
from .constraint_log import NO_PAIRS, latest_wins
from .cuts import Parts, plan_cut
from .decisions import (
    Answer,
    Checkpoint,
    Cut,
    Decision,
    Detach,
    Done,
    Merge,
    Mitochondrion,
    NotACell,
    Note,
    Paint,
    Split,
)
from .history import History
from .words import DIFFERENT, SAME, UNSURE, WORDS, counted

#: A brush stroke takes a superpixel if it covers this share of it, or this share of the most voxels
#: that it covers of any superpixel.
_BRUSH_SHARE = 0.3
#: A split reverses an earlier merge if it would run along this share of the seam in any case.
_ALONG_A_SEAM = 0.2


class Protected(InputError):
    """An edit would change a done body or what is no cell, or join two seeds, at ``nodes``."""

    def __init__(self, text: str, nodes: ArrayLike = ()) -> None:
        super().__init__(text)
        nodes = np.asarray(nodes)
        self.nodes = np.flatnonzero(nodes) if nodes.dtype == bool else nodes.ravel()


@dataclass(frozen=True, eq=False)
class Edit:
    """A planned edit, which is valid only while the bodies stay as they are.

    ``sides`` are the nodes that a split puts with the first and with the second seeds, ``parts``
    are those of a cut, and ``change`` and the predicted ``background`` come from learning.
    """

    decision: Decision
    bodies: np.ndarray | None = None
    sides: tuple[np.ndarray, ...] = ()
    parts: Parts | None = None
    change: Change | None = None
    background: np.ndarray | None = None


def answer(
    history: History,
    nodes: tuple[int, int],
    true: bool | None,
    near: tuple[int, ...] | None = None,
    guesses: tuple[float, float] | None = None,
) -> Edit:
    """Say whether two nodes are different cells. ``guesses`` are the two learners' scores.

    ``near`` is the voxel (z, y, x) that the user was looking at. If one of the superpixels is cut
    later, the answer follows the part that lies there.
    """
    pair, verdict = np.array([nodes], np.int32), verdict_of(true)
    verdicts = np.array([verdict], np.int8)
    if history.constraints.against_done(pair, verdicts)[0]:
        refuse_done(history, pair)
    wrong = None
    if guesses and true is not None:
        wrong = bool((guesses[0] > 0.5) != true), bool((guesses[1] > 0.5) != true)
    points = anchor_pairs(history.prepared, pair, None if near is None else np.array(near))
    text = f'Answered "{WORDS[verdict]}" {history.whereabouts(*nodes)}'
    return Edit(Answer(text, points, verdicts, wrong))


def verdict_of(true: bool | None) -> int:
    if true is not None and not isinstance(true, bool | np.bool_):
        raise InputError(
            f"An answer is True (different cells), False (same cell) or None, not {true!r}."
        )
    return UNSURE if true is None else DIFFERENT if true else SAME


def merge(history: History, first: int, second: int) -> Edit:
    """Unite the bodies of two nodes, touching or not."""
    bodies = history.bodies
    if bodies[first] == bodies[second]:
        raise InputError("Both are already in the same body: choose two different bodies.")
    refuse_done(history, [first, second])
    one, other = bodies == bodies[first], bodies == bodies[second]
    refuse_two_seeds(history, one | other)
    # With each body's largest node tied in, no round can shrink the merge to the two clicked ones.
    same = [[first, _largest(history, one)], [second, _largest(history, other)], [first, second]]
    pairs = np.concatenate([_joining(history, one, other), same])
    joined = join(history.graph, bodies, first, second)
    gone = second if joined[first] == bodies[first] else first
    text = f"Merged body {bodies[gone]} into body {joined[first]}"
    return Edit(Merge.of(history.prepared, text, _distinct(pairs), NO_PAIRS), joined)


def split(
    history: History, first: np.ndarray, second: np.ndarray, ties: np.ndarray | None = None
) -> Edit:
    """Part a body between two sets of nodes, at the likeliest membrane or a neck.

    Each set is held together from then on or, if they are given, only the pairs ``ties``.
    """
    graph, bodies = history.graph, history.bodies
    # Strokes stray into the neighbours: the body meant is the one that both sides mark most.
    shared = np.intersect1d(bodies[first], bodies[second])
    if not len(shared):
        raise InputError("The two sides are not in one body. Mark both inside the body to split.")
    label = max(shared, key=lambda body: (bodies[np.append(first, second)] == body).sum())
    first, second = first[bodies[first] == label], second[bodies[second] == label]
    refuse_done(history, first)
    if np.isin(first, second).any():
        raise InputError(
            "One superpixel is marked on both sides. Mark it on one side only, or cut it if it "
            "spans two cells."
        )

    seeds = np.concatenate([_star(first), _star(second), [[first[0], second[0]]]])
    body = members(bodies, first[0])
    part = _second_side(history, body, first, second, seeds)
    rest = np.setdiff1d(body, part, assume_unique=True)
    apart = np.vstack([_parting(history, _mask(history, rest), _mask(history, part)), seeds[-1:]])
    parted = separate(graph, bodies, part)
    new = parted[part[0]] if parted[part[0]] != label else parted[rest[0]]
    text = f"Split body {new} off body {label}"
    same = seeds[:-1] if ties is None else ties[np.isin(ties, body).all(axis=1)]
    decision = Split.of(history.prepared, text, _distinct(same), _distinct(apart))
    return Edit(decision, parted, (rest, part))


def _second_side(
    history: History, body: np.ndarray, first: np.ndarray, second: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """The nodes that go with ``second``. Earlier joins hold, as far as the ``seeds`` allow.

    The exception is a merge along whose seam the two sides would meet anyway. The split reverses
    that merge, as its few pairs would only pull patches of one cell over to the other.
    """
    graph, log, scores = history.graph, history.constraints, history.predictions.scores
    in_body = _mask(history, body)
    rows = np.flatnonzero(log.standing & (log.verdicts == SAME) & in_body[log.nodes[:, 0]])

    def side_keeping(rows: np.ndarray) -> np.ndarray:
        verdicts = np.append(np.full(len(rows) + len(seeds) - 1, SAME), DIFFERENT)
        kept = latest_wins(np.concatenate([log.nodes[rows], seeds]), verdicts)[: len(rows)]
        same = log.nodes[rows[kept]]
        return _mask(history, split_body(graph, scores, body, first, second, same))

    side = side_keeping(rows)
    if (merged := history.row_kinds()[rows] == Merge.kind).any():
        free, inner = side_keeping(rows[~merged]), np.flatnonzero(graph.within(in_body))
        cut, seam = (np.not_equal(*part[graph.edges[inner].T]) for part in (side, free))
        areas = graph.areas[inner]
        if areas[cut & seam].sum() > _ALONG_A_SEAM * areas[seam].sum():
            steps = np.searchsorted([step.rows for step in log.steps], rows, "right")
            reversed_ = steps[merged & np.not_equal(*free[log.nodes[rows].T])]
            side = side_keeping(rows[~np.isin(steps, reversed_)])
    return np.flatnonzero(side)


def detach(history: History, node: int) -> Edit:
    """Take one node out of its body."""
    refuse_done(history, [node])
    alone = _mask(history, [node])
    rest = (history.bodies == history.bodies[node]) & ~alone
    if not rest.any():
        raise InputError("That superpixel is a body by itself already.")
    apart = np.concatenate([_parting(history, alone, rest), [[node, _largest(history, rest)]]])
    text = f"Detached a superpixel from body {history.bodies[node]}"
    decision = Detach.of(history.prepared, text, NO_PAIRS, _distinct(apart))
    return Edit(decision, separate(history.graph, history.bodies, np.array([node])))


def paint(history: History, stroke: np.ndarray, label: int) -> Edit:
    """Give the superpixels under a stroke to the body with ``label``, or else to a new one."""
    graph, bodies = history.graph, history.bodies
    target = (bodies == label) & (label != 0)
    covered = np.bincount(nodes_at(history.prepared.labels, stroke), minlength=graph.n_nodes)
    covered[0] = covered[target] = 0
    taken = (covered > 0) & (covered >= _BRUSH_SHARE * np.minimum(graph.sizes, covered.max()))
    return give(history, np.flatnonzero(taken), label)


def give(history: History, nodes: np.ndarray, label: int) -> Edit:
    """Give some nodes to the body with ``label``, or else to a new one."""
    graph, bodies, taken = history.graph, history.bodies, _mask(history, nodes)
    target = (bodies == label) & (label != 0)
    left = np.isin(bodies, bodies[nodes]) & ~taken
    if not len(nodes) or (len(nodes) == 1 and not left.any() and not target.any()):
        raise InputError("That stroke moves no superpixel to another body.")
    refuse_done(history, taken | target)
    refuse_two_seeds(history, taken | target)

    hub = [_largest(history, target)] if target.any() else []
    same = _star(np.concatenate([hub, nodes]).astype(int))
    same = np.concatenate([_joining(history, taken, taken | target), same])
    apart = _parting(history, taken, left)
    if left.any():
        apart = np.vstack([apart, [nodes[0], _largest(history, left)]])
    painted = relabel(bodies, nodes, label) if hub else new_body(graph, bodies, nodes)
    body = f"{'body' if hub else 'the new body'} {painted[nodes[0]]}"
    text = f"Painted {counted(len(nodes), 'superpixel')} into {body}"
    return Edit(Paint.of(history.prepared, text, _distinct(same), _distinct(apart)), painted)


def cut(history: History, first: np.ndarray, second: np.ndarray) -> Edit:
    """Cut the superpixel that two strokes share. ``parts`` shows the parts beforehand."""
    parts, points = plan_cut(history.prepared, first, second)
    node = nodes_at(history.prepared.labels, points)[0]
    refuse_done(history, [node])
    text = f"Cut a superpixel of body {history.bodies[node]} in two"
    return Edit(Cut(text, points[None], np.array([DIFFERENT], np.int8), parts), parts=parts)


def mark_done(history: History, node: int, done: bool, places_left: int | None = None) -> Edit:
    """Mark the body of a node as done, or take the mark away."""
    state = "done" if done else "not done"
    refuse_outside(history, [node])
    if bool(history.constraints.finished[node]) == done:
        raise InputError(f"That body is {state} already.")
    points = history.graph.regions.points[members(history.bodies, node)]
    text = f"Marked body {history.bodies[node]} as {state}"
    if places_left:
        text += f", though Finish has about {counted(places_left, 'question')} left about it"
    return Edit(Done(text, points, done, places_left=places_left))


def mark_outside(history: History, nodes: np.ndarray, outside: bool) -> Edit:
    """Say that nodes are in no cell, or take that back: each is then a body by itself."""
    nodes = np.unique(nodes[nodes > 0])
    # What is only predicted to be no cell can be marked either way.
    marked = np.isin(nodes, history.constraints.outside)
    nodes = nodes[~marked if outside else history.cells[nodes] == 0]
    state = "not a cell" if outside else "part of a cell"
    if not len(nodes):
        raise InputError(f"That counts as {state} already.")
    bodies = history.bodies
    if outside:
        refuse_done(history, nodes[history.cells[nodes] > 0])
    else:
        bodies = relabel(bodies, nodes, free_labels(bodies, nodes))
    text = f"Marked {counted(len(nodes), 'superpixel')} as {state}"
    points = history.graph.regions.points[nodes]
    return Edit(NotACell(text, points, outside), bodies)


def learn(history: History, bodies: np.ndarray, background: np.ndarray | None) -> Edit:
    """Replace the bodies, which only decisions could change so far, with those of a round."""
    graph, before = history.graph, history.bodies
    bodies = inherit_labels(graph, before, bodies)
    bodies = repair(graph, history.predictions.scores, bodies, history.constraints)
    change = Change.between(before, bodies, graph.sizes)
    checkpoint = Checkpoint(f"Applied what was learned: {change}", "learn")
    return Edit(checkpoint, bodies, change=change, background=background)


def mark_mitochondrion(history: History, node: int, is_one: bool) -> Edit:
    """Correct whether a node counts as a mitochondrion."""
    state = "a mitochondrion" if is_one else "no mitochondrion"
    text = f"Marked a superpixel of body {history.bodies[node]} as {state}"
    points = anchor(history.prepared, np.array([node]))
    return Edit(Mitochondrion(text, points, is_one))


def annotate(history: History, node: int, note: str) -> Edit:
    """Replace the note on the body of a node."""
    text = f"Wrote a note on body {history.bodies[node]}"
    body = members(history.bodies, node)
    noted = np.intersect1d(list(history.constraints.notes), body).astype(int)
    points = anchor(history.prepared, np.array([_largest(history, _mask(history, body)), *noted]))
    return Edit(Note(text, points, note))


def refuse_done(history: History, nodes: np.ndarray | list) -> None:
    """Raise `Protected` if any of the nodes is in a done body, or is marked as not a cell."""
    refuse_outside(history, nodes)
    if history.constraints.finished[nodes].any():
        raise Protected("That would change a body that is done. Mark it as not done first.", nodes)


def refuse_two_seeds(history: History, joined: np.ndarray) -> None:
    """Raise `Protected` if the nodes that ``joined`` marks hold the seeds of two cells."""
    apart = history.constraints.seeds_apart()
    if len(seeded := apart[joined[apart].all(axis=1)]):
        raise Protected(
            "That would put the seeds of two cells in one body. Take one of the seeds away first.",
            seeded[0],
        )


def refuse_outside(history: History, nodes: np.ndarray | list) -> None:
    if np.any(history.cells[nodes] != history.bodies[nodes]):
        raise Protected("That is marked as not a cell. Take the mark away first.", nodes)


def _distinct(pairs: np.ndarray) -> np.ndarray:
    """Each pair of two nodes once. The last, which the user has clicked, stays the last."""
    pairs = np.sort(pairs[pairs[:, 0] != pairs[:, 1]])
    return pairs[::-1][np.sort(np.unique(pairs[::-1], True, axis=0)[1])][::-1]


def _joining(history: History, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The pairs that unite two sets of nodes: those held apart, and their widest boundary."""
    different = history.constraints.pairs(DIFFERENT)
    touching = _across(history.graph.edges, one, other)
    widest = touching[np.argsort(history.graph.areas[touching])[-1:]]
    return np.concatenate([different[_across(different, one, other)], history.graph.edges[widest]])


def _parting(history: History, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The pairs that part two sets of nodes: those held together, and all their boundaries."""
    candidates = history.constraints.pairs(SAME), history.graph.edges
    return np.concatenate([pairs[_across(pairs, one, other)] for pairs in candidates])


def _across(pairs: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The indices of the pairs that have a node in each of two masks."""
    near = np.flatnonzero((one | other).take(pairs[:, 0]))
    first, second = pairs[near].T
    return near[one[first] & other[second] | other[first] & one[second]]


def _star(nodes: np.ndarray) -> np.ndarray:
    return np.column_stack([np.full(len(nodes) - 1, nodes[0]), nodes[1:]])


def _mask(history: History, nodes: np.ndarray | list) -> np.ndarray:
    mask = np.zeros(history.graph.n_nodes, bool)
    mask[nodes] = True
    return mask


def _largest(history: History, mask: np.ndarray) -> int:
    return int(np.where(mask, history.graph.sizes, -1).argmax())
