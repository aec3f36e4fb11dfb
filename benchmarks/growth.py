"""How time grows with the volume: ``python -m benchmarks.growth``.

Each step runs on medulla and on ten mirrored copies of it with new ids. The steps on the graph run
again with superpixels so small that the ten copies have over a million boundaries.
"""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_activeedge import MergeSettings, Session, SuperpixelSettings, metrics
from napari_activeedge.agglomeration import Constraints, agglomerate
from napari_activeedge.graph import Graph, build_graph, feature_batches
from napari_activeedge.io import dense_labels
from napari_activeedge.pixels import make_channels
from napari_activeedge.session import Edit, Engine
from napari_activeedge.session.editing.anchors import anchor_pairs
from napari_activeedge.session.editing.decisions import Answer
from napari_activeedge.session.editing.history import History
from napari_activeedge.session.project.state import State
from napari_activeedge.superpixels import fit_superpixels

from .common import DataSet, hardware, load, markdown_table, unseen_weights, write_section
from .mirror import mirrored, with_noise
from .rows import seconds

COPIES = (1, 2, 5)
_ANSWERS = 1000
SMALL_SUPERPIXELS = 17_000  # in each copy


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


def random_answers(graph: Graph, overlaps: Any) -> Constraints:
    cells = metrics.majority(overlaps)
    pairs = graph.edges[cells[graph.edges].min(axis=1) >= 0]
    pairs = np.random.default_rng(0).choice(pairs, _ANSWERS, replace=False)
    same = cells[pairs[:, 0]] == cells[pairs[:, 1]]
    return Constraints(pairs[same], pairs[~same])


def time_voxels(data: DataSet, watch: Stopwatch) -> None:
    watch("watershed", lambda: fit_superpixels(data.image))
    labels, ids = watch("numbering given superpixels", lambda: dense_labels(data.superpixels))
    channels = watch("filters", lambda: make_channels(data.image))
    watch("graph and statistics", lambda: build_graph(labels, channels, ids=ids))
    time_graph(data, labels, watch)


def time_graph(data: DataSet, labels: np.ndarray, watch: Stopwatch) -> None:
    with Session.create(data.image, superpixels=labels, autosave=False) as session:
        engine, merge = session.engine, MergeSettings()
        graph, watch.boundaries = engine.graph, engine.graph.n_edges
        watch("features", lambda: sum(map(len, feature_batches(graph))))

        def first_round() -> None:
            state = State(
                History.replayed(engine.prepared, False), engine.state.linked, engine.settings
            )
            Engine(state).jobs.round().run()

        watch("first round", first_round)
        nodes = engine.prepared.labels
        answers = random_answers(graph, metrics.node_overlaps(nodes, data.truth, graph.n_nodes))
        pairs = anchor_pairs(engine.prepared, np.concatenate([answers.same, answers.different]))
        verdicts = np.repeat(np.int8([0, 1]), [len(answers.same), len(answers.different)])
        engine.editor.commit(Edit(Answer("Simulated", pairs, verdicts)))
        session.run_round()
        watch(f"round at {_ANSWERS:,} answers", session.run_round)
        watch(
            "one whole agglomeration", lambda: agglomerate(graph, engine.predictions.forest, merge)
        )
        watch("the table of bodies", engine.reports.plan_body_table())

        def answer(true: bool) -> float:
            session.next_query()  # runs a round, if the queue has run out
            return seconds(lambda: (session.answer(true), _view_next(engine)))

        times = [answer(turn % 2 == 0) for turn in range(10)]
        watch.times["an answer, and the view of the next query"] = statistics.median(times)


def _view_next(engine: Engine) -> None:
    if query := engine.queries.current:
        query.view()


def time_small_superpixels(data: DataSet, count: int, watch: Stopwatch) -> None:
    labels, _ = fit_superpixels(data.image, settings=SuperpixelSettings(count=count))
    time_graph(data, labels, watch)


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
    write_section("growth", compare(small, large))
    small, large = Stopwatch(1), Stopwatch(1)
    time_small_superpixels(one, SMALL_SUPERPIXELS, small)
    time_small_superpixels(ten, 10 * SMALL_SUPERPIXELS, large)
    write_section("growth-million", compare(small, large))


if __name__ == "__main__":
    with unseen_weights("medulla"):
        main()
