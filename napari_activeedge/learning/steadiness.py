"""Keeping the preview from leaping between rounds.

A forest that has had few answers can change its mind about one boundary between two large cells,
and so undo the gain of a hundred answers. So each boundary leans towards what it was, and a costly
change waits for an answer. It soon gets one, as the forest then contradicts the preview where that
costs most.
"""

import numpy as np
from scipy.special import logit

from ..agglomeration import (
    Constraints,
    MergeSettings,
    agglomerate,
    average_linkage,
    components,
    name_bodies,
)
from ..forest import Forest
from ..graph import Graph
from .doubts import change_in_vi

#: Added to the score of a boundary that was kept, and taken from one that was dissolved.
_LEAN = 0.12
#: At first, a merge or a split that moves the VI by more than this many bits needs an answer.
_COSTLY = 0.03
#: Among many small bodies none does, yet they add up. So the limit is at most this multiple of the
#: typical body: the geometric mean over the voxels.
_OF_A_BODY = 2.0
#: Changes below this many bits are left to the forest, or it could teach nothing. By whether bodies
#: run through the slices, where one error joins many profiles.
_CHEAP = {True: 0.002, False: 0.005}
#: The limit falls to this as the prior fades. By then the bodies hold what many answers have said,
#: and what the forest would change is mostly its own noise.
_SETTLED = 0.001
#: Strays leave a body, in place of a split, if that cuts less than this share of what holds it.
_CLEARLY = 0.5


def merge_steadily(
    graph: Graph,
    forest: Forest,
    merge: MergeSettings,
    constraints: Constraints,
    scores: np.ndarray,
    apart: np.ndarray | None,
    prior_weight: float,
) -> np.ndarray:
    """`agglomerate`, staying near the earlier bodies whose boundaries ``apart`` marks.

    ``prior_weight`` is 1 before any answer, and falls to 0.
    """
    if apart is None or merge.method == "mean":
        return agglomerate(graph, forest, merge, constraints, scores=scores)
    bodies = agglomerate(graph, forest, merge, constraints, scores=leaning(scores, apart))
    return hold_back(graph, scores, constraints, bodies_of(graph, apart), bodies, prior_weight)


def leaning(scores: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """The scores, each moved towards what its boundary was."""
    return np.clip(scores + np.where(apart, _LEAN, -_LEAN), 1e-6, 1).astype(np.float32)


def bodies_of(graph: Graph, apart: np.ndarray) -> np.ndarray:
    """The bodies that the boundaries marked ``apart`` lie between."""
    return name_bodies(graph, components(graph.n_nodes, graph.edges[~apart]))


def hold_back(
    graph: Graph,
    scores: np.ndarray,
    constraints: Constraints,
    before: np.ndarray,
    after: np.ndarray,
    prior_weight: float = 1.0,
) -> np.ndarray:
    """The bodies ``after`` a round, less the costly changes that no decision calls for."""
    pairs = constraints.as_pairs(graph)
    # A core is what a body before and a body after have in common, named after its largest node.
    cores = name_bodies(graph, before.astype(np.int64) << 32 | after)
    sizes = np.bincount(cores, graph.sizes, graph.n_nodes)
    sizes[0] = 0
    earlier = np.bincount(before, sizes)
    typical = np.exp(np.average(np.log(np.maximum(earlier, 1)), weights=earlier))
    cheap = _CHEAP[bool(graph.faces[:, 0].any())]
    limit = np.clip(_OF_A_BODY * typical, cheap * sizes.sum(), _COSTLY * sizes.sum())
    limit = limit**prior_weight * (_SETTLED * sizes.sum()) ** (1 - prior_weight)

    answered = components(graph.n_nodes, cores[pairs.same])
    merges = _costly_pairs(sizes, after, limit)
    merges = merges[answered[merges[:, 0]] != answered[merges[:, 1]]]
    large = np.isin(cores, merges)
    if len(merges):
        whole = np.column_stack([cores, np.arange(graph.n_nodes)])[large]
        held = Constraints(np.concatenate([pairs.same, whole]), merges)
        order = np.where(graph.apart(after), np.inf, np.where(graph.apart(cores), scores, 0))
        parts = average_linkage(graph, order, 1, held).partition
        after = np.where(np.isin(after, after[merges]), parts + graph.n_nodes, after)

    for first, second in _costly_pairs(sizes, before, limit):
        if after[first] == after[second]:
            continue
        joined = np.where(after == after[second], after[first], after)
        gathered = len(np.unique(before[(joined == joined[first]) & large]))
        if gathered <= 1:
            after = _cheaper_cut(graph, scores, pairs, after, joined)
    return name_bodies(graph, after)


def _cheaper_cut(
    graph: Graph, scores: np.ndarray, pairs: Constraints, split: np.ndarray, joined: np.ndarray
) -> np.ndarray:
    """``joined`` without the strays that answers part from it, unless ``split`` cuts less.

    A speck that clings to one half of a cell, and is said to differ from the other half, would
    otherwise cut the cell in two.
    """
    broken = pairs.different[np.equal(*joined[pairs.different].T)]
    if not len(broken):
        return joined
    chains = components(graph.n_nodes, pairs.same)
    sizes = np.bincount(chains, graph.sizes)[chains[broken]]
    strays = np.isin(chains, chains[broken[np.arange(len(broken)), sizes.argmin(axis=1)]])
    rest = np.where(strays, chains.astype(np.int64) + joined.max() + 1, joined)
    body, moved = joined == joined[broken[0, 0]], split != joined
    smaller = min(body & moved, body & ~moved, key=np.count_nonzero)
    within = np.flatnonzero(graph.touching(strays | smaller))  # no other is cut either way
    within = within[body[graph.edges[within]].all(axis=1)]
    pull = -logit(np.clip(scores[within], 0.01, 0.99)) * graph.areas[within]
    costs = [pull @ np.not_equal(*bodies[graph.edges[within]].T) for bodies in (rest, split)]
    return rest if costs[0] < _CLEARLY * costs[1] and costs[1] > 0 else split


def _costly_pairs(sizes: np.ndarray, bodies: np.ndarray, limit: float) -> np.ndarray:
    """The pairs of cores within one of ``bodies`` that it would cost over ``limit`` to part."""
    cores = np.flatnonzero(
        change_in_vi(sizes, np.full(len(sizes), sizes.max())) * (sizes > 0) > limit
    )
    cores = cores[np.bincount(bodies[cores])[bodies[cores]] > 1]
    cores = cores[np.argsort(-sizes[cores], kind="stable")]
    first, second = (cores[index] for index in np.triu_indices(len(cores), 1))
    costly = (bodies[first] == bodies[second]) & (change_in_vi(sizes[first], sizes[second]) > limit)
    return np.column_stack([first, second])[costly]
