import numpy as np
import pytest

from napari_activeedge.learning.propagation import RIDGE, Propagator, build_affinity


def clusters(count, gap):
    random = np.random.default_rng(0)
    side = np.arange(count) % 2 * 2.0 - 1
    return (random.normal(size=(count, 5)) + gap * side[:, None]).astype(np.float32), side


@pytest.mark.parametrize("answers", [1, 7, 200])
def test_the_solution_is_the_harmonic_one(answers):
    features, side = clusters(600, 0.5)
    affinity = build_affinity(features, 0)
    weights = affinity.weights.toarray()
    assert np.array_equal(weights, weights.T)
    assert not weights.diagonal().any()
    laplacian = np.diag(weights.sum(axis=1) + RIDGE) - weights
    known, free = slice(answers), slice(answers, None)
    expected = np.linalg.solve(laplacian[free, free], weights[free, known] @ side[known])
    found = Propagator(affinity).propagate(np.arange(answers), side[known], tolerance=1e-9)
    np.testing.assert_allclose(found, np.r_[side[known], expected], atol=1e-5)


def test_a_part_without_answers_stays_undecided():
    features, side = clusters(200, 50)
    found = Propagator(build_affinity(features, 0)).propagate(np.array([1]), np.ones(1))
    assert found[side > 0].min() > 0.9
    np.testing.assert_allclose(found[side < 0], 0, atol=1e-2)


def test_answers_outside_the_pool_reach_everyone():
    features, side = clusters(3000, 3)
    affinity = build_affinity(features, 0, pool_size=300)
    assert affinity.weights.shape == (300, 300)
    asked = affinity.outside[:10]
    found = Propagator(affinity).propagate(asked, side[asked])
    assert np.array_equal(np.sign(found), side)


@pytest.mark.parametrize("count", [1, 2, 50])
def test_boundaries_that_all_look_alike_are_solvable(count):
    affinity = build_affinity(np.ones((count, 4), np.float32), 0)
    assert Propagator(affinity).propagate(np.array([0]), np.ones(1)).min() > 0.9
