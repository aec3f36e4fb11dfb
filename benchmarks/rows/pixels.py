"""Predicting every pixel of a vnc section, with one forest in both programs."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from napari_activeedge._work import thread_count
from napari_activeedge.forest import Forest
from napari_activeedge.forest.flat import classifier_tree
from napari_activeedge.pixels.bank import FilterBank
from napari_activeedge.pixels.classifier import DEPTH, LEAF, TREES, TRIED
from napari_activeedge.pixels.filters import filter_spacing

from ..common import load
from . import race


def rows() -> list[dict]:
    data = load("vnc/train")
    bank = FilterBank.default(filter_spacing(None, flat=True))
    height, width = data.image.shape[1:]

    def features(z: int) -> np.ndarray:
        return np.ascontiguousarray(
            bank.features(data.image, np.s_[z : z + 1, 0:height, 0:width]).T
        )

    painted = np.flatnonzero(data.scribbles.any(axis=(1, 2)))
    examples = np.concatenate([features(z)[data.scribbles[z].ravel() > 0] for z in painted])
    peer = ExtraTreesClassifier(
        TREES,
        max_depth=DEPTH,
        min_samples_leaf=LEAF,
        max_features=TRIED,
        n_jobs=thread_count(),
        random_state=0,
    ).fit(examples, data.scribbles[data.scribbles > 0])
    trees = [classifier_tree(tree, peer.n_classes_) for tree in peer.estimators_]
    forest, section = Forest.from_trees(trees, peer.n_features_in_), features(1)
    some = section[::50]
    np.testing.assert_allclose(forest.predict(some), peer.predict_proba(some), atol=1e-6)
    return [
        {
            "step": "forest prediction for a vnc section's pixels",
            "peer": "scikit-learn `predict_proba`, same forest",
            **race(lambda: forest.predict(section), lambda: peer.predict_proba(section), repeats=3),
        }
    ]
