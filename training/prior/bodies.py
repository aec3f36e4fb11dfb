"""Fitting the second stage: the trees that score pairs of bodies before any answer."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from napari_activeedge import metrics
from napari_activeedge.agglomeration import (
    CONTACT_FEATURES,
    BodyPairs,
    Constraints,
    MergeSettings,
    first_stage,
    merge_body_pairs,
)
from napari_activeedge.forest import Forest
from napari_activeedge.graph import boundary_features, feature_names
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.prior import Prior, geometry
from napari_activeedge.learning.sizes import change_in_vi
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.learning.supervised.trainer import fit_boosted

_METHODS = {"volume": "blended", "sections": "sections"}
_EXAMPLES_OF_A_VOLUME = 3000
_TREES = dict(max_leaf_nodes=16, max_features=0.3, min_samples_leaf=40, l2_regularization=10)
#: Most pairs clearly lie along a membrane. Above this mean score, fewer of them are drawn.
_PLAINLY_TRUE, _SHARE_OF_PLAIN = 0.75, 0.15


class FirstStage:
    """A labelled graph, with the scores and the bodies that the first stage gives it."""

    def __init__(self, labelled: Labelled, trees: Forest) -> None:
        self.graph, self.table = graph, _ = labelled
        features = boundary_features(graph)
        forest = Prior.of(graph, features, 0, trees).untaught
        self.scores = forest.predict(features)[:, -1]
        merge = MergeSettings(_METHODS[geometry(graph)])
        self.bodies = first_stage(graph, forest, merge, Constraints(), self.scores)
        # The image's own channels differ too much between labs to tell anything in advance.
        names = feature_names(graph)
        read = sum(":" not in name or name.startswith("membrane:") for name in names)
        self.read = len(CONTACT_FEATURES) + read

    def examples(self, policy: Forest | None, random: np.random.Generator) -> Examples:
        """Pairs that come up as the ``policy`` merges or, without one, as the truth does."""
        met = []

        def judge(pairs: BodyPairs) -> np.ndarray:
            samples = pairs.features(np.arange(pairs.graph.n_edges))[:, : self.read]
            table = metrics.merge_rows(self.table, pairs.bodies)
            harm = change_by_merging(*(table[side] for side in pairs.graph.edges.T))
            met.append(Examples(samples, harm > 0, np.sqrt(abs(harm)), np.arange(len(harm))))
            if policy:
                return policy.predict(samples)[:, -1]
            return np.where(harm < 0, 0.6 * samples[:, 0], 1)

        merge_body_pairs(self.graph, self.scores, self.bodies, judge, 0.5, Constraints())
        samples, true, weights, groups = Examples.pooled(met)
        wanted = weights * np.where(true & (samples[:, 0] > _PLAINLY_TRUE), _SHARE_OF_PLAIN, 1)
        chances = np.minimum(1, _EXAMPLES_OF_A_VOLUME * wanted / max(wanted.sum(), 1e-12))
        kept = random.random(len(true)) < chances
        weights = weights[kept] / chances[kept]
        weights = weights * kept.sum() / max(weights.sum(), 1e-12)
        return Examples(samples[kept], true[kept], weights, groups[kept])


def change_by_merging(first: csr_array, second: csr_array) -> np.ndarray:
    """By how much merging each pair would raise the VI, in bits times voxels; 0 if unlabelled.

    Each side has a row of overlaps with the true cells.
    """

    def sum_of_logs(overlaps: csr_array) -> np.ndarray:
        return csr_array(
            (overlaps.data * np.log2(overlaps.data), overlaps.indices, overlaps.indptr),
            overlaps.shape,
        ).sum(axis=1)

    first, second = (csr_array(side, dtype=float) for side in (first, second))
    sizes = first.sum(axis=1), second.sum(axis=1)
    shared = sum_of_logs(first + second) - sum_of_logs(first) - sum_of_logs(second)
    return (change_in_vi(*sizes) - 2 * shared) * (np.minimum(*sizes) > 0)


def _fit(parts: list[Examples]) -> Forest:
    samples, true, weights, _ = Examples.pooled(parts)
    return fit_boosted(samples, true, weights, learning_rate=0.08, max_iter=120, **_TREES)


def train(labelled: Sequence[Labelled], first_trees: Forest) -> Forest:
    """Learn from the pairs that the truth's merges meet, and then also from the trees' own."""
    volumes, random = [FirstStage(each, first_trees) for each in labelled], np.random.default_rng(0)
    parts = [volume.examples(None, random) for volume in volumes]
    policy = _fit(parts)
    return _fit(parts + [volume.examples(policy, random) for volume in volumes])
