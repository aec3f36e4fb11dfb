"""Keeping the preview stable from round to round.

A forest that has had few answers can change its mind about one boundary between two large cells,
and so undo the gain of a hundred answers. So each score is biased towards the last preview, and a
costly change is not made until an answer confirms it. Such a change is soon asked about, as the
forest then contradicts the preview where an error costs most.
"""

import numpy as np

from ..agglomeration import Constraints, MergeSettings, agglomerate, average_linkage
from ..agglomeration.constraints import components, name_bodies
from ..forest import Forest
from ..graph import Graph
from .sizes import change_in_vi

#: Added to the score of a boundary that was kept, and taken from one that was dissolved.
_LEAN = 0.12
#: A merge or split waits for an answer if it changes the VI by more than `_SUPERPIXELS` divided by
#: the number of nodes, kept within these bounds in bits. A small image thus has a higher limit.
_COSTLY, _SUPERPIXELS = (0.003, 0.03), 4


def merge_steadily(
    graph: Graph,
    forest: Forest,
    merge: MergeSettings,
    constraints: Constraints,
    scores: np.ndarray,
    near: np.ndarray | None,
) -> np.ndarray:
    """`agglomerate`, staying ``near`` the bodies on show, if they are given."""
    if near is None or merge.method == "mean":
        return agglomerate(graph, forest, merge, constraints, scores=scores)
    leant = leaning(scores, graph.apart(near))
    bodies = agglomerate(graph, forest, merge, constraints, scores=leant)
    return hold_back(graph, scores, constraints, near, bodies)


def leaning(scores: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """The scores, raised for the boundaries that lay between bodies and lowered for the others."""
    return np.clip(scores + np.where(apart, _LEAN, -_LEAN), 1e-6, 1).astype(np.float32)


def hold_back(
    graph: Graph,
    scores: np.ndarray,
    constraints: Constraints,
    before: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """The bodies ``after`` a round, less their costly changes. Both obey the constraints."""
    pairs = constraints.as_pairs(graph)
    # A core is what a body before and a body after have in common, named after its largest node.
    cores = name_bodies(graph, before.astype(np.int64) << 32 | after)
    sizes = np.bincount(cores, graph.sizes, graph.n_nodes)
    sizes[0] = 0
    limit = np.clip(_SUPERPIXELS / graph.n_nodes, *_COSTLY) * sizes.sum()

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
    parts = average_linkage(graph, order, 1, held).partition()
    return name_bodies(graph, np.where(redone, parts + graph.n_nodes, bodies))


def _costly_pairs(sizes: np.ndarray, bodies: np.ndarray, limit: float) -> np.ndarray:
    """The pairs of cores within one of ``bodies`` that it would cost over ``limit`` to part."""
    cores = np.flatnonzero(change_in_vi(sizes, sizes.max()) * (sizes > 0) > limit)
    cores = cores[np.bincount(bodies[cores])[bodies[cores]] > 1]
    cores = cores[np.argsort(-sizes[cores], kind="stable")]
    first, second = (cores[index] for index in np.triu_indices(len(cores), 1))
    costly = (bodies[first] == bodies[second]) & (change_in_vi(sizes[first], sizes[second]) > limit)
    return np.column_stack([first, second])[costly]
