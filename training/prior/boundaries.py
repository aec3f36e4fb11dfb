"""Fitting the trees that score superpixel boundaries before any answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_activeedge import metrics
from napari_activeedge.agglomeration import MergeSettings, collect_examples
from napari_activeedge.forest import Forest
from napari_activeedge.graph import boundary_features, feature_names
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.prior import PRIORS
from napari_activeedge.learning.sizes import change_in_vi
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.learning.supervised.trainer import fit_boosted

_TREES = dict(max_iter=120, max_features=0.2, min_samples_leaf=40, l2_regularization=5)


def examples(
    volume: Labelled, policy: Forest | None, read: int, random: np.random.Generator
) -> Examples:
    """A volume's boundaries or, with a policy, those met while merging. Costly ones count more.

    The first ``read`` features are kept.
    """
    graph, table = volume
    if policy is None:
        samples = boundary_features(graph)
        true = np.not_equal(*metrics.majority(table)[graph.edges].T)
    else:
        policy = replace(policy, n_features=len(feature_names(graph)))
        samples, true, _ = collect_examples(
            graph, policy, table, MergeSettings("standard"), guided=True
        )
    weights = np.sqrt(change_in_vi(*samples[:, 1:3].T ** 8))  # the features hold eighth roots
    chances = np.minimum(1, (1500 if policy else 800) * weights / weights.sum())
    kept = random.random(len(true)) < chances
    weights = (weights / chances)[kept]
    weights *= np.sqrt(len(weights)) / max(weights.sum(), 1e-12)
    return Examples(samples[kept, :read], true[kept] > 0, weights, np.flatnonzero(kept))


def fit(parts: list[Examples]) -> Forest:
    samples, true, weights, _ = Examples.pooled(parts)
    return fit_boosted(samples, true, weights / weights.mean(), **_TREES)


def train(volumes: Sequence[Labelled], prior: str) -> Forest:
    """Learn from the superpixels' boundaries, and then also from those that merging meets."""
    features, random = feature_names(volumes[0][0]), np.random.default_rng(0)
    read = sum(":" not in feature or feature.split(":")[0] in PRIORS[prior] for feature in features)
    parts = [examples(volume, None, read, random) for volume in volumes]
    policy = fit(parts)
    return fit(parts + [examples(volume, policy, read, random) for volume in volumes])
