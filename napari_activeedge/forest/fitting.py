"""Fitting a random forest with scikit-learn's trees."""

from collections.abc import Callable

import numpy as np

from .._work import map_threads, spans, thread_count
from ..errors import InputError
from .flat import FittedTree, Forest, classifier_tree, links


def fit_forest(
    samples: np.ndarray,
    labels: np.ndarray,
    *,
    weights: np.ndarray | None = None,
    trees: int = 100,
    depth: int | None = 20,
    seed: int = 0,
    classes: int = 2,
    extra: bool = False,
    leaf: int = 1,
    tried: float | str = "sqrt",
) -> Forest:
    """Fit a forest to ``samples`` (rows) with ``labels`` from 0 to ``classes - 1``.

    Each tree sees a bootstrap sample; with ``extra`` it sees every sample and draws its split
    points at random (extremely randomised trees). ``leaf`` is the fewest samples in a leaf and
    ``tried`` the share of the features tried at each split.

    The trees are fitted one by one, not through ``RandomForestClassifier``: on a few hundred
    samples its bookkeeping costs more than the trees and holds the GIL, which stalls the window.
    """
    from sklearn.tree import DecisionTreeClassifier

    samples = np.asfortranarray(samples, dtype=np.float32)
    labels = np.asarray(labels, dtype=np.intp)
    count = len(labels)
    if samples.ndim != 2 or samples.size == 0 or len(samples) != count:
        raise InputError("A forest needs at least one example, and one label for each example.")
    if labels.min() < 0 or labels.max() >= classes:
        raise InputError(f"Class labels must run from 0 to {classes - 1}.")
    base = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    settings = {"max_depth": depth, "max_features": tried, "min_samples_leaf": leaf}

    def fit(number: int, random: np.random.RandomState) -> FittedTree:
        drawn = 1 if extra else np.bincount(random.randint(count, size=count), None, count)
        splitter = "random" if extra else "best"
        tree = DecisionTreeClassifier(splitter=splitter, random_state=random, **settings)
        return classifier_tree(tree.fit(samples, labels, base * drawn, check_input=False), classes)

    return Forest.from_trees(_fit_each(fit, samples, trees, seed), samples.shape[1])


def fit_corrections(
    samples: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    *,
    trees: int,
    share: float,
    seed: int,
) -> tuple[Forest, np.ndarray]:
    """Extremely randomised regression trees, whose leaves add up to the mean prediction.

    Each tree sees a ``share`` of the ``groups`` of samples. Returns a ``logistic`` forest, to be
    added to another, and for each sample the mean prediction of the trees that did not see it.
    """
    from sklearn.tree import ExtraTreeRegressor

    samples, count = np.ascontiguousarray(samples, dtype=np.float32), len(targets)
    columns = np.asfortranarray(samples)
    unseen, predicted = np.empty((trees, count), bool), np.empty((trees, count))
    names, groups = np.unique(groups, return_inverse=True)

    def fit(number: int, random: np.random.RandomState) -> FittedTree:
        # A node whose targets hardly differ is left whole, which keeps the trees shallow.
        limits = {"max_depth": 20, "min_samples_leaf": 2, "min_impurity_decrease": 0.02 / count}
        tree = ExtraTreeRegressor(max_features=0.25, random_state=random, **limits)
        unseen[number] = random.permutation(len(names))[groups] >= share * len(names)
        tree.fit(columns, targets, weights * ~unseen[number], check_input=False)
        predicted[number] = tree.predict(samples, check_input=False)
        return FittedTree(*links(tree.tree_), tree.tree_.value[:, 0] * (-1, 1) / trees)

    fitted = _fit_each(fit, samples, trees, seed)
    held_out = (predicted * unseen).sum(axis=0) / np.maximum(unseen.sum(axis=0), 1)
    return Forest.from_trees(fitted, samples.shape[1], logistic=True), held_out


def _fit_each(
    fit: Callable[..., FittedTree], samples: np.ndarray, trees: int, seed: int
) -> list[FittedTree]:
    """Call ``fit`` with each tree's number and generator, whatever thread the tree falls to."""
    from sklearn import config_context

    if not np.isfinite(samples).all():
        raise InputError("The features hold NaN or infinity. Check the image and probabilities.")
    seeds = np.random.SeedSequence(seed).generate_state(trees)

    def fit_part(part: slice) -> list[FittedTree]:
        random, fitted = np.random.RandomState(0), []  # Seeding one is quicker than making one.
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for number in range(trees)[part]:
                random.seed(seeds[number])
                fitted.append(fit(number, random))
        return fitted

    return [tree for part in map_threads(fit_part, spans(trees, thread_count())) for tree in part]
