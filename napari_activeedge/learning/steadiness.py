"""Keeping the preview from leaping between rounds.

A forest that has had few answers can change its mind about one boundary between two large cells,
and so undo the gain of a hundred answers. So each boundary leans towards what it was, and a costly
change waits for an answer. It soon gets one, as the forest then contradicts the preview where that
costs most.
"""

import numpy as np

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
from .sides import change_in_vi, typical_size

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
#: The limit falls to this with the answers. By then the bodies hold what many answers have said,
#: and what the forest would change is mostly its own noise.
_SETTLED = 0.001
#: After this many answers that count as evidence, every change waits for an answer. Each forest has
#: errors of its own, so a preview that is redrawn gains them as fast as the answers mend others.
SETTLED_AFTER = 300
_HALF_LIFE = 150  # the answers at which `inexperience` has halved


def inexperience(answers: int) -> float:
    """1 before any answer, falling to 0."""
    share = 1 / (1 + (answers / _HALF_LIFE) ** 2)
    return share if share > 0.05 else 0.0


def merge_steadily(
    graph: Graph,
    forest: Forest,
    merge: MergeSettings,
    constraints: Constraints,
    scores: np.ndarray,
    near: np.ndarray | None,
    early: float,
) -> np.ndarray:
    """`agglomerate`, staying ``near`` the bodies on show, if they are given.

    ``early`` is 1 before any answer, and falls to 0.
    """
    if near is None or merge.method == "mean":
        return agglomerate(graph, forest, merge, constraints, scores=scores)
    leant = leaning(scores, graph.apart(near))
    bodies = agglomerate(graph, forest, merge, constraints, scores=leant)
    return hold_back(graph, scores, constraints, near, bodies, early)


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
    early: float = 1.0,
) -> np.ndarray:
    """The bodies ``after`` a round, less their costly changes. Both obey the constraints."""
    pairs = constraints.as_pairs(graph)
    # A core is what a body before and a body after have in common, named after its largest node.
    cores = name_bodies(graph, before.astype(np.int64) << 32 | after)
    sizes = np.bincount(cores, graph.sizes, graph.n_nodes)
    sizes[0] = 0
    typical = typical_size(np.bincount(before, sizes))
    cheap = _CHEAP[bool(graph.faces[:, 0].any())]
    limit = np.clip(_OF_A_BODY * typical, cheap * sizes.sum(), _COSTLY * sizes.sum())
    limit = limit**early * (_SETTLED * sizes.sum()) ** (1 - early)

    # Large cores that were one body stay one group, and large groups stay apart.
    together = _costly_pairs(sizes, before, limit)
    groups = components(graph.n_nodes, together)[cores]
    group_sizes = np.bincount(groups, graph.sizes)[groups]
    apart = _costly_pairs(group_sizes * (sizes > 0), after, limit)
    if len(apart):
        after = _parted(graph, scores, cores, after, apart)
    joined = components(graph.n_nodes, after[together])[after]

    # What the round gave to one half of a body may be known to differ from the other half.
    forbidden = np.concatenate([pairs.different, apart])
    broken = forbidden[np.equal(*joined[forbidden].T)]
    smaller = broken[np.arange(len(broken)), group_sizes[broken].argmin(axis=1)]
    leaving = np.isin(groups, groups[smaller])
    return name_bodies(graph, np.where(leaving, groups + graph.n_nodes, joined))


def _parted(
    graph: Graph, scores: np.ndarray, cores: np.ndarray, bodies: np.ndarray, apart: np.ndarray
) -> np.ndarray:
    """``bodies``, with those that hold a pair of ``apart`` merged anew from their cores."""
    redone = np.isin(bodies, bodies[apart])
    held = Constraints(np.column_stack([cores, np.arange(graph.n_nodes)])[redone], apart)
    order = np.where(graph.apart(bodies) | ~graph.touching(redone), np.inf, scores)
    parts = average_linkage(graph, order, 1, held).partition
    return name_bodies(graph, np.where(redone, parts + graph.n_nodes, bodies))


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
