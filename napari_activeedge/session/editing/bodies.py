"""Local changes to the table from node to body, which keep each body's label, and so its colour.

A table is never written to: each function returns a new one, so that a worker may hold the old.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...agglomeration.splitting import split_body
from ...graph import Graph
from .constraint_log import ConstraintLog
from .words import SAME, counted


@dataclass(frozen=True, eq=False)
class Move:
    """The nodes that a decision moved, with their labels before and after."""

    nodes: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray) -> "Move":
        nodes = np.flatnonzero(before != after).astype(np.int32)
        return cls(nodes, before[nodes], after[nodes])


NO_MOVE = Move.between(np.zeros(1, np.uint32), np.zeros(1, np.uint32))


@dataclass(frozen=True, eq=False)
class Relabeling:
    """The changes that turn one table of bodies into another, which may have one more node."""

    nodes: np.ndarray
    labels: np.ndarray

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray) -> "Relabeling":
        changed = np.flatnonzero(before != after[: len(before)])
        nodes = np.append(changed, np.arange(len(before), len(after))).astype(np.int32)
        return cls(nodes, after[nodes])

    def applied_to(self, bodies: np.ndarray) -> np.ndarray:
        added = int(np.count_nonzero(self.nodes >= len(bodies)))
        return relabel(np.pad(bodies, (0, added)), self.nodes, self.labels)


def relabel(bodies: np.ndarray, nodes: np.ndarray, labels: np.ndarray | int) -> np.ndarray:
    """Give ``nodes`` these labels."""
    bodies = bodies.copy()
    bodies[nodes] = labels
    return bodies


def relabel_nearby(
    graph: Graph, bodies: np.ndarray, nodes: np.ndarray, labels: np.ndarray, named: np.ndarray
) -> np.ndarray:
    """Give ``nodes`` labels from before a round, which may since have gone to bodies elsewhere.

    The nodes join only a body that they touch, or that holds one of the nodes ``named``.
    """
    moved = np.zeros(len(bodies), bool)
    moved[nodes] = True
    near = np.append(graph.edges[graph.touching(moved)], named)
    result = relabel(bodies, nodes, labels)
    for label in np.setdiff1d(np.intersect1d(labels, bodies[~moved]), bodies[near[~moved[near]]]):
        result = new_body(graph, result, nodes[labels == label])
    return result


def members(bodies: np.ndarray, node: int) -> np.ndarray:
    """The nodes of the body that ``node`` is in."""
    return np.flatnonzero(bodies == bodies[node])


def join(graph: Graph, bodies: np.ndarray, first: int, second: int) -> np.ndarray:
    """Unite the bodies of two nodes under the label of the larger."""
    smaller, larger = sorted(
        (members(bodies, first), members(bodies, second)), key=lambda body: graph.sizes[body].sum()
    )
    return relabel(bodies, smaller, bodies[larger[0]])


def separate(graph: Graph, bodies: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Take ``part`` out of the body that it is in. The larger side keeps the label."""
    rest = bodies == bodies[part[0]]
    rest[part] = False
    if not rest.any():
        return bodies
    if graph.sizes[rest].sum() < graph.sizes[part].sum():
        part = np.flatnonzero(rest)
    return new_body(graph, bodies, part)


def new_body(graph: Graph, bodies: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Make ``nodes`` a body, with a label that no other has."""
    largest = nodes[graph.sizes[nodes].argmax()]
    return relabel(bodies, nodes, free_labels(bodies, np.array([largest]))[0])


def inherit_labels(graph: Graph, previous: np.ndarray, bodies: np.ndarray) -> np.ndarray:
    """Label ``bodies``, each named after a node, like the previous bodies they overlap most."""
    keys, inverse = np.unique(bodies.astype(np.int64) << 32 | previous, return_inverse=True)
    overlaps = np.bincount(inverse, graph.sizes)
    keys = keys[np.argsort(-overlaps, kind="stable")]
    # Each old label is offered to the body that got most of it, which takes its best offer.
    offers = keys[np.sort(np.unique(keys & 0xFFFFFFFF, return_index=True)[1])]
    heirs, best = np.unique(offers >> 32, return_index=True)
    labels = np.zeros(len(bodies), np.uint32)
    labels[heirs] = offers[best] & 0xFFFFFFFF
    newcomers = np.setdiff1d(keys >> 32, heirs)
    labels[newcomers] = free_labels(labels, newcomers)
    return labels[bodies]


def free_labels(taken: np.ndarray, wishes: np.ndarray) -> np.ndarray:
    """A label outside ``taken`` for each of the distinct ``wishes``; the wish itself if free."""
    used = np.zeros(max(int(taken.max()), len(taken)) + len(wishes) + 1, bool)
    used[taken] = True
    refused = used[wishes]
    used[wishes] = True
    labels = wishes.copy()
    labels[refused] = np.flatnonzero(~used)[: refused.sum()]
    return labels


def repair(
    graph: Graph, scores: np.ndarray, bodies: np.ndarray, constraints: ConstraintLog
) -> np.ndarray:
    """Make the bodies obey the standing decisions, by local merges and then splits."""
    for body in _broken_done(bodies, constraints):
        bodies = new_body(graph, bodies, body)

    same, different = constraints.pairs(SAME), constraints.apart()
    for first, second in same[bodies[same[:, 0]] != bodies[same[:, 1]]]:
        if bodies[first] != bodies[second]:
            bodies = join(graph, bodies, first, second)

    for pair in different[bodies[different[:, 0]] == bodies[different[:, 1]]][::-1]:
        if bodies[pair[0]] == bodies[pair[1]]:
            together = same[bodies[same[:, 0]] == bodies[pair[0]]]
            body = members(bodies, pair[0])
            part = split_body(graph, scores, body, pair[:1], pair[1:], same=together)
            bodies = separate(graph, bodies, part)
    return bodies


def _broken_done(bodies: np.ndarray, constraints: ConstraintLog) -> list[np.ndarray]:
    """The done bodies that have lost or gained a node."""
    if not constraints.done:
        return []
    nodes = np.flatnonzero(constraints.finished)
    index = constraints.finished[nodes] - 1
    label = np.zeros(len(constraints.done), bodies.dtype)
    label[index] = bodies[nodes]
    broken = np.bincount(bodies)[label] != np.bincount(index)
    broken[index[label[index] != bodies[nodes]]] = True
    return [constraints.done[body] for body in np.flatnonzero(broken)]


class Change(NamedTuple):
    """The joins and splits between two segmentations, and the nodes that change their label."""

    joins: int
    splits: int
    moved: np.ndarray
    share: float  #: of the labelled voxels

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray, sizes: np.ndarray) -> "Change":
        pieces = len(np.unique(before.astype(np.int64) << 32 | after))
        moved = np.flatnonzero(before != after)
        share = float(sizes[moved].sum() / max(sizes[1:].sum(), 1))
        return cls(pieces - len(np.unique(after)), pieces - len(np.unique(before)), moved, share)

    def __str__(self) -> str:
        if not len(self.moved):
            return "no change"
        share = f"{self.share:.1%}" if self.share >= 0.001 else "under 0.1%"
        made = f"{counted(self.joins, 'join')} and {counted(self.splits, 'split')}"
        return f"{made}, in {share} of the tissue"
