"""The solver's kernel alone. It needs no pyamg, which has no wheel for ARM Linux."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse

from napari_activeedge.learning._multigrid import Cycle, solve


def levels_by_pairs(matrix):
    """Each level joins the rows of the one above in pairs."""
    count = matrix.shape[0]
    if count <= 8:
        return [SimpleNamespace(A=matrix)]
    up = sparse.csr_array((np.ones(count), (np.arange(count), np.arange(count) // 2)))
    return [SimpleNamespace(A=matrix, P=up, R=up.T), *levels_by_pairs(up.T @ matrix @ up)]


def test_a_few_cycles_match_a_direct_solution():
    count, random = 256, np.random.default_rng(0)
    chain = sparse.diags_array([-1, 2.001, -1], offsets=[-1, 0, 1], shape=(count, count)).tocsr()
    extra, target = 0.001 * random.random(count), random.normal(size=count)
    free = np.arange(count) % 100 > 0
    expected = np.zeros(count)
    system = (chain.toarray() + np.diag(extra))[np.ix_(free, free)]
    expected[free] = np.linalg.solve(system, target[free])
    # Without a working cycle, conjugate gradients need a step for each row of so long a chain.
    found = solve(chain, extra, free.view(np.uint8), target, Cycle(levels_by_pairs(chain)), 0, 40)
    np.testing.assert_allclose(found, expected, atol=1e-6)
