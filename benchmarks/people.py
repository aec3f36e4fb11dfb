"""Answers from people who err: writes its tables in docs/benchmarks.md.

``python -m benchmarks.people`` runs every part: ``medulla`` (about 4 minutes) and ``raw`` (about
5). All people are simulated.
"""

from typing import NamedTuple

import numpy as np

from napari_activeedge import LearnSettings, Session, metrics, simulate
from napari_activeedge.learning.sizes import smallest_counted

from . import defaults, learning, peer
from .common import (
    chosen_parts,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    write_section,
)

#: snemi is a corner of snemi-wide.
NAMES = [name for name in defaults.NAMES if name != "snemi"]
SEEDS = range(2)
COUNTS = (0, 100, 300)


class Person(NamedTuple):
    error_rate: float
    errors: str = "sticky"
    unsure_rate: float = 0.0


PEOPLE = {
    "none wrong": Person(0),
    "10% wrong": Person(0.1),
    "20% wrong": Person(0.2),
    "10% wrong by haste": Person(0.1, "fresh"),
    "10% wrong and 15% not sure, by place": Person(0.1, "place", 0.15),
}


def publish(name: str, header: list[object], rows: list[list[str]], part: str) -> None:
    source = f"From `python -m benchmarks.people {part}`."
    write_section(f"people-{name}", f"{markdown_table(header, rows)}\n\n{source}")


def _on_given_superpixels(rule: str, person: Person, seed: int) -> float:
    data = load("medulla")
    if rule == "the peer":
        return peer.simulate(peer.make_case(data), [300], seed, error_rate=person.error_rate)[300]
    with learning.on_superpixels(data, LearnSettings(rule, seed=seed)) as session:
        return simulate(session, data.truth, 300, seed=seed, **person._asdict()).curve[-1].vi


def medulla() -> None:
    rules, rows = ("impact", "disagreement", "the peer"), []
    for title, person in PEOPLE.items():
        rows.append([title])
        for rule in rules:
            if rule == "the peer" and person.errors != "sticky":
                rows[-1].append("")
                continue
            tasks = [(rule, person, seed) for seed in learning.SEEDS]
            rows[-1].append(mean_and_deviation(in_parallel(_on_given_superpixels, tasks)))
        print(*rows[-1], sep=" | ", flush=True)
    header = ["VI after 300 answers", "`impact` (default)", "`disagreement`", "the peer"]
    publish("medulla", header, rows, "medulla")


def true_errors(session: Session, cells: np.ndarray) -> int:
    """The merges and splits that would put each piece of the size that counts in its true cell.

    A piece is what a body and a true cell have in common, in whole superpixels.
    """
    bodies, sizes = session.engine.bodies, session.engine.graph.sizes
    known = (cells >= 0) & (bodies > 0)
    pieces, piece = np.unique(np.column_stack([bodies, cells])[known], axis=0, return_inverse=True)
    smallest = smallest_counted(np.bincount(bodies, sizes))
    pieces = pieces[np.bincount(piece, sizes[known]) >= smallest]
    return 2 * len(pieces) - sum(len(np.unique(column)) for column in pieces.T)


class Run(NamedTuple):
    """Each list has a value for each of `COUNTS`, those of errors from the second on."""

    vi: list[float]
    errors_said: list[float]
    errors_true: list[int]
    stop_at: float  #: the answers at which it first said to stop; infinite if it never did
    vi_at_stop: float


def _from_raw(name: str, seed: int, person: Person = PEOPLE["10% wrong"]) -> Run:
    data, said, true, stop = load(name), [], [], None
    with start(data, LearnSettings(seed=seed)) as session:
        prepared = session.engine.prepared
        overlaps = metrics.node_overlaps(
            prepared.labels, data.truth, prepared.graph.n_nodes, data.per_slice
        )
        vi = [simulate(session, data.truth, 0).curve[-1].vi]
        for count in COUNTS[1:]:
            before = session.answers
            report = simulate(session, data.truth, count - before, seed=seed, **person._asdict())
            vi.append(report.curve[-1].vi)
            said.append(session.outlook().errors_left)
            true.append(true_errors(session, metrics.majority(overlaps)))
            if stop is None and report.stop_at is not None:
                point = next(point for point in report.curve if point.answers >= report.stop_at)
                stop = before + point.answers, point.vi
    run = Run(vi, said, true, *(stop or (np.inf, vi[-1])))
    print(name, seed, *(np.round(value, 2) for value in run), flush=True)
    return run


def raw() -> None:
    curves, estimates = [], []
    for name in NAMES:
        runs = in_parallel(_from_raw, [(name, seed) for seed in SEEDS])
        vi, said, true, stop_at, vi_at_stop = map(np.array, zip(*runs, strict=True))
        stop = ["never", ""]
        if np.isfinite(np.median(stop_at)):
            stop = [f"{np.median(stop_at):.0f}", f"{vi_at_stop.mean():.2f}"]
        curves.append([name, *(f"{mean:.2f}" for mean in vi.mean(axis=0)), *stop])
        pairs = zip(said.mean(axis=0), true.mean(axis=0), strict=True)
        estimates.append([name, *(f"{ours:,.0f} : {real:,.0f}" for ours, real in pairs)])
    header = ["VI after answers", *COUNTS, '"You can stop" at', "VI then"]
    publish("raw", header, curves, "raw")
    publish("left", ["errors said : true, after answers", *COUNTS[1:]], estimates, "raw")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (medulla, raw)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
