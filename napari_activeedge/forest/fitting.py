"""Fitting a random forest with scikit-learn's trees."""

import numpy as np

from .._work import map_threads, spans, thread_count
from ..errors import InputError
from .flat import Forest, Tree, classifier_tree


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
    most: int | None = None,
) -> Forest:
    """Fit a forest to ``samples`` (rows) with ``labels`` from 0 to ``classes - 1``.

    Each tree sees a bootstrap sample; with ``extra`` it sees every sample and draws its split
    points at random (extremely randomised trees). ``leaf`` is the fewest samples in a leaf and
    ``tried`` the share of the features tried at each split. With ``most``, no tree sees more
    samples than that.

    The trees are fitted one by one, not through ``RandomForestClassifier``: on a few hundred
    samples its bookkeeping costs more than the trees and holds the GIL, which stalls the window.
    """
    from sklearn import config_context
    from sklearn.tree import DecisionTreeClassifier

    samples = np.asfortranarray(samples, dtype=np.float32)
    labels = np.asarray(labels, dtype=np.intp)
    count = len(labels)
    if samples.ndim != 2 or samples.size == 0 or len(samples) != count:
        raise InputError("A forest needs at least one example, and one label for each example.")
    if not np.isfinite(samples).all():
        raise InputError("The features hold NaN or infinity. Check the image and probabilities.")
    if labels.min() < 0 or labels.max() >= classes:
        raise InputError(f"Class labels must run from 0 to {classes - 1}.")
    base = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    seeds = np.random.SeedSequence(seed).generate_state(trees)

    def fit(part: slice) -> list[Tree]:
        random = np.random.RandomState()
        tree = DecisionTreeClassifier(
            splitter="random" if extra else "best",
            max_depth=depth,
            max_features=tried,
            min_samples_leaf=leaf,
            random_state=random,
        )
        fitted = []
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for tree_seed in seeds[part]:
                random.seed(tree_seed)
                drawn = 1 if extra else np.bincount(random.randint(count, size=count), None, count)
                if most is not None and count > most:
                    drawn = drawn * (random.permutation(count) < most)
                tree.fit(samples, labels, sample_weight=base * drawn, check_input=False)
                fitted.append(classifier_tree(tree, classes))
        return fitted

    parts = map_threads(fit, spans(trees, thread_count()))
    return Forest.from_trees([tree for part in parts for tree in part], samples.shape[1])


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
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    samples, count = np.ascontiguousarray(samples, dtype=np.float32), len(targets)
    if not np.isfinite(samples).all():
        raise InputError("The features hold NaN or infinity. Check the image and probabilities.")
    seeds, columns = np.random.SeedSequence(seed).generate_state(trees), np.asfortranarray(samples)
    unseen, predicted = np.empty((trees, count), bool), np.empty((trees, count))
    names, groups = np.unique(groups, return_inverse=True)

    def fit(part: slice) -> list[Tree]:
        random, fitted = np.random.RandomState(0), []
        # A node whose targets hardly differ is left whole, which keeps the trees shallow.
        tree = ExtraTreeRegressor(
            max_depth=20,
            max_features=0.25,
            min_samples_leaf=2,
            min_impurity_decrease=0.02 / count,
            random_state=random,
        )
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for index in range(trees)[part]:
                random.seed(seeds[index])
                unseen[index] = random.permutation(len(names))[groups] >= share * len(names)
                tree.fit(columns, targets, weights * ~unseen[index], check_input=False)
                predicted[index], nodes = tree.predict(samples, check_input=False), tree.tree_
                links = nodes.children_left, nodes.children_right, nodes.feature, nodes.threshold
                fitted.append(Tree(*links, nodes.value[:, 0] * (-1, 1) / trees))
        return fitted

    fitted = [tree for part in map_threads(fit, spans(trees, thread_count())) for tree in part]
    held_out = (predicted * unseen).sum(axis=0) / np.maximum(unseen.sum(axis=0), 1)
    return Forest.from_trees(fitted, samples.shape[1], logistic=True), held_out
