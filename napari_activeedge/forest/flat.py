"""The flat form of a tree ensemble, which is both what kernels walk and what model files hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._work import map_threads, spans, thread_count
from ..checks import require_intact
from ..errors import InputError
from ._batch import add_leaves

_NODE = np.dtype([("threshold", "f4"), ("feature", "i4"), ("child", "i4"), ("value", "f4")])
_DTYPES = {"feature": "i4", "threshold": "f4", "child": "i4", "values": "f4", "roots": "i4"}
_require = partial(require_intact, "forest")


class FittedTree(NamedTuple):
    """A tree as scikit-learn numbers it: parents before children, ``left < 0`` in a leaf."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Forest:
    """Decision trees in one table of nodes.

    From a node, a sample goes to ``child + (sample[feature] > threshold)``. A leaf is its own
    child and has an infinite threshold. The prediction is the mean of the leaves' ``values``
    (one column a class), or with ``logistic`` the sigmoid of their sum. Construction checks every
    index, so a kernel can walk any ``Forest`` and always reaches a leaf.

    ``companions`` are further forests, by name, that are saved and applied with this one.
    """

    feature: np.ndarray
    threshold: np.ndarray
    child: np.ndarray
    values: np.ndarray
    roots: np.ndarray
    n_features: int
    logistic: bool = False
    companions: Mapping[str, "Forest"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, dtype in _DTYPES.items():
            array = getattr(self, name)
            _require(array.dtype == dtype, f"'{name}' has the wrong type")
            _require(array.ndim == 1 + (name == "values"), f"'{name}' has the wrong dimensions")
            _require(array.size > 0, f"'{name}' is empty")
            object.__setattr__(self, name, np.ascontiguousarray(array))
        count = len(self.child)
        lengths = {len(self.feature), len(self.threshold), len(self.values)}
        _require(lengths == {count}, "its arrays differ in length")
        index = np.arange(count)
        leaf = (self.child == index) & (self.threshold == np.inf)
        inner = (self.child > index) & (self.child < count - 1)
        _require(np.all(leaf | inner), "a node leads outside its tree")
        _require(self.roots.min() >= 0 and self.roots.max() < count, "a root does not exist")
        known = self.feature.min() >= 0 and int(self.feature.max()) < self.n_features
        _require(known, "a node tests a feature that does not exist")
        _require(np.isfinite(self.values).all(), "a leaf holds NaN or infinity")
        bounded = self.logistic or (self.values.min() >= 0 and self.values.max() <= 1)
        _require(bounded, "a leaf holds a probability outside 0 to 1")

    @property
    def n_classes(self) -> int:
        return self.values.shape[1]

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes as 16-byte records for kernels, with the value of the last class."""
        nodes = np.empty(len(self.child), _NODE)
        nodes["threshold"], nodes["feature"] = self.threshold, self.feature
        nodes["child"], nodes["value"] = self.child, self.values[:, -1]
        return nodes

    def predict(self, samples: np.ndarray) -> np.ndarray:
        """The probability of each class (columns) for each sample (rows), as float32."""
        return self.chances(self.totals(samples)).astype(np.float32)

    def chances(self, totals: np.ndarray) -> np.ndarray:
        """The probabilities that `totals` stand for."""
        return 0.5 + 0.5 * np.tanh(totals / 2) if self.logistic else totals / len(self.roots)

    def totals(self, samples: np.ndarray) -> np.ndarray:
        """The sum of the leaves' values for each class (columns) and sample (rows)."""
        samples = np.asarray(samples, dtype=np.float32)
        if samples.ndim != 2 or samples.shape[1] != self.n_features:
            raise InputError(
                f"The forest needs rows of {self.n_features} features but got an array of shape "
                f"{samples.shape}. Use the channels that it was trained with."
            )
        out, count = np.zeros((len(samples), self.n_classes)), len(samples)
        parts = spans(count, max(min(thread_count(), 1 + count // 2048), count // 2**16))
        map_threads(lambda part: add_leaves(self, samples[part], out[part]), parts)
        return out

    def equals(self, other: "Forest | None") -> bool:
        if other is None or other is self:
            return other is self
        own, others = self.to_arrays(), other.to_arrays()
        return own.keys() == others.keys() and all(np.array_equal(own[n], others[n]) for n in own)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that ``from_arrays`` turns back into this forest."""
        header = np.array([self.n_features, self.logistic], np.int64)
        arrays = {name: getattr(self, name) for name in _DTYPES} | {"header": header}
        for companion, forest in self.companions.items():
            arrays |= {f"{companion}.{name}": array for name, array in forest.to_arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Forest":
        """Rebuild a forest from untrusted arrays."""
        for name in [*_DTYPES, "header"]:
            _require(name in arrays, f"'{name}' is missing")
        header = arrays["header"]
        _require(header.shape == (2,) and header.dtype.kind == "i", "its header is unreadable")
        tables = {name: arrays[name] for name in _DTYPES}
        groups: dict[str, dict[str, np.ndarray]] = {}
        for key in sorted(key for key in arrays if "." in key):
            groups.setdefault(key.partition(".")[0], {})[key.rpartition(".")[2]] = arrays[key]
        companions = {name: cls.from_arrays(group) for name, group in groups.items()}
        n_features, logistic = int(header[0]), bool(header[1])
        return cls(**tables, n_features=n_features, logistic=logistic, companions=companions)

    @classmethod
    def added(
        cls, terms: Sequence[tuple[float, "Forest"]], shift: float, n_features: int
    ) -> "Forest":
        """The logistic forest whose log odds are ``shift`` plus a weighted sum of others'."""
        terms = [*terms, (1.0, cls.from_trees([_constant_tree(shift)], n_features, logistic=True))]
        starts = np.cumsum([0] + [len(forest.child) for _, forest in terms])
        parts = [
            (f.feature, f.threshold, f.child + start, f.values * weight, f.roots + start)
            for (weight, f), start in zip(terms, starts, strict=False)
        ]
        columns = zip(_DTYPES.items(), zip(*parts, strict=True), strict=True)
        tables = {name: np.concatenate(column).astype(dtype) for (name, dtype), column in columns}
        return cls(**tables, n_features=n_features, logistic=True, companions={})

    @classmethod
    def from_trees(
        cls, trees: Sequence[FittedTree], n_features: int, logistic: bool = False
    ) -> "Forest":
        """Join trees, renumbering their nodes so that siblings are neighbours."""
        left, right, feature, exact, values = (np.concatenate(c) for c in zip(*trees, strict=True))
        sizes = np.array([len(tree.left) for tree in trees])
        roots = np.cumsum(sizes) - sizes
        owner = np.repeat(np.arange(len(trees)), sizes)
        inner = np.flatnonzero(left >= 0)
        # A tree has one node more than twice its inner nodes, hence the tree's number here.
        first_child = 2 * np.arange(len(inner)) + owner[inner] + 1
        source = np.empty(len(left), np.intp)
        source[roots] = roots
        source[first_child] = left[inner] + roots[owner[inner]]
        source[first_child + 1] = right[inner] + roots[owner[inner]]
        child = np.full(len(left), -1)
        child[inner] = first_child
        leaf = left[source] < 0
        # Rounding down keeps every comparison with a float32 sample as it was in float64.
        rounded = exact.astype(np.float32)
        rounded = np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)
        return cls(
            feature=np.where(leaf, 0, feature[source]).astype(np.int32),
            threshold=np.where(leaf, np.inf, rounded[source]).astype(np.float32),
            child=np.where(leaf, np.arange(len(left)), child[source]).astype(np.int32),
            values=values[source].astype(np.float32),
            roots=roots.astype(np.int32),
            n_features=n_features,
            logistic=logistic,
        )

    @classmethod
    def from_boosted(cls, estimator: Any) -> "Forest":
        """Convert a fitted two-class ``HistGradientBoostingClassifier``."""
        # scikit-learn has no public view of boosted trees; a test guards these two attributes.
        trees = [_boosted_tree(stage[0].nodes) for stage in estimator._predictors]  # noqa: SLF001
        start = float(np.ravel(estimator._baseline_prediction)[0])  # noqa: SLF001
        trees.append(_constant_tree(start))
        return cls.from_trees(trees, estimator.n_features_in_, logistic=True)


def links(tree: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first four fields of a `FittedTree`, from an estimator's ``tree_``."""
    return tree.children_left, tree.children_right, tree.feature, tree.threshold


def classifier_tree(estimator: Any, classes: int) -> FittedTree:
    """A fitted ``DecisionTreeClassifier``, with a column also for each class it has not seen."""
    tree = estimator.tree_
    seen = tree.value[:, 0]
    values = np.zeros((tree.node_count, classes))
    values[:, estimator.classes_.astype(int)] = seen / seen.sum(axis=1, keepdims=True)
    return FittedTree(*links(tree), values)


def _constant_tree(odds: float) -> FittedTree:
    leaf = np.array([-1])
    return FittedTree(leaf, leaf, leaf, np.zeros(1), np.array([[-odds, odds]]))


def _boosted_tree(nodes: np.ndarray) -> FittedTree:
    left = np.where(nodes["is_leaf"], -1, nodes["left"].astype(np.intp))
    values = np.stack([-nodes["value"], nodes["value"]], axis=1)
    right, feature = nodes["right"].astype(np.intp), nodes["feature_idx"].astype(np.intp)
    return FittedTree(left, right, feature, nodes["num_threshold"], values)
