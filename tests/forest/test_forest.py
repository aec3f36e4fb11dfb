import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from napari_activeedge._work import limit_threads
from napari_activeedge.errors import InputError
from napari_activeedge.forest import Forest, fit_forest
from napari_activeedge.forest.flat import classifier_tree


def examples(count, classes=2, seed=0):
    random = np.random.default_rng(seed)
    samples = random.normal(size=(count, 6)).round(1).astype(np.float32)
    signal = samples[:, 0] + samples[:, 1] * samples[:, 2] + random.normal(0, 0.2, count)
    return samples, np.digitize(signal, np.linspace(-1, 1, classes + 1)[1:-1])


@pytest.mark.parametrize(
    ("estimator", "classes"),
    [
        (RandomForestClassifier(13, random_state=0), 2),
        (RandomForestClassifier(5, max_depth=4, random_state=0), 3),
        (HistGradientBoostingClassifier(max_iter=11), 2),
    ],
)
def test_predictions_are_scikit_learns(estimator, classes):
    estimator.fit(*examples(400, classes))
    samples = examples(5003, seed=1)[0]
    samples[::2] += np.float32(0.05)  # onto the thresholds, which lie between two values
    if hasattr(estimator, "estimators_"):
        forest = Forest.from_trees([classifier_tree(t, classes) for t in estimator.estimators_], 6)
    else:
        forest = Forest.from_boosted(estimator)
    forest = Forest.from_arrays(forest.to_arrays())
    np.testing.assert_allclose(forest.predict(samples), estimator.predict_proba(samples), atol=1e-5)


@pytest.mark.parametrize("extra", [False, True])
def test_fitting_learns_and_depends_on_the_seed_alone(extra):
    samples, labels = examples(500, seed=1)

    def predict(seed, threads):
        with limit_threads(threads):
            return fit_forest(*examples(500), trees=20, seed=seed, extra=extra).predict(samples)

    assert np.mean(predict(0, 1).argmax(axis=1) == labels) > 0.8
    assert np.array_equal(predict(0, 1), predict(0, 3))
    assert not np.array_equal(predict(0, 1), predict(1, 1))


def test_a_class_without_examples_has_no_probability():
    samples, _ = examples(9)
    assert fit_forest(samples, np.ones(9), classes=3).predict(samples)[0].tolist() == [0, 1, 0]


def test_damaged_arrays_are_refused_or_harmless():
    samples, labels = examples(60)
    arrays = fit_forest(samples, labels, trees=3).to_arrays()
    random, refused = np.random.default_rng(0), 0
    for _ in range(400):
        name = random.choice(list(arrays))
        damaged = arrays[name].copy()
        damaged.reshape(-1).view(np.uint8)[random.integers(damaged.nbytes)] = random.integers(256)
        try:
            assert np.isfinite(Forest.from_arrays(arrays | {name: damaged}).predict(samples)).all()
        except InputError:
            refused += 1
    assert refused > 100


def test_bad_examples_are_named():
    samples, labels = examples(9)
    with pytest.raises(InputError, match="6 features"):
        fit_forest(samples, labels).predict(samples[:, :5])
    with pytest.raises(InputError, match="NaN"):
        fit_forest(samples * np.nan, labels)
    with pytest.raises(InputError, match="at least one example"):
        fit_forest(samples[:0], labels[:0])
