"""The answers move the fitted trees as far as they bear out, and no further."""

import numpy as np
import pytest
from scipy.special import expit

from napari_activeedge.forest import Forest, fit_corrections
from napari_activeedge.learning.corrections import Stage
from napari_activeedge.learning.knowledge import Examples


def draw(count, seed):
    """Four measures, each in ten columns, as real features largely repeat each other."""
    return np.tile(np.random.default_rng(seed).normal(size=(count, 4)).astype(np.float32), 10)


OTHERS = draw(2000, 0)


@pytest.fixture(scope="module")
def stage():
    """Trees whose log odds are about twice the first feature."""
    ones, each = np.ones(len(OTHERS)), np.arange(len(OTHERS))
    trees = fit_corrections(OTHERS, 2 * OTHERS[:, 0], ones, each, trees=32, share=1, seed=0)[0]
    return Stage(Forest.added([(1.0, trees)], 0, 40), draw(600, 1), 1000)


def scores(stage, samples=None, odds=None, copies=1):
    """Of other boundaries, after answers that are true with these log odds."""
    examples = None
    if samples is not None:
        true, each = np.random.default_rng(2).random(len(odds)) < expit(odds), np.arange(len(odds))
        columns = samples, true, np.ones(len(odds)), each
        examples = Examples(*(np.repeat(column, copies, axis=0) for column in columns))
    return stage.corrected(examples, 0.0, 0).predict(OTHERS)[:, 1]


@pytest.mark.parametrize("copies", [1, 4])
def test_answers_that_the_trees_expect_change_little_however_often_they_are_repeated(stage, copies):
    samples = draw(200, 3)
    assert abs(scores(stage, samples, 2 * samples[:, 0], copies) - scores(stage)).mean() < 0.04


def test_a_feature_that_the_trees_overlook_is_learnt(stage):
    samples, weights = draw(400, 3), np.pad([2, 3], (0, 38))
    before, after = (
        abs(found - expit(OTHERS @ weights)).mean()
        for found in (scores(stage), scores(stage, samples, samples @ weights))
    )
    assert after < 0.8 * before


def test_queries_that_seek_out_false_boundaries_do_not_lower_the_mean_score(stage):
    samples = draw(400, 3)
    after = scores(stage, samples, 2 * samples[:, 0] - 2)
    assert after.mean() == pytest.approx(scores(stage).mean(), abs=0.02)


def test_twenty_surprises_do_not_refute_the_trees(stage):
    samples = draw(20, 3)
    after = scores(stage, samples, -4 * samples[:, 0])
    assert np.mean((after > 0.5) == (OTHERS[:, 0] > 0)) > 0.9


def test_trees_that_the_answers_refute_give_way(stage):
    samples = draw(200, 3)
    after = scores(stage, samples, -4 * samples[:, 0])
    assert np.mean((after > 0.5) == (OTHERS[:, 0] < 0)) > 0.9
