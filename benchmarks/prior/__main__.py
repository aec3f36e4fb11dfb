"""Train the prior on synthetic tissue, and write ``napari_activeedge/learning/prior.npz``.

``python -m benchmarks.prior`` takes about three minutes. It reads no real data.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from napari_activeedge import Options, SuperpixelSettings, make_superpixels, metrics
from napari_activeedge._work import limit_threads, thread_count
from napari_activeedge.agglomeration import MergeSettings, collect_examples
from napari_activeedge.forest import Forest
from napari_activeedge.graph import boundary_features, feature_names
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.prior import PRIOR_FEATURES
from napari_activeedge.learning.sides import change_in_vi
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.superpixels import default_size

from ..common import ROOT, prepare_volumes
from .tissues import tissue

VOLUMES = {"volume": 90, "plane": 80, "sections": 50}


def labelled(geometry: str, seed: int) -> Labelled:
    """A volume's graph, on one of the kinds of superpixels and evidence that users have."""
    random, flat = np.random.default_rng([seed, 2]), geometry != "volume"
    with limit_threads(1):
        made = tissue(seed, geometry, fluorescent=random.random() < 0.33)
        usual_size, mapped, origin = random.random(3)
        size = float(np.clip(default_size(flat) * np.exp(random.normal(0, 0.8)), 1, 60))
        options = Options(
            per_slice=flat or None,
            link_slices=geometry == "sections" or None,
            voxel_size=made.voxel_size,
            axes="zyx",
            membranes=made.membranes,
            superpixels=SuperpixelSettings(size=None if usual_size < 0.5 else size),
        )
        inputs = {"probabilities": made.membrane_map} if mapped < 0.2 else {}
        if origin < 0.12:
            inputs["superpixels"] = made.truth
        elif origin < 0.3 and not inputs:
            maps = {"probabilities": made.membrane_map, "options": options}
            inputs["superpixels"] = make_superpixels(made.image, **maps)
        prepared = prepare_volumes(made.image, **inputs, options=options)
    graph = prepared.graph
    return graph, metrics.node_overlaps(prepared.labels, made.truth, graph.n_nodes)


def examples(volume: Labelled, policy: Forest | None, random: np.random.Generator) -> Examples:
    """Its boundaries or, with a policy, those met while merging. Costly ones count more."""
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
    weights *= np.sqrt(len(weights)) / weights.sum()
    return Examples(samples[kept, :PRIOR_FEATURES], true[kept] > 0, weights)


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


def train(geometry: str) -> dict[str, np.ndarray]:
    volumes = list(map(labelled, repeat(geometry), range(VOLUMES[geometry])))
    random = np.random.default_rng(0)
    parts = [examples(volume, None, random) for volume in volumes]
    policy = fit(parts)
    parts += [examples(volume, policy, random) for volume in volumes]
    return {f"{geometry}/{name}": array for name, array in fit(parts).to_arrays().items()}


if __name__ == "__main__":
    with ProcessPoolExecutor(thread_count()) as pool:
        arrays = {name: array for part in pool.map(train, VOLUMES) for name, array in part.items()}
    np.savez_compressed(ROOT / "napari_activeedge" / "learning" / "prior.npz", **arrays)
