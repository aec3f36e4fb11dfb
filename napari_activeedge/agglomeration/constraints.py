"""What the user has decided, in the form that every merge method obeys."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from bioimage_cpp.utils import UnionFind

from ..errors import InputError
from ..graph import Graph, pair_keys

_NO_PAIRS = np.empty((0, 2), np.int64)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Pairs of nodes, touching or not, that must end in one body or never may."""

    same: np.ndarray = field(default_factory=_NO_PAIRS.copy)
    different: np.ndarray = field(default_factory=_NO_PAIRS.copy)
    #: The nodes of each body that must stay exactly as it is.
    done: Sequence[np.ndarray] = ()
    #: Corrections of which nodes count as mitochondria.
    mitochondria: Mapping[int, bool] = field(default_factory=dict)
    #: The nodes that are in no cell. None of them merges, unless it is part of a done body.
    background: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        for name in ("same", "different"):
            pairs = np.ascontiguousarray(getattr(self, name), np.int64).reshape(-1, 2)
            object.__setattr__(self, name, pairs)

    def as_pairs(self, graph: Graph) -> "Constraints":
        """Express done bodies and background as pairs too, and check all against ``graph``."""
        done = [np.asarray(body, np.int64).ravel() for body in self.done]
        corrected = np.array(list(self.mitochondria), np.int64)
        for nodes in (self.same, self.different, corrected, self.background, *done):
            if nodes.size and not 0 < nodes.min() <= nodes.max() < graph.n_nodes:
                raise InputError("A decision names background or a superpixel that is not there.")
        same, different = self.same, self.different
        if done:
            owner = np.zeros(graph.n_nodes, np.int64)
            for body in done:
                owner[body] = body[:1]
            members = np.flatnonzero(owner)
            same = np.concatenate([same, np.stack([owner[members], members], axis=1)])
            ends = owner[graph.edges]
            different = np.concatenate([different, graph.edges[ends[:, 0] != ends[:, 1]]])
        group = components(graph.n_nodes, same)
        if len(self.background):
            borders = graph.touching(self.is_background(graph)) & graph.apart(group)
            different = np.concatenate([different, graph.edges[borders]])
        if np.any(group[different[:, 0]] == group[different[:, 1]]):
            raise InputError("Two superpixels are to be both in one body and in different ones.")
        return Constraints(same, different, (), self.mitochondria)

    def is_background(self, graph: Graph) -> np.ndarray:
        """For each node, whether it is one of ``background``."""
        return np.bincount(self.background, minlength=graph.n_nodes) > 0


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """Number the connected components of ``count`` nodes, in the order of their lowest nodes."""
    pairs = np.ascontiguousarray(pairs, np.int64).reshape(-1, 2)
    if pairs.size and not 0 <= pairs.min() <= pairs.max() < count:
        raise InputError("A pair names a superpixel that is not there.")
    groups, nodes = UnionFind(count), np.arange(count, dtype=np.intc)
    groups.merge(pairs.astype(np.uint64))
    roots, lowest = groups.element_labeling().view(np.int64), np.full(count, count, np.intc)
    np.minimum.at(lowest, roots, nodes)
    return np.cumsum(lowest[roots] == nodes, dtype=np.intc)[lowest[roots]] - 1


def first_wins(pairs: np.ndarray, parting: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Go through the pairs in order, and mark each that agrees with those marked before it.

    A pair says that its nodes are in one body or, where ``parting``, in two. The pairs ``held`` are
    in two bodies in any case.
    """
    groups, kept = UnionFind(int(pairs.max(initial=0)) + 1), []
    apart: defaultdict[int, set[int]] = defaultdict(set)
    for first, second in held.tolist():
        apart[first].add(second)
        apart[second].add(first)
    for (first, second), parts in zip(pairs.tolist(), parting.tolist(), strict=True):
        first, second = groups.find(first), groups.find(second)
        kept.append(first != second if parts else second not in apart[first])
        if kept[-1] and parts:
            apart[first].add(second)
            apart[second].add(first)
        elif kept[-1] and first != second:
            gone, root = sorted((first, second), key=lambda group: len(apart[group]))
            groups.merge_to(root, gone)
            for other in apart.pop(gone):
                apart[other].add(root)
                apart[root].add(other)
    return np.array(kept, bool)


def first_of_each(groups: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """For each group that occurs, in order, the index of its first member of the lowest rank."""
    lowest = np.full(groups.max(initial=-1) + 1, np.inf)
    np.minimum.at(lowest, groups, rank.astype(float))
    winners = np.flatnonzero(rank == lowest[groups])
    return winners[np.unique(groups[winners], return_index=True)[1]]


def implied_answers(graph: Graph, constraints: Constraints) -> np.ndarray:
    """For each boundary: 1 if the constraints make it true, 0 if false, and otherwise -1."""
    pairs = constraints.as_pairs(graph)
    group = components(graph.n_nodes, pairs.same)
    ends = group[graph.edges]
    implied = np.full(graph.n_edges, -1, np.int8)
    parted = np.zeros(graph.n_nodes, bool)
    parted[group[pairs.different]] = True
    near = np.flatnonzero(parted[ends[:, 0]] & parted[ends[:, 1]])
    implied[near[np.isin(pair_keys(ends[near]), pair_keys(group[pairs.different]))]] = 1
    implied[ends[:, 0] == ends[:, 1]] = 0
    return implied


def name_bodies(graph: Graph, partition: np.ndarray) -> np.ndarray:
    """A partition of the nodes as a uint32 table, each body named after its largest node."""
    group = np.ascontiguousarray(partition, np.int64)
    if group.shape != (graph.n_nodes,):
        raise InputError("There must be one body for each superpixel of the graph.")
    if not 0 <= group.min() <= group.max() < 4 * len(group):
        group = np.unique(group, return_inverse=True)[1].astype(np.int64)
    largest = 1 + first_of_each(group[1:], -graph.sizes[1:])
    names = np.zeros(group.max() + 1, np.uint32)
    names[group[largest]] = largest
    return np.append(np.uint32(0), names[group[1:]])
