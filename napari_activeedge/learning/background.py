"""Learning what is not a cell, such as resin, myelin or a lumen, from a few marked superpixels.

The user gives only positive examples. So a first forest compares the marks with a sample of the
whole image. The superpixels least like the marks are then the negative examples of a second forest.
"""

import numpy as np
from scipy import sparse

from ..agglomeration import Constraints, MergeSettings, agglomerate, components, name_bodies
from ..forest import Forest, fit_forest
from ..graph import Graph

#: The name of the trees among a forest's companions.
BACKGROUND = "background"
#: The fewest marked superpixels that are learnt from, and the most; more are sampled.
LEAST_MARKS, _MOST_MARKS = 5, 300
#: The superpixels that stand for the whole image. Larger ones are drawn more often.
_SAMPLE = 1000
#: The trees of the first forest, and of the second.
_DRAWS, _TREES = 100, 32
#: Shares of the marks' median score. A superpixel is a positive example from the first, and a
#: negative one below the second.
_ALIKE, _UNLIKE = 0.85, 0.6
#: Marks teach only if this share of the image scores below a third of a typical mark. Marks on
#: ordinary cytoplasm fail that, and so do not make every cell vanish.
_DISTINCT = 0.3


def superpixel_features(graph: Graph) -> np.ndarray:
    """A row for each node: each channel's mean and deviation, and those of its neighbours.

    Saved models depend on these columns.
    """
    measures = graph.region_means, graph.region_deviations
    own = np.column_stack([measure(name) for name in graph.channels for measure in measures])
    contacts = sparse.coo_array((graph.areas, graph.edges.T), (graph.n_nodes,) * 2, dtype="f4")
    contacts = (contacts + contacts.T + sparse.eye_array(graph.n_nodes, dtype="f4")).tocsr()
    return np.hstack([own, contacts @ own / contacts.sum(axis=1)[:, None]], dtype=np.float32)


class BackgroundLearner:
    """Fits the trees on one graph, and keeps the last result for as long as the marks stay."""

    def __init__(self, graph: Graph, seed: int) -> None:
        self._graph, self._seed = graph, seed
        self._last: tuple[tuple[bytes, bytes], Forest | None] | None = None
        self._found: tuple[Forest, np.ndarray] | None = None

    def fit(self, marked: np.ndarray, cells: np.ndarray) -> Forest | None:
        """Trees from ``marked`` nodes and known ``cells``; None if marks are few or indistinct."""
        key = marked.tobytes(), cells.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._fit(marked, cells) if len(marked) >= LEAST_MARKS else None
        return self._last[1]

    def find(self, trees: Forest) -> np.ndarray:
        """For each node, whether the trees find it to be in no cell."""
        if self._found is None or self._found[0] is not trees:
            self._found = trees, _found_by(trees, self._graph)
        return self._found[1]

    def _fit(self, marked: np.ndarray, cells: np.ndarray) -> Forest | None:
        features, sizes = superpixel_features(self._graph), self._graph.sizes[1:]
        random = np.random.default_rng(self._seed)
        marked, cells = (random.permutation(nodes)[:_MOST_MARKS] for nodes in (marked, cells))
        sample = 1 + random.choice(len(sizes), _SAMPLE, p=sizes / sizes.sum())
        of_marks, scores = _likeness(features[marked], features[sample], random)
        typical = np.median(of_marks)
        if np.mean(scores < typical / 3) < _DISTINCT:
            return None
        if (odd := of_marks < _UNLIKE * typical).any():  # Such a click fell on the rim of a cell.
            marked = marked[~odd]
            of_marks, scores = _likeness(features[marked], features[sample], random)
            typical = np.median(of_marks)
        alike = np.append(marked, sample[(scores >= _ALIKE * typical) & ~np.isin(sample, cells)])
        unlike = np.append(cells, sample[(scores < _UNLIKE * typical) & ~np.isin(sample, marked)])
        labels = np.repeat([1, 0], [len(alike), len(unlike)])
        samples = features[np.append(alike, unlike)]
        return fit_forest(samples, labels, trees=_TREES, extra=True, seed=self._seed)


def _likeness(
    marks: np.ndarray, others: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """How like the marks each mark is, and each of the others, by the trees that did not see it.

    Each tree tells most of the marks from as many of the others (Mordelet and Vert 2014).
    """
    both, seen = np.concatenate([marks, others]), len(marks) * 4 // 5
    totals, counts = np.zeros((2, len(both)))
    for seed in random.integers(2**31, size=_DRAWS).tolist():
        drawn = [random.permutation(len(group))[:seen] for group in (marks, others)]
        rows = np.append(drawn[0], len(marks) + drawn[1])
        tree = fit_forest(both[rows], rows < len(marks), trees=1, extra=True, tried=0.3, seed=seed)
        unseen = np.bincount(rows, minlength=len(both)) == 0
        totals += tree.predict(both)[:, 1] * unseen
        counts += unseen
    return np.split(totals / np.maximum(counts, 1), [len(marks)])


def _found_by(trees: Forest, graph: Graph) -> np.ndarray:
    found = trees.predict(superpixel_features(graph))[:, -1] > 0.5
    found[0] = False
    return found


def background_of(graph: Graph, forest: Forest | None) -> np.ndarray | None:
    """For each node, whether a model finds it to be in no cell; None if it has not learnt that."""
    trees = forest.companions.get(BACKGROUND) if forest else None
    return _found_by(trees, graph) if trees else None


def cells_of(
    graph: Graph, forest: Forest | None, merge: MergeSettings, notes: list[str]
) -> np.ndarray:
    """A model's body for each node, or 0 for no cell. The graph may be overwritten."""
    found = background_of(graph, forest)
    decided = Constraints(background=np.flatnonzero(() if found is None else found))
    bodies = agglomerate(graph, forest, merge, decided, overwrite=True, notes=notes)
    bodies[decided.background] = 0
    return bodies


def without_background(graph: Graph, bodies: np.ndarray, constraints: Constraints) -> np.ndarray:
    """Take the background out of the bodies, and split those that only it connected."""
    is_background = constraints.is_background(graph)
    leaving = is_background & np.isin(bodies, bodies[~is_background])
    changed = np.isin(bodies, bodies[leaving]) | is_background
    inner = graph.edges[~graph.apart(bodies) & ~graph.touching(is_background)]
    links = np.concatenate([inner, constraints.as_pairs(graph).same])
    parts = components(graph.n_nodes, links) + bodies.max() + 1
    return name_bodies(graph, np.where(changed, parts, bodies))
