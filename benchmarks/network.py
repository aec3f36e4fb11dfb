"""What the network gains, and what it costs: writes its tables in docs/benchmarks.md.

``python -m benchmarks.network`` runs every part, in about 90 CPU minutes: ``snemi``, ``medulla``,
``others`` and ``times``.
"""

import time

import numpy as np

from napari_activeedge import LearnSettings, Options, Session, evaluate, segment, simulate, train
from napari_activeedge._work import limit_threads
from napari_activeedge.agglomeration import MergeSettings, agglomerate
from napari_activeedge.network import Lessons
from napari_activeedge.network.training import train_network
from napari_activeedge.pixels import train_pixels
from napari_activeedge.registry import MERGE_METHODS

from .common import chosen_parts, hardware, load, markdown_table, mean_and_deviation, write_section
from .defaults import SEEDS, in_parallel, start


def _answered(name: str, given: str | None, network: bool, answers: int, seed: int) -> list[float]:
    """The VI after the answers, and the CPU minutes of the whole run."""
    data, began = load(name), time.process_time()
    size = data.voxel_size if data.states_size else None
    with Session.create(
        data.image,
        **({given: getattr(data, given)} if given else {}),
        options=Options(voxel_size=size, per_slice=data.per_slice or None, network=network),
        learn=LearnSettings(seed=seed),
        autosave=False,
    ) as session:
        curve = simulate(session, data.truth, answers, seed=seed).curve
    print(name, given, network, seed, *(f"{point.vi:.2f}" for point in curve), flush=True)
    return [curve[-1].vi, (time.process_time() - began) / 60]


def _transferred(network: bool, seed: int) -> list[float]:
    seen, new, began = load("medulla/train"), load("medulla/test"), time.process_time()
    model = train(seen.image, seen.truth, options=Options(network=network), seed=seed)
    vi = evaluate(segment(new.image, model), new.truth)["vi"]
    return [vi, (time.process_time() - began) / 60]


def _rows(function, cases: dict[str, tuple]) -> list[list[str]]:
    runs = in_parallel(function, ((*case, seed) for case in cases.values() for seed in SEEDS))
    return [
        [title, mean_and_deviation(vi), f"{minutes.mean():.1f}"]
        for title, (vi, minutes) in zip(
            cases, np.reshape(runs, (len(cases), -1, 2)).swapaxes(1, 2), strict=True
        )
    ]


def snemi() -> None:
    cases = {
        "one traced section of 67 cells and 300 answers; network": ("snemi", "traced", True, 300),
        "90 strokes and 300 answers; no network": ("snemi", "scribbles", False, 300),
        "90 strokes and 500 answers; network": ("snemi", "scribbles", True, 500),
    }
    publish("snemi", ["snemi: the user's work", "VI", "CPU minutes"], _rows(_answered, cases))


def medulla() -> None:
    rows = _rows(_answered, {"300 answers; network": ("medulla", None, True, 300)})
    title = "the truth of z < 125, applied to the rest"
    rows += _rows(_transferred, {f"{title}; network": (True,), f"{title}; no network": (False,)})
    publish("medulla", ["raw medulla: the user's work", "VI", "CPU minutes"], rows)


def others() -> None:
    names = ("vnc/test", "fibsem-small", "ac4", "epithelium", "ovule")
    rows = _rows(_answered, {name: (name, None, True, 300) for name in names})
    publish("others", ["raw, 300 answers with the network", "VI", "CPU minutes"], rows)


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

    with start(load("snemi"), 0) as session:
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
    parts = {part.__name__: part for part in (snemi, medulla, others, times)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
