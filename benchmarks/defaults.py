"""Every data set from its raw image, with all defaults: writes its table in docs/benchmarks.md."""

from dataclasses import replace

import numpy as np

from napari_activeedge import LearnSettings, evaluate, simulate

from . import peer
from .common import (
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


def main() -> None:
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
    table = markdown_table([*header, "worst rise", "the peer, 100", "the peer, 300"], rows)
    write_section("defaults-curves", f"{table}\n\nFrom `python -m benchmarks.defaults`.")


if __name__ == "__main__":
    main()
