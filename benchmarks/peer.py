"""The peer: ilastik's multicut recipe, rebuilt on bioimage-cpp and scikit-learn.

It describes each boundary by statistics of the image, three filters and the membrane probability
if there is one, fits a random forest, and solves a multicut with the answers as hard costs. It
asks about 30 random boundaries, then about the 10 it is least sure of in each round. Only the
scoring uses this package. ``python -m benchmarks.peer`` prints its reference figures.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import bioimage_cpp as bic
import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array
from skimage.morphology import local_maxima
from sklearn.ensemble import RandomForestClassifier

from napari_activeedge import metrics
from napari_activeedge._work import map_threads, thread_count

from .common import DataSet, load

FIRST_QUERIES = 30
BATCH = 10
HARD_COST = 1e6
UNANSWERED, NOT_SURE = -1, -2


@dataclass(frozen=True)
class Problem:
    """A region graph with the features of its boundaries."""

    graph: bic.graph.UndirectedGraph
    edges: np.ndarray
    features: np.ndarray


@dataclass(frozen=True)
class Case:
    """A problem, and the truth that answers and scores it."""

    problem: Problem
    table: csr_array
    answers: np.ndarray  #: for each boundary 1 (true), 0 (false) or NOT_SURE (a side is unlabelled)

    def vi(self, bodies: np.ndarray) -> float:
        return sum(metrics.split_vi(metrics.merge_rows(self.table, bodies)))


def prepare(
    image: np.ndarray,
    labels: np.ndarray,
    membrane: np.ndarray | None = None,
    per_slice: bool = False,
) -> Problem:
    """Filters, graph and features. ``labels`` are numbered from 1 through the whole volume."""
    parts = range(len(image)) if per_slice else [slice(None)]
    described = [
        _describe(image[part], labels[part], None if membrane is None else membrane[part])
        for part in parts
    ]
    edges, features = (np.concatenate(column) for column in zip(*described, strict=True))
    graph = bic.graph.UndirectedGraph.from_edges(int(labels.max()) + 1, edges)
    return Problem(graph, edges, features)


def _describe(
    image: np.ndarray, labels: np.ndarray, membrane: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    raw = image.astype(np.float32)
    filters = [
        lambda: bic.filters.hessian_of_gaussian_eigenvalues(raw, 1.6)[..., 0].copy(),
        lambda: bic.filters.laplacian_of_gaussian(raw, 3.0),
        lambda: bic.filters.gaussian_smoothing(raw, 1.6),
    ]
    channels = [raw, *map_threads(lambda apply: apply(), filters)]
    if membrane is not None:
        channels.append(membrane.astype(np.float32))

    threads = thread_count()
    graph = bic.graph.region_adjacency_graph(labels, number_of_threads=threads)
    edges = np.asarray(graph.uv_ids(), np.int64)
    nodes = labels.ravel().astype(np.intp)
    sizes = np.maximum(np.bincount(nodes), 1)
    columns, regions = [], [sizes]
    for channel in channels:
        columns.append(
            bic.graph.features.edge_map_features_complex(
                graph, labels, channel, number_of_threads=threads
            )
        )
        mean = np.bincount(nodes, channel.ravel()) / sizes
        variance = np.bincount(nodes, np.square(channel.ravel())) / sizes - mean**2
        regions += [mean, np.sqrt(np.maximum(variance, 0))]
    sides = np.column_stack(regions)[edges]
    columns += [sides.min(axis=1), sides.max(axis=1), np.ptp(sides, axis=1)]
    foreground = edges.min(axis=1) > 0
    return edges[foreground], np.hstack(columns).astype(np.float32)[foreground]


def fit(problem: Problem, answers: np.ndarray, seed: int = 0) -> RandomForestClassifier:
    """The forest for ``answers``: 1 (true), 0 (false) or negative (none) for each boundary."""
    forest = RandomForestClassifier(100, max_depth=20, n_jobs=thread_count(), random_state=seed)
    return forest.fit(problem.features[answers >= 0], answers[answers >= 0])


def predict(problem: Problem, forest: RandomForestClassifier) -> np.ndarray:
    """The probability that each boundary is true."""
    return forest.predict_proba(problem.features)[:, forest.classes_ == 1].sum(axis=1)


def multicut(problem: Problem, scores: np.ndarray, answers: np.ndarray | None = None) -> np.ndarray:
    """The body of each node, by greedy-additive contraction and then Kernighan-Lin."""
    scores = np.clip(scores, 0.001, 0.999)
    costs = np.log((1 - scores) / scores)
    if answers is not None:
        costs[answers == 0], costs[answers == 1] = HARD_COST, -HARD_COST
    solvers = bic.graph.multicut
    chain = [solvers.GreedyAdditiveMulticut(), solvers.KernighanLinMulticut()]
    objective = solvers.MulticutObjective(problem.graph, costs)
    return np.asarray(solvers.ChainedMulticutSolvers(chain).optimize(objective), np.int64)


def run_round(problem: Problem, answers: np.ndarray, seed: int = 0) -> np.ndarray:
    """Fit, predict and multicut: all that the peer does between two batches. Returns bodies."""
    return multicut(problem, predict(problem, fit(problem, answers, seed)), answers)


def make_case(data: DataSet, labels: np.ndarray | None = None) -> Case:
    """Prepare a data set on ``labels``, else on its own superpixels, else on a watershed."""
    if labels is None:
        labels = data.superpixels
    if labels is None:
        if data.membrane is None:
            raise ValueError("The peer needs superpixels or a membrane probability.")
        labels = watershed(data.membrane)
    problem = prepare(data.image, labels, data.membrane, data.per_slice)
    table = metrics.node_overlaps(labels, data.truth, int(labels.max()) + 1, data.per_slice)
    sides = metrics.majority(table)[problem.edges]
    answers = np.where(sides.min(axis=1) < 0, NOT_SURE, sides[:, 0] != sides[:, 1])
    return Case(problem, table, answers)


def simulate(
    case: Case,
    counts: Iterable[int],
    seed: int = 0,
    *,
    other: Case | None = None,
    batch: int = BATCH,
    error_rate: float = 0.0,
) -> dict[int, float]:
    """VI after each of ``counts`` simulated answers, on ``case`` itself or on ``other``.

    Every question counts, also one that the truth cannot answer.
    """
    rng = np.random.default_rng(seed)
    total = len(case.answers)
    wrong = (rng.random(total) < error_rate) & (case.answers >= 0)
    replies = np.where(wrong, 1 - case.answers, case.answers)
    answers = np.full(total, UNANSWERED)
    queries, asked, curve = rng.permutation(total), 0, {}
    for count in sorted(counts):
        while asked < min(count, total):
            chosen = queries[: min(batch if asked else FIRST_QUERIES, count - asked)]
            answers[chosen] = replies[chosen]
            asked += len(chosen)
            forest = fit(case.problem, answers, seed)
            scores = predict(case.problem, forest)
            still_open = rng.permutation(np.flatnonzero(answers == UNANSWERED))
            queries = still_open[np.argsort(np.abs(scores[still_open] - 0.5), kind="stable")]
        if other is None:
            curve[count] = case.vi(multicut(case.problem, scores, answers))
        else:
            curve[count] = other.vi(multicut(other.problem, predict(other.problem, forest)))
    return curve


def transfer(train: Case, test: Case, seed: int = 0) -> float:
    """VI on ``test`` of the forest that has seen every label of ``train``."""
    forest = fit(train.problem, train.answers, seed)
    return test.vi(multicut(test.problem, predict(test.problem, forest)))


def watershed(membrane: np.ndarray, threshold: float = 0.5, sigma: float = 2.0) -> np.ndarray:
    """The distance-transform watershed of each section, numbered through the stack."""
    labels = np.empty(membrane.shape, np.uint32)
    count = 0
    for z, section in enumerate(membrane):
        height = bic.filters.gaussian_smoothing(section, sigma)
        distance = bic.distance.distance_transform(section < threshold)
        peaks = local_maxima(bic.filters.gaussian_smoothing(distance, sigma))
        seeds, found = ndimage.label(peaks, np.ones((3, 3)))
        labels[z] = bic.segmentation.watershed(height, seeds) + count
        count += found
    return labels


def main() -> None:
    whole, train, test = (
        make_case(load(name)) for name in ("medulla", "medulla/train", "medulla/test")
    )
    for name, case in (("medulla", whole), ("medulla/test", test)):
        alone = case.vi(np.arange(case.table.shape[0]))
        best = case.vi(metrics.majority(case.table) + 1)
        print(f"{name}: superpixels alone {alone:.2f}, majority {best:.2f}", flush=True)
    print(f"all labels of medulla/train, on medulla/test: {transfer(train, test):.2f}", flush=True)
    for count, vi in simulate(whole, (100, 300, 1000)).items():
        print(f"medulla after {count} simulated answers: {vi:.2f}")


if __name__ == "__main__":
    main()
