"""The first queries, before there is a forest to disagree with."""

import numpy as np

from ..graph import Graph
from .affinity import Affinity
from .settings import LearnSettings
from .sizes import change_in_vi

FIRST_COUNT = 30
_MOST_CLUSTERED = 3000


def first_set(affinity: Affinity, candidates: np.ndarray, settings: LearnSettings) -> np.ndarray:
    """Thirty of the candidates that cover the feature space (Parag 2014)."""
    if settings.first == "degree":
        return _largest_degree(affinity, candidates)
    random = np.random.default_rng(settings.seed)
    return _centres(affinity.points, random.permutation(candidates)[:_MOST_CLUSTERED], random)


def prominence(graph: Graph) -> np.ndarray:
    """High for a boundary that matters and is easy to see."""
    return change_in_vi(*graph.sizes[graph.edges].T) * np.sqrt(graph.areas)


def _centres(points: np.ndarray, candidates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    distinct, rows = np.unique(points[candidates], axis=0, return_index=True)
    if len(distinct) <= FIRST_COUNT:
        return random.permutation(candidates[rows])
    clusters = KMeans(FIRST_COUNT, n_init=1, random_state=random.integers(2**32))
    with threadpool_limits(1, "openmp"):  # more threads would add up in a varying order
        distances = clusters.fit_transform(distinct)
    return candidates[rows[distances.argmin(axis=0)]]


def _largest_degree(affinity: Affinity, candidates: np.ndarray) -> np.ndarray:
    """Those of largest degree that are not neighbours of one another."""
    rows = np.searchsorted(affinity.pool, candidates)
    covered = np.zeros(len(affinity.pool), bool)
    chosen: list[int] = []
    for row in rows[np.argsort(-affinity.weights.sum(axis=1)[rows], kind="stable")]:
        if not covered[row]:
            chosen.append(row)
            covered[affinity.weights[[row]].indices] = True
            if len(chosen) == FIRST_COUNT:
                break
    return affinity.pool[chosen]
