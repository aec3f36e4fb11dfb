"""What the built-in network gains and costs: writes its tables in docs/benchmarks.md.

``python -m benchmarks.pretrained`` runs every part: ``filters``, ``coarse`` and ``speed``.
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

#: Data sets, and how many voxels along z, y and x are made into one.
COARSE = (
    ("medulla", (2, 2, 2)),
    ("snemi", (1, 2, 2)),
    ("snemi", (1, 4, 4)),
    ("vnc/train", (1, 4, 4)),
)
SEEDS = range(2)
ANSWERS = 300


def _curve(name: str, seed: int, options: Options, binning: tuple | None) -> list[float]:
    """The VI before any answer, and after the last."""
    data = load(name).binned(binning) if binning else load(name)
    with start(data, LearnSettings(seed=seed), options) as session:
        curve = simulate(session, data.truth, ANSWERS, seed=seed).curve
    return [curve[0].vi, curve[-1].vi]


def _cells(name: str, options: Options, binning: tuple | None = None) -> list[str]:
    runs = in_parallel(_curve, ((name, seed, options, binning) for seed in SEEDS))
    first, last = np.transpose(runs)
    return [f"{first.mean():.2f}", mean_and_deviation(last)]


def filters() -> None:
    rows = [[name, *_cells(name, Options(pretrained=False))] for name in NAMES[1:]]
    publish("filters", ["VI with `--no-pretrained`", "0 answers", "300"], rows)


def coarse() -> None:
    rows = []
    for name, binning in COARSE:
        size = " × ".join(f"{side:g}" for side in load(name).binned(binning).voxel_size)
        both = Options(), Options(pretrained=False)
        rows.append([name, size, *(cell for each in both for cell in _cells(name, each, binning))])
    header = ["data", "voxels, in nm", "0 answers", "300", "`--no-pretrained`, 0", "300"]
    publish("coarse", header, rows)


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
    parts = {part.__name__: part for part in (filters, coarse, speed)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
