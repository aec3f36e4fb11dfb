"""What the built-in network gains and costs: writes its tables in docs/benchmarks.md.

No data set is scored with weights that have seen it; those that leave some out lie in ``weights/``.
``python -m benchmarks.pretrained`` runs every part: ``accuracy``, ``coarse``, ``finish``, ``work``,
``walls``, ``transfer`` and ``speed``.
"""

import itertools
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_activeedge import (
    LearnSettings,
    Options,
    Session,
    evaluate,
    make_superpixels,
    segment,
    simulate,
)
from napari_activeedge._work import limit_threads

from . import finishing, peer
from .common import (
    DATA,
    UNSEEN_BY,
    DataSet,
    chosen_parts,
    hardware,
    load,
    markdown_table,
    mean_and_deviation,
    unseen_weights,
    write_section,
)
from .defaults import in_parallel

NAMES = ("snemi", "ac4", "vnc/test", "platelet", "medulla", "fibsem-small", "epithelium", "ovule")
#: Data sets, and how many voxels along z, y and x are made into one.
COARSE = (
    ("medulla", (2, 2, 2)),
    ("snemi", (1, 2, 2)),
    ("snemi", (1, 4, 4)),
    ("vnc/train", (1, 4, 4)),
)
SEEDS = range(2)
ANSWERS = 300
COMPARED = ("weights", "0 answers", "300", "`--no-pretrained`, 0", "`--no-pretrained`, 300")


def start(data: DataSet, seed: int, options: Options, **inputs: np.ndarray) -> Session:
    size = data.voxel_size if data.states_size else None
    options = replace(options, voxel_size=size, per_slice=data.per_slice or None)
    learn = LearnSettings(seed=seed)
    return Session.create(data.image, **inputs, options=options, learn=learn, autosave=False)


def _curve(
    name: str, seed: int, options: Options, given: str | None = None, binning: tuple | None = None
) -> list[float]:
    """The VI before any answer, and after the last."""
    data = load(name).binned(binning) if binning else load(name)
    inputs = {given: getattr(data, given)} if given else {}
    with unseen_weights(name), start(data, seed, options, **inputs) as session:
        curve = simulate(session, data.truth, ANSWERS, seed=seed).curve
    print(name, seed, options.pretrained, given, curve[0].vi, curve[-1].vi, flush=True)
    return [curve[0].vi, curve[-1].vi]


def _with_and_without(name: str, binning: tuple | None = None) -> list[str]:
    """The cells under `COMPARED`."""
    cells = [UNSEEN_BY.get(name, "shipped")]
    for options in (Options(), Options(pretrained=False)):
        runs = in_parallel(_curve, ((name, seed, options, None, binning) for seed in SEEDS))
        first, last = np.transpose(runs)
        cells += [f"{first.mean():.2f}", mean_and_deviation(last)]
    return cells


def accuracy() -> None:
    publish("accuracy", ["data", *COMPARED], [[name, *_with_and_without(name)] for name in NAMES])


def coarse() -> None:
    rows = []
    for name, binning in COARSE:
        size = " × ".join(f"{side:g}" for side in load(name).binned(binning).voxel_size)
        rows.append([name, size, *_with_and_without(name, binning)])
    publish("coarse", ["data", "voxels, in nm", *COMPARED], rows)


def _finished(name: str, error_rate: float) -> list[str]:
    with unseen_weights(name):
        return finishing.cells_row(name, error_rate)


def finish() -> None:
    publish("finish", finishing.HEADER, in_parallel(_finished, finishing.CASES))


def work() -> None:
    cases = {
        "90 strokes": (Options(), "scribbles"),
        "training from one traced section, and from the answers": (Options(network=True), "traced"),
    }
    runs = in_parallel(_curve, (("snemi", 0, *case) for case in cases.values()))
    rows = [[title, *(f"{vi:.2f}" for vi in run)] for title, run in zip(cases, runs, strict=True)]
    publish("work", ["snemi, with the built-in network and", "0 answers", "300"], rows)


def _dimmed(data: DataSet) -> DataSet:
    """With its faint walls fainter still, and light that falls to a tenth across the field."""
    light = np.geomspace(1, 0.1, data.image.shape[-1], dtype=np.float32)
    return replace(data, image=(data.image / data.image.max()) ** 3 * light)


def walls() -> None:
    rows = []
    for name, given in itertools.product(("ovule", "epithelium"), (False, True)):
        data = _dimmed(load(name))
        inputs = {"superpixels": data.truth} if given else {}
        rows.append([f"{name}, dimmed", "its truth" if given else "computed"])
        for options in (Options(), Options(pretrained=False)):
            with unseen_weights(name), start(data, 0, options, **inputs) as session:
                scores = evaluate(session.segmentation(), data.truth, per_slice=data.per_slice)
            rows[-1].append(f"{scores['vi']:.2f}")
    publish("walls", ["VI at 0 answers", "superpixels", "default", "`--no-pretrained`"], rows)


def _transferred(seed: int, options: Options) -> float:
    seen, new = load("medulla/train"), load("medulla/test")
    with (
        unseen_weights("medulla"),
        start(seen, seed, options, superpixels=seen.superpixels) as work,
    ):
        simulate(work, seen.truth, 150, seed=seed)
        bodies = segment(new.image, work.model(), superpixels=new.superpixels)
    return evaluate(bodies, new.truth)["vi"]


def transfer() -> None:
    seeds, cases = range(3), [peer.make_case(load(f"medulla/{half}")) for half in ("train", "test")]
    runs = [
        in_parallel(_transferred, ((seed, options) for seed in seeds))
        for options in (Options(), Options(pretrained=True))
    ]
    runs.append([peer.simulate(cases[0], [150], seed, other=cases[1])[150] for seed in seeds])
    row = ["medulla, z < 125 applied to z ≥ 125", *map(mean_and_deviation, runs)]
    publish(
        "transfer", ["a model from 150 answers", "default", "`--pretrained`", "the peer"], [row]
    )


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
    parts = {
        part.__name__: part for part in (accuracy, coarse, finish, work, walls, transfer, speed)
    }
    for name in chosen_parts(__doc__, parts):
        parts[name]()
