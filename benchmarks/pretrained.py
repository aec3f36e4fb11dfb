"""What the built-in network gains and costs: writes its tables in docs/benchmarks.md.

``python -m benchmarks.pretrained`` runs every part: ``filters`` and ``speed``.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from napari_activeedge import (
    LearnSettings,
    Options,
    Session,
    make_superpixels,
    simulate,
)
from napari_activeedge._work import limit_threads

from . import peer
from .common import (
    DATA,
    chosen_parts,
    hardware,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    unseen_weights,
    write_section,
)
from .defaults import NAMES

SEEDS = range(2)
ANSWERS = 300


def _curve(name: str, seed: int) -> list[float]:
    """The VI without the built-in network: before any answer, and after the last."""
    data = load(name)
    with start(data, LearnSettings(seed=seed), Options(pretrained=False)) as session:
        curve = simulate(session, data.truth, ANSWERS, seed=seed).curve
    return [curve[0].vi, curve[-1].vi]


def filters() -> None:
    rows = []
    for name in NAMES[1:]:
        first, last = np.transpose(in_parallel(_curve, ((name, seed) for seed in SEEDS)))
        rows.append([name, f"{first.mean():.2f}", mean_and_deviation(last)])
    publish("filters", ["VI with `--no-pretrained`", "0 answers", "300"], rows)


def _to_first_query(**files: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        with Session.create(**files, path=Path(folder, "a.activeedge")) as session:
            session.next_query()
            return time.process_time() - began


def speed() -> None:
    medulla, snemi = DATA / "medulla", DATA / "snemi"
    cases = {
        "medulla, its own superpixels": {
            "image": medulla / "image",
            "superpixels": medulla / "superpixels.h5",
        },
        "medulla, raw": {"image": medulla / "image"},
        "snemi, raw": {"image": snemi / "image.tif"},
    }
    rows = []
    for title, files in cases.items():
        data, times = load(name := title.partition(",")[0]), []
        with unseen_weights(name), limit_threads(1):
            labels = (
                data.superpixels if "superpixels" in files else make_superpixels(files["image"])
            )
            for _ in range(4):
                ours, began = _to_first_query(**files), time.process_time()
                peer.prepare(data.image, labels)
                times.append([ours, time.process_time() - began])
        ours, theirs = np.median(times[1:], axis=0)
        rows.append([title, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}"])
    publish("speed", ["files to first query, CPU time", "ours", "the peer", "ours ÷ theirs"], rows)


def publish(name: str, header: list[str], rows: list[list[str]]) -> None:
    with limit_threads(1):  # as each run has, however many go side by side
        source = f"From `python -m benchmarks.pretrained {name}` on {hardware()}."
    write_section(f"pretrained-{name}", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (filters, speed)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
