"""Harmonic label propagation (Zhu 2003) among similar boundaries, by algebraic multigrid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._work import thread_count
from ._multigrid import Cycle, solve

_NEIGHBOURS = 10
_DIMENSIONS = 12
_POOL = 20_000
#: Pulls every value slightly towards 0, which keeps parts without any answer solvable.
RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Affinity:
    """Affinities among a pool of boundaries, and from every other boundary into the pool.

    The pool is all boundaries, or a random 20,000 of them, so that cost grows linearly.
    """

    points: np.ndarray  #: every boundary, in the space where distances are taken
    pool: np.ndarray  #: sorted
    weights: sparse.csr_array  #: pool × pool, symmetric
    outside: np.ndarray  #: the other boundaries, sorted
    links: sparse.csr_array  #: outside × pool


def embed(features: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The leading principal components of the standardised features of ``sample``'s rows."""
    fitted = features[sample].astype(float)
    mean, deviation = fitted.mean(axis=0), fitted.std(axis=0)
    deviation[deviation < 1e-9] = np.inf
    fitted = (fitted - mean) / deviation
    axes = np.linalg.eigh(fitted.T @ fitted)[1][:, ::-1][:, :_DIMENSIONS] / deviation[:, None]
    return features @ axes.astype(np.float32) - (mean @ axes).astype(np.float32)


def build_affinity(features: np.ndarray, seed: int, pool_size: int = _POOL) -> Affinity:
    """Link each boundary (a row of ``features``) to its ten nearest in the pool.

    A Gaussian of one fixed width would give most links almost no weight, so each boundary's
    bandwidth is the distance to its farthest neighbour.
    """
    count = len(features)
    order = np.random.default_rng(seed).permutation(count)
    pool, outside = np.sort(order[:pool_size]), np.sort(order[pool_size:])
    points = embed(features, pool)
    nearest = np.arange(1, min(_NEIGHBOURS + 1, len(pool)) + 1)
    # With eps, a neighbour may be up to twice as far as the true one; most are the true ones.
    distance, neighbour = cKDTree(points[pool]).query(
        points, nearest, eps=1.0, workers=thread_count()
    )
    width = np.maximum(distance[:, -1], 1e-6)
    weight = np.exp(-(distance**2) / (width[:, None] * width[pool][neighbour]))
    weight = np.maximum(weight, 1e-3)  # so that an outlier stays connected
    starts = np.arange(count + 1, dtype=np.int32) * len(nearest)
    columns = neighbour.ravel().astype(np.int32)
    every = sparse.csr_array((weight.ravel(), columns, starts), shape=(count, len(pool)))
    within = every[pool]
    within = within - sparse.diags_array(within.diagonal())
    return Affinity(points, pool, within.maximum(within.T).tocsr(), outside, every[outside])


class Propagator:
    """Solves L_uu y_u = W_ul y_l for changing sets of answers.

    Answers change only a few rows of the system, so one multigrid hierarchy, built for the whole
    Laplacian, preconditions the conjugate gradients of every round.
    """

    def __init__(self, affinity: Affinity) -> None:
        import pyamg

        self._affinity = affinity
        degree = affinity.weights.sum(axis=1)
        self._laplacian = (sparse.diags_array(degree + RIDGE) - affinity.weights).tocsr()
        # This diagonal shift approximates the terms that the answers will add.
        shifted = (self._laplacian + sparse.diags_array(0.01 * degree)).tocsr()
        shifted.indices, shifted.indptr = shifted.indices.astype("i4"), shifted.indptr.astype("i4")
        # Plain aggregation: smoothing fills the coarse levels of a neighbour graph, and is random.
        hierarchy = pyamg.smoothed_aggregation_solver(
            shifted, smooth=None, improve_candidates=None, max_coarse=100
        )
        self._cycle = Cycle(hierarchy.levels)

    def propagate(
        self, boundaries: np.ndarray, labels: np.ndarray, tolerance: float = 1e-3
    ) -> np.ndarray:
        """A value from −1 to 1 for every boundary, given ``labels`` of ±1 at ``boundaries``."""
        affinity = self._affinity
        values = np.zeros(len(affinity.points))
        values[boundaries] = labels
        known, known_outside = values[affinity.pool], values[affinity.outside]
        free = (known == 0).view(np.uint8)
        # An answer outside the pool is a further labelled neighbour of those that it links to.
        answered = np.flatnonzero(known_outside)
        links = affinity.links[answered].T
        pull = links.sum(axis=1)
        target = affinity.weights @ known + links @ known_outside[answered]
        solved = known + solve(self._laplacian, pull, free, target, self._cycle, tolerance, 200)
        values[affinity.pool] = solved
        values[affinity.outside] = (affinity.links @ solved) / affinity.links.sum(axis=1)
        values[boundaries] = labels
        return np.clip(values, -1, 1)
