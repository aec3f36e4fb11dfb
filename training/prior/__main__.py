"""Train the priors on synthetic tissue, and write them to ``napari_activeedge/learning``.

``python -m benchmarks.prior`` takes up to ten CPU minutes for each of ``filters``, ``network``
and ``walls``. It reads no real data. ``network`` is fitted to the maps of the shipped weights.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from napari_activeedge import metrics
from napari_activeedge._work import limit_threads, thread_count
from napari_activeedge.agglomeration import MergeSettings, collect_examples
from napari_activeedge.forest import Forest
from napari_activeedge.graph import boundary_features, feature_names
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.prior import FILTERS, NETWORK, PRIORS, WALLS
from napari_activeedge.learning.sides import change_in_vi
from napari_activeedge.learning.supervised.threshold import Labelled

from benchmarks.common import ROOT, chosen_parts
from . import graphs

#: For each prior: its file, what makes its graphs, and how many there are of each geometry.
RECIPES = {
    "filters": (FILTERS, graphs.with_filters, {"volume": 90, "plane": 80, "sections": 50}),
    "network": (NETWORK, graphs.with_network, {"sections": 100, "volume": 90, "plane": 140}),
    "walls": (WALLS, graphs.with_walls, {"volume": 72, "plane": 90, "sections": 42}),
}


def examples(
    volume: Labelled, policy: Forest | None, read: int, random: np.random.Generator
) -> Examples:
    """Its boundaries or, with a policy, those met while merging. Costly ones count more.

    The first ``read`` features are kept.
    """
    graph, table = volume
    if policy is None:
        samples, true = (
            boundary_features(graph),
            np.not_equal(*metrics.majority(table)[graph.edges].T),
        )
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
    return Examples(samples[kept, :read], true[kept] > 0, weights)


def fit(parts: list[Examples]) -> Forest:
    samples, true, weights = Examples.pooled(parts)
    boosted = HistGradientBoostingClassifier(
        max_iter=120,
        max_features=0.2,
        max_bins=63,
        min_samples_leaf=40,
        l2_regularization=5,
        early_stopping=False,
        random_state=0,
    )
    with threadpool_limits(1):
        return Forest.from_sklearn(boosted.fit(samples, true, weights / weights.mean()))


def train(name: str, geometry: str) -> dict[str, np.ndarray]:
    file, make, counts = RECIPES[name]
    with limit_threads(1):
        volumes = [make(geometry, seed) for seed in range(counts[geometry])]
    volumes = [volume for volume in volumes if volume[0].n_edges > 1]
    features, random = feature_names(volumes[0][0]), np.random.default_rng(0)
    read = sum(":" not in feature or feature.split(":")[0] in PRIORS[file] for feature in features)
    parts = [examples(volume, None, read, random) for volume in volumes]
    policy = fit(parts)
    parts += [examples(volume, policy, read, random) for volume in volumes]
    return {f"{geometry}/{name}": array for name, array in fit(parts).to_arrays().items()}


def main() -> None:
    for name in chosen_parts(__doc__, RECIPES):
        file, _, counts = RECIPES[name]
        with ProcessPoolExecutor(thread_count()) as pool:
            parts = list(pool.map(train, repeat(name), counts))
        arrays = {key: array for part in parts for key, array in part.items()}
        np.savez_compressed(ROOT / "napari_activeedge" / "learning" / file, **arrays)


if __name__ == "__main__":
    main()
