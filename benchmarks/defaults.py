"""Every data set from its raw image, with all defaults: writes its tables in docs/benchmarks.md.

``python -m benchmarks.defaults`` runs every part: ``curves`` (about 10 minutes) and ``truths``.
"""

from dataclasses import replace

import numpy as np

from napari_activeedge import LearnSettings, evaluate, simulate

from . import peer
from .common import (
    chosen_parts,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    write_section,
)

NAMES = (
    "snemi-wide",
    "snemi",
    "ac4",
    "vnc/test",
    "platelet",
    "medulla",
    "fibsem-small",
    "epithelium",
    "ovule",
)
SEEDS = range(3)
COUNTS = (0, 100, 300)
BORDER = 2


def worst_rise(curve: list[float]) -> float:
    return float(np.max(curve - np.minimum.accumulate(curve)))


def _ours(name: str, seed: int) -> list[float]:
    data = load(name)
    with start(data, LearnSettings(seed=seed)) as session:
        report = simulate(session, data.truth, COUNTS[-1], seed=seed)
        inner = evaluate(
            session.segmentation(), data.truth, per_slice=data.per_slice, border=BORDER
        )
    at = [[point for point in report.curve if point.answers <= count][-1].vi for count in COUNTS]
    return [report.superpixels_vi, *at, inner["vi"], worst_rise([p.vi for p in report.curve])]


def _theirs(name: str) -> list[list[float]]:
    """The peer's VI at the later `COUNTS`, for each seed."""
    data = replace(load(name), membrane=None)
    with start(data, LearnSettings(seed=0)) as session:
        labels = session.engine.prepared.labels
    case = peer.make_case(data, labels)
    return [list(peer.simulate(case, COUNTS[1:], seed).values()) for seed in SEEDS]


def curves() -> None:
    ours = in_parallel(_ours, ((name, seed) for name in NAMES for seed in SEEDS))
    theirs = [[], *in_parallel(_theirs, ((name,) for name in NAMES[1:]))]  # not on the largest
    rows = []
    for name, runs, other in zip(
        NAMES, np.reshape(ours, (len(NAMES), len(SEEDS), -1)), theirs, strict=True
    ):
        alone, first, *later, rise = runs.T
        cells = [f"{alone[0]:.2f}", f"{first.mean():.2f}", *map(mean_and_deviation, later)]
        peers = [mean_and_deviation(column) for column in np.transpose(other)] or ["", ""]
        rows.append([name, *cells, f"{rise.max():.2f}", *peers])
    header = ["data", "superpixels alone", "0 answers", "100", "300", f"300, `--border {BORDER}`"]
    publish("curves", [*header, "worst rise", "the peer, 100", "the peer, 300"], rows)


def _from_truth(name: str) -> list[str]:
    data = load(name)
    with start(data, LearnSettings(seed=0), superpixels=data.truth) as session:
        report = simulate(session, data.truth, 100)
    values = [point.vi for point in report.curve]
    return [
        name,
        *(f"{vi:.2f}" for vi in (report.superpixels_vi, values[0], max(values), values[-1])),
    ]


def truths() -> None:
    header = ["truth given as superpixels", "its pieces alone", "0 answers", "worst round", "100"]
    publish("truths", header, in_parallel(_from_truth, ((name,) for name in NAMES[1:])))


def publish(name: str, header: list[str], rows: list[list[str]]) -> None:
    source = f"From `python -m benchmarks.defaults {name}`."
    write_section(f"defaults-{name}", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (curves, truths)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
