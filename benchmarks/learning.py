"""Accuracy against the number of simulated answers: writes its tables in docs/benchmarks.md.

``python -m benchmarks.learning`` runs every part, in about 10 minutes. Name some
to run only those: ``medulla``, ``others``, ``transfer``.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csr_array

from napari_activeedge import LearnSettings, Options, Session, simulate
from napari_activeedge.agglomeration import MergeSettings, agglomerate
from napari_activeedge.forest import Forest
from napari_activeedge.graph import Graph
from napari_activeedge.learning.supervised.trainer import Trainer
from napari_activeedge.metrics import merge_rows, node_overlaps, split_vi
from napari_activeedge.registry import QUERY_RULES

from . import peer
from .common import (
    DOCS,
    DataSet,
    chosen_parts,
    hardware,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    prepare_volumes,
    start,
    unseen_weights,
    write_section,
)

SEEDS = range(3)
Runs = dict[str, list[list[float]]]  # for each row of a table, each seed's VI at each count


def on_superpixels(data: DataSet, learn: LearnSettings) -> AbstractContextManager[Session]:
    """A session on the data set's own superpixels, and on its probabilities if it has any."""
    inputs = {"superpixels": data.superpixels, "probabilities": data.membrane}
    return start(data, learn, Options(voxel_size=data.voxel_size), **inputs)


def _curve(data: DataSet, counts: Sequence[int], proofread: int, seed: int) -> list[float]:
    with on_superpixels(data, LearnSettings(seed=seed)) as session:
        answers = counts[-1] - proofread
        curve = simulate(session, data.truth, answers, proofread=proofread, seed=seed).curve
    return [[p for p in curve if p.answers <= count][-1].vi for count in counts]


def ours(data: DataSet, counts: Sequence[int], proofread: int = 0) -> list:
    return in_parallel(_curve, ((data, counts, proofread, seed) for seed in SEEDS))


def theirs(case: peer.Case, counts: Sequence[int], **how: object) -> list:
    return [list(peer.simulate(case, counts, seed, **how).values()) for seed in SEEDS]


def publish(name: str, heads: Sequence[object], runs: Runs, remark: str = "") -> None:
    rows = [[row, *map(mean_and_deviation, np.transpose(values))] for row, values in runs.items()]
    table = markdown_table(heads, rows)
    source = f"From `python -m benchmarks.learning {name}` on {hardware()}."
    write_section(f"learning-{name}", f"{table}\n\n{remark}{source}")


def plot(name: str, counts: Sequence[int], runs: Runs, level: float | None = None) -> None:
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for row, values in runs.items():
        mean, deviation = np.mean(values, axis=0), np.std(values, axis=0)
        axes.errorbar(counts, mean, deviation, marker=".", capsize=2, label=row)
    if level is not None:
        axes.axhline(level, color="grey", linestyle=":", label="all labels")
    axes.set(xscale="log", xlabel="simulated answers", ylabel="VI (bits)")
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
    axes.legend(frameon=False, fontsize="small", ncols=2)
    figure.savefig(DOCS / "images" / f"learning-{name}.png", dpi=90)


def medulla() -> None:
    data, counts = load("medulla"), (30, 100, 300, 500, 1000)
    case = peer.make_case(data)
    runs = {"defaults": ours(data, counts), "the peer": theirs(case, counts)}
    plot("medulla", counts, runs)
    guided = mean_and_deviation(np.ravel(ours(data, [500], proofread=300)))
    remark = f"200 answers and then 300 guided queries give {guided}. "
    publish("medulla", ["VI after answers", *counts], runs, remark)


def others() -> None:
    """Both learners get the same superpixels and the same membrane probability."""
    counts, runs = (100, 300), {}
    for name in ("fibsem-small", "ac4", "vnc/test"):
        data = load(name)
        if name == "ac4":
            options = Options(voxel_size=data.voxel_size)
            labels = prepare_volumes(
                data.image, probabilities=data.membrane, options=options
            ).labels
            data = replace(data, superpixels=labels)
        elif name == "vnc/test":
            train, options = load("vnc/train"), Options(voxel_size=data.voxel_size, per_slice=True)
            recipe = prepare_volumes(train.image, scribbles=train.scribbles, options=options).recipe
            prepared = prepare_volumes(data.image, recipe=recipe)
            data = replace(
                data, superpixels=prepared.labels, membrane=prepared.membrane / np.float32(255)
            )
        runs[f"{name}, defaults"] = ours(data, counts)
        runs[f"{name}, the peer"] = theirs(peer.make_case(data), counts)
    publish("others", ["VI after answers", *counts], runs)


def _vi(forest: Forest | None, graph: Graph, table: csr_array) -> float:
    return sum(split_vi(merge_rows(table, agglomerate(graph, forest, MergeSettings()))))


def _taught(
    learn: LearnSettings, counts: Sequence[int], graph: Graph, table: csr_array
) -> list[float]:
    """The VI of another graph by the models from so many answers on medulla's first half."""
    train, found = load("medulla/train"), []
    with on_superpixels(train, learn) as session:
        for done, count in zip((0, *counts), counts, strict=False):
            session.engine.editor.configure(learn=replace(learn, batch=(count - done) // 8))
            simulate(session, train.truth, count - done)
            found.append(_vi(session.model().forest, graph, table))
    return found


def transfer() -> None:
    train, test = load("medulla/train"), load("medulla/test")
    learnt, judged = (prepare_volumes(d.image, superpixels=d.superpixels) for d in (train, test))
    known, table = (
        node_overlaps(prepared.labels, data.truth, prepared.graph.n_nodes)
        for prepared, data in ((learnt, train), (judged, test))
    )

    counts = (80, 424, 1696)  # 1%, 5% and just under 20% of the boundaries
    rules = {f"`{name}`": LearnSettings(name) for name in QUERY_RULES}
    runs = {
        row: in_parallel(
            _taught, ((replace(learn, seed=s), counts, judged.graph, table) for s in SEEDS)
        )
        for row, learn in rules.items()
    }
    cases = peer.make_case(train), peer.make_case(test)
    runs["the peer"] = theirs(cases[0], counts, other=cases[1], batch=80)
    whole = [
        _vi(Trainer("flat", seed=seed).train([(learnt.graph, known)]), judged.graph, table)
        for seed in SEEDS
    ]
    plot("transfer", counts, {row.replace("`", ""): v for row, v in runs.items()}, np.mean(whole))
    edges = learnt.graph.n_edges
    remark = (
        f"The labels of all {edges:,} boundaries give {mean_and_deviation(whole)}, so within 3% "
        f"means at most {1.03 * np.mean(whole):.2f}. "
    )
    heads = [f"{count:,} ({count / edges:.1%})" for count in counts]
    publish("transfer", ["VI of the other half after answers", *heads], runs, remark)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (medulla, others, transfer)}
    for name in chosen_parts(__doc__, parts):
        with unseen_weights("medulla"):
            parts[name]()
