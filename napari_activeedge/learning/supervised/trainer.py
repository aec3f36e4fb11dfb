"""Training the boundary forest on a whole truth: flat, LASH (Jain 2011) or GALA."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.sparse import csr_array

from ..._work import Progress, map_threads, silent
from ...agglomeration import MergeSettings, collect_examples, find_mitochondria, training_labels
from ...errors import InputError
from ...forest import Forest, fit_forest
from ...graph import Graph, boundary_features
from ...metrics import majority
from ..knowledge import Examples, Taught
from ..prior import Prior
from .threshold import Labelled, choose_threshold, halves

TRAINING_METHODS = ("flat", "lash", "gala")
CLASSIFIERS = ("forest", "boosted")

#: The features of some boundaries, and whether each is true.
_Rows = tuple[np.ndarray, np.ndarray]

_TREES = 100
_DRAFT_TREES = 30  # for a forest that only gathers examples or tries thresholds
#: An agglomeration meets a large body's neighbours again after each merge. Of these similar
#: examples this many are kept, or one for each boundary if that is more.
_EXAMPLES_KEPT = 15_000
_MOST_EXAMPLES = 100_000
#: Boundaries beyond which standard agglomeration would meet gigabytes of examples.
_MOST_FOR_STANDARD = 50_000


def train_on_truth(
    graph: Graph,
    overlaps: csr_array,
    *,
    method: str = "gala",
    classifier: str = "forest",
    merge: MergeSettings | None = None,
    threshold: float | None = None,
    augmented: Iterable[Labelled] = (),
    epochs: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[Forest, MergeSettings]:
    """Train a forest on a truth, and choose the threshold to merge with.

    ``overlaps`` is from ``metrics.node_overlaps``, and the settings are those of `Trainer`. Unless
    a ``threshold`` is given, it is chosen on held-out halves of the volume; if a half has too
    little to learn from, that of ``merge`` stays. ``augmented`` volumes, such as `rotated_copies`,
    are learnt from too, but do not affect the threshold.
    """
    merge = merge or MergeSettings()
    merge = merge if threshold is None else replace(merge, threshold=threshold)
    epochs = Trainer.epochs if epochs is None else epochs
    trainer = Trainer(method, classifier, merge.context, epochs, seed=seed)
    try:
        forest = trainer.train([(graph, overlaps), *augmented], progress=progress)
    except _OneClass as error:
        sides = majority(overlaps)[graph.edges]
        known = np.flatnonzero(sides.min(axis=1) >= 0)
        if not len(known) or (sides[known, 0] == sides[known, 1]).any():
            raise InputError(*error.args) from None
        return _from_true_boundaries(graph, known, seed), merge
    if threshold is not None:
        return forest, merge
    try:
        held_out = trainer.held_out((graph, overlaps), progress)
    except _OneClass:
        return forest, merge
    return forest, replace(merge, threshold=choose_threshold(held_out, merge, progress)[0])


def _from_true_boundaries(graph: Graph, boundaries: np.ndarray, seed: int) -> Forest:
    """Correct the prior, for a truth in which every superpixel is a whole cell."""
    features, true = boundary_features(graph), np.ones(len(boundaries), bool)
    prior = Prior.of(graph, features, seed)
    examples = Examples(features[boundaries], true, np.ones(len(true)), boundaries)
    return prior.corrected(Taught.of_boundaries(examples), prior.shift(boundaries, true), seed)


class _OneClass(InputError):
    """The examples are all true or all false."""


@dataclass(frozen=True)
class Trainer:
    """How a forest is learnt from labelled graphs. With ``context``, mitochondria merge last.

    ``flat`` learns from the superpixel boundaries. ``lash`` starts from the merges that greedily
    raise the Rand index, and in each epoch learns anew from the pairs that its own agglomeration
    meets. ``gala`` starts flat, and in each epoch adds the pairs that come up when the forest sets
    the order and the truth decides.
    """

    method: str = "gala"
    classifier: str = "forest"
    context: bool = False
    epochs: int = 3
    depth: int | None = 20
    seed: int = 0

    def __post_init__(self) -> None:
        for value, known in ((self.method, TRAINING_METHODS), (self.classifier, CLASSIFIERS)):
            if value not in known:
                raise InputError(f"Cannot train with {value!r}. Use one of: {', '.join(known)}.")
        if not (isinstance(self.epochs, Integral) and self.epochs >= 1):
            raise InputError(f"The epochs must be a whole number from 1, not {self.epochs!r}.")

    def train(
        self, volumes: Sequence[Labelled], trees: int = _TREES, progress: Progress = silent
    ) -> Forest:
        """The forest that has learnt from all of ``volumes``."""
        if any(table.shape[0] != graph.n_nodes for graph, table in volumes):
            raise InputError("The truth was compared with other superpixels than the graph's.")
        steps = 1 if self.method == "flat" else 1 + self.epochs
        progress("Training", 0, steps)
        examples = self._gather(volumes, None)
        for epoch in range(1, steps):
            policy = self._fit(examples, _DRAFT_TREES)
            progress("Training", epoch, steps)
            met = self._gather(volumes, policy)
            if self.method == "gala":
                examples += met
            elif _has_both_classes(met):
                examples = met
        forest = self._fit(examples, trees)
        progress("Training", steps, steps)
        return forest

    def held_out(
        self, volume: Labelled, progress: Progress = silent
    ) -> list[tuple[Labelled, Forest]]:
        """Each half of a volume, with a small forest that has learnt from the other half."""

        def report(_: str, done: int, total: int) -> None:
            progress("Choosing the threshold", done, total)

        first, second = halves(*volume)
        return [
            (judged, self.train([learnt], _DRAFT_TREES, report))
            for judged, learnt in ((first, second), (second, first))
        ]

    def _gather(self, volumes: Sequence[Labelled], policy: Forest | None) -> list[_Rows]:
        return map_threads(lambda volume: self._examples(*volume, policy), volumes)

    def _examples(self, graph: Graph, table: csr_array, policy: Forest | None) -> _Rows:
        mitochondria = find_mitochondria(graph) if self.context else None
        if policy is None and self.method != "lash":
            sides = majority(table)[graph.edges]
            boundaries = np.flatnonzero(sides.min(axis=1) >= 0)
            true = sides[boundaries, 0] != sides[boundaries, 1]
            if mitochondria is not None:
                boundaries, true = training_labels(graph, boundaries, true, mitochondria)
            return boundary_features(graph, boundaries), true
        samples, true, _ = collect_examples(
            graph,
            policy,
            table,
            MergeSettings("standard" if graph.n_edges <= _MOST_FOR_STANDARD else "delayed", 0.5),
            exclude=mitochondria,
            guided=self.method == "gala",
        )
        return self._at_most(max(_EXAMPLES_KEPT, graph.n_edges), samples, true)

    def _at_most(self, count: int, samples: np.ndarray, true: np.ndarray) -> _Rows:
        if len(true) <= count:
            return samples, true
        rows = np.random.default_rng(self.seed).choice(len(true), count, replace=False)
        return samples[rows], true[rows]

    def _fit(self, examples: list[_Rows], trees: int) -> Forest:
        if not _has_both_classes(examples):
            raise _OneClass(
                "The truth has too few cells to train on: no boundary between two superpixels "
                "parts two of them. Label several cells that touch, or use smaller superpixels."
            )
        samples, true = self._at_most(
            _MOST_EXAMPLES, *map(np.concatenate, zip(*examples, strict=True))
        )
        if self.classifier == "boosted":
            return fit_boosted(
                samples,
                true,
                learning_rate=7.5 / trees,
                max_iter=trees,
                max_features=0.2,
                min_samples_leaf=min(20, 1 + len(true) // 20),
                l2_regularization=1,
                random_state=self.seed,
            )
        # Extremely randomised trees score as well here as a bootstrap forest, in half the time.
        return fit_forest(
            samples, true, trees=trees, depth=self.depth, seed=self.seed, extra=True, tried=0.25
        )


def _has_both_classes(examples: list[_Rows]) -> bool:
    return any(true.any() for _, true in examples) and not all(true.all() for _, true in examples)


def fit_boosted(
    samples: np.ndarray, true: np.ndarray, weights: np.ndarray | None = None, **settings: float
) -> Forest:
    """Fit gradient-boosted trees, with scikit-learn's names for the ``settings``."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    usual = {"max_bins": 63, "early_stopping": False, "random_state": 0}
    boosted = HistGradientBoostingClassifier(**usual | settings)
    # OpenMP threads spin while they wait, which on a busy machine makes two far slower than one.
    with threadpool_limits(1, "openmp"):
        return Forest.from_boosted(boosted.fit(samples, true, weights))
