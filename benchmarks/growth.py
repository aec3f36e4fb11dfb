"""How time grows with the volume: ``python -m benchmarks.growth``.

Each step runs on medulla and on ten mirrored copies of it with new ids. The steps on the graph run
again with superpixels so small that the ten copies have over a million boundaries.
"""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_activeedge import LearnSettings, MergeSettings, Session, SuperpixelSettings, metrics
from napari_activeedge.agglomeration import Constraints, agglomerate
from napari_activeedge.graph import boundary_features, build_graph
from napari_activeedge.io import dense_labels
from napari_activeedge.learning import Learner
from napari_activeedge.pixels import make_channels
from napari_activeedge.superpixels import make_superpixels

from .common import DataSet, hardware, load, markdown_table, write_section
from .mirror import mirrored, with_noise
from .rows import seconds

COPIES = (1, 2, 5)
_ANSWERS = 1000
_SMALL_SUPERPIXELS = 17_000  # in each copy


class Stopwatch:
    """Keeps the best time of each named step."""

    def __init__(self, repeats: int) -> None:
        self.repeats = repeats
        self.times: dict[str, float] = {}
        self.boundaries = 0

    def __call__(self, step: str, function: Callable[[], Any]) -> Any:
        result = []

        def run() -> None:
            result[:] = [function()]

        self.times[step] = min(seconds(run) for _ in range(self.repeats))
        print(f"{step}: {self.times[step]:.3f} s", flush=True)
        return result[0]


def tile(data: DataSet, copies: tuple[int, ...]) -> DataSet:
    box = [slice(0, count * length) for count, length in zip(copies, data.image.shape, strict=True)]
    labels = (mirrored(volume, box, new_ids=True) for volume in (data.truth, data.superpixels))
    return DataSet(with_noise(mirrored(data.image, box)), *labels)


def time_voxels(data: DataSet, watch: Stopwatch) -> None:
    watch("watershed", lambda: make_superpixels(data.image))
    labels, ids = watch("numbering given superpixels", lambda: dense_labels(data.superpixels))
    channels = watch("filters", lambda: make_channels(data.image))
    graph = watch("graph and statistics", lambda: build_graph(labels, channels, ids=ids))
    time_graph(graph, labels, data.truth, watch)


def time_graph(graph: Any, labels: np.ndarray, truth: np.ndarray, watch: Stopwatch) -> None:
    watch.boundaries = graph.n_edges
    merge, settings = MergeSettings(), LearnSettings()
    watch("features", lambda: boundary_features(graph))

    def first_round() -> Learner:
        learner = Learner(graph, settings)
        learner.run_round(Constraints(), merge)
        return learner

    learner = watch("first round, with the neighbour search", first_round)
    cells = metrics.majority(metrics.node_overlaps(labels, truth, graph.n_nodes))
    pairs = graph.edges[cells[graph.edges].min(axis=1) >= 0]
    pairs = np.random.default_rng(0).choice(pairs, _ANSWERS, replace=False)
    same = cells[pairs[:, 0]] == cells[pairs[:, 1]]
    answers = Constraints(pairs[same], pairs[~same])
    outcome = watch(f"round at {_ANSWERS:,} answers", lambda: learner.run_round(answers, merge))
    watch("agglomeration", lambda: agglomerate(graph, outcome.forest, merge, answers))


def time_small_superpixels(data: DataSet, count: int, watch: Stopwatch) -> None:
    labels = make_superpixels(data.image, settings=SuperpixelSettings(count=count))
    with Session.create(data.image, superpixels=labels, autosave=False) as session:
        time_graph(session.engine.graph, session.engine.prepared.labels, data.truth, watch)
        queries = session.engine

        def answer(true: bool) -> float:
            return seconds(lambda: (session.answer(true), queries.view(queries.query)))

        times = [answer(turn % 2 == 0) for turn in range(10)]
        watch.times["an answer, and the view of the next query"] = statistics.median(times)


def compare(small: Stopwatch, large: Stopwatch) -> str:
    header = ["step", *(f"{w.boundaries:,} boundaries" for w in (small, large)), "ratio"]
    rows = []
    for step, before in small.times.items():
        ratio = large.times[step] / before
        rows.append([step, f"{before:.3f} s", f"{large.times[step]:.3f} s", f"{ratio:.1f}"])
    return f"{markdown_table(header, rows)}\n\nMeasured on {hardware()}."


def main() -> None:
    medulla = load("medulla")
    one, ten = tile(medulla, (1, 1, 1)), tile(medulla, COPIES)
    small, large = Stopwatch(2), Stopwatch(2)
    time_voxels(one, small)
    time_voxels(ten, large)
    write_section("speed.md", "growth", compare(small, large))
    small, large = Stopwatch(1), Stopwatch(1)
    time_small_superpixels(one, _SMALL_SUPERPIXELS, small)
    time_small_superpixels(ten, 10 * _SMALL_SUPERPIXELS, large)
    write_section("speed.md", "million", compare(small, large))


if __name__ == "__main__":
    main()
