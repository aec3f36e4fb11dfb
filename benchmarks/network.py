"""What the network gains, and what it costs: writes its tables in docs/benchmarks.md.

``python -m benchmarks.network`` runs every part: ``accuracy`` and ``times``.
"""

import time

import numpy as np

from napari_activeedge import LearnSettings, Options, simulate
from napari_activeedge._work import limit_threads
from napari_activeedge.agglomeration import MergeSettings, agglomerate
from napari_activeedge.network import Lessons
from napari_activeedge.network.training import train_network
from napari_activeedge.pixels import train_pixels
from napari_activeedge.registry import MERGE_METHODS

from .common import (
    chosen_parts,
    hardware,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    write_section,
)

SEEDS, ANSWERS = range(2), 300
#: For each row: the data set, its input beside the image, and the options.
CASES = {
    "snemi, `--no-network`": ("snemi", None, Options(network=False)),
    "snemi, `--network`": ("snemi", None, Options(network=True)),
    "snemi, 90 strokes": ("snemi", "scribbles", Options()),
    "snemi, one traced section, `--network`": ("snemi", "traced", Options(network=True)),
    "snemi, one traced section, `--network --no-pretrained`": (
        "snemi",
        "traced",
        Options(network=True, pretrained=False),
    ),
    "medulla, `--network`": ("medulla", None, Options(network=True)),
}


def _answered(name: str, given: str | None, options: Options, seed: int) -> list[float]:
    """The VI before and after the answers, and the CPU minutes of the whole run."""
    data, began = load(name), time.process_time()
    inputs = {given: getattr(data, given)} if given else {}
    with start(data, LearnSettings(seed=seed), options, **inputs) as session:
        curve = simulate(session, data.truth, ANSWERS, seed=seed).curve
    return [curve[0].vi, curve[-1].vi, (time.process_time() - began) / 60]


def accuracy() -> None:
    rows = []
    for title, case in CASES.items():
        first, last, minutes = np.transpose(in_parallel(_answered, ((*case, s) for s in SEEDS)))
        rows.append(
            [title, f"{first.mean():.2f}", mean_and_deviation(last), f"{minutes.mean():.1f}"]
        )
    publish("accuracy", ["VI", "0 answers", "300", "CPU minutes"], rows)


def _seconds(function, *args, **keywords) -> tuple:
    began = time.process_time()
    with limit_threads(1):
        return function(*args, **keywords), time.process_time() - began


def times() -> None:
    rows = []
    for name, flat in (("snemi", True), ("medulla", False)):
        data = load(name)
        lessons = Lessons.blank(data.image.shape, flat)
        lessons.add_cells(data.truth, np.zeros(data.image.shape, bool))
        strokes = np.where(lessons.membrane, 1, 2) * (lessons.weight > 0)
        forest = train_pixels(data.image[20:26], strokes[20:26], per_slice=flat)
        network, training = _seconds(train_network, data.image, lessons)
        ours, theirs = (_seconds(made.predict, data.image[:50])[1] for made in (network, forest))
        rows.append([f"{name}, {3 - flat}-D", f"{training:.0f} s", f"{ours / theirs:.2f}"])
    publish("times", ["network", "CPU time to train", "prediction ÷ the pixel forest's"], rows)

    with start(load("snemi"), LearnSettings()) as session:
        graph, predictions = session.engine.graph, session.engine.predictions

    def merging(method: str) -> float:
        settings = MergeSettings(method, time_limit=10)
        return _seconds(
            agglomerate, graph, predictions.forest, settings, scores=predictions.scores
        )[1]

    rows = [
        [f"`{method}`", f"{merging(method):.1f} s", "yes" if title else "no"]
        for method, title in MERGE_METHODS.items()
    ]
    header = [f"merging snemi's {graph.n_edges:,} boundaries", "CPU time", "in the window"]
    write_section("network-merging", f"{markdown_table(header, rows)}\n\n{_source('times')}")


def _source(name: str) -> str:
    with limit_threads(1):  # as each run has, however many go side by side
        return f"From `python -m benchmarks.network {name}` on {hardware()}."


def publish(name: str, header: list[str], rows: list[list[str]]) -> None:
    write_section(f"network-{name}", f"{markdown_table(header, rows)}\n\n{_source(name)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, times)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
