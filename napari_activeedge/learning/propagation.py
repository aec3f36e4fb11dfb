"""Harmonic label propagation (Zhu 2003), solved by algebraic multigrid."""

import numpy as np
from scipy import sparse

from ._multigrid import Cycle, solve
from .affinity import Affinity

#: Pulls every value slightly towards 0, which keeps parts without any answer solvable.
RIDGE = 1e-4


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
        # The shift stands in for the pull of the answers, wherever they will be.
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
        values[affinity.outside] = (affinity.links @ solved) / affinity.totals[affinity.outside]
        values[boundaries] = labels
        return np.clip(values, -1, 1)
