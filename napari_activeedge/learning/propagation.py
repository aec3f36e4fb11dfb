"""Harmonic label propagation (Zhu 2003), solved by algebraic multigrid."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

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
        sweep = ("gauss_seidel", {"sweep": "forward"}), ("gauss_seidel", {"sweep": "backward"})
        self._cycle = pyamg.smoothed_aggregation_solver(
            shifted,
            smooth=None,
            improve_candidates=None,
            presmoother=sweep[0],
            postsmoother=sweep[1],
            max_coarse=100,
            coarse_solver="splu",
        ).aspreconditioner()

    def propagate(
        self, boundaries: np.ndarray, labels: np.ndarray, tolerance: float = 1e-3
    ) -> np.ndarray:
        """A value from −1 to 1 for every boundary, given ``labels`` of ±1 at ``boundaries``."""
        affinity = self._affinity
        values = np.zeros(len(affinity.points))
        values[boundaries] = labels
        known, known_outside = values[affinity.pool], values[affinity.outside]
        free = known == 0
        # An answer outside the pool is a further labelled neighbour of those that it links to.
        answered = np.flatnonzero(known_outside)
        links = affinity.links[answered].T
        pull = links.sum(axis=1)
        target = free * (affinity.weights @ known + links @ known_outside[answered])
        shape = self._laplacian.shape
        system = LinearOperator(
            shape, lambda y: free * (self._laplacian @ y + pull * y), dtype=float
        )
        cycle = LinearOperator(shape, lambda r: free * (self._cycle @ r), dtype=float)
        solved = known + cg(system, target, rtol=tolerance, maxiter=200, M=cycle)[0]
        values[affinity.pool] = solved
        values[affinity.outside] = (affinity.links @ solved) / affinity.links.sum(axis=1)
        values[boundaries] = labels
        return np.clip(values, -1, 1)
