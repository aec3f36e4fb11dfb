"""The query rules of Parag 2014, as teachers of a model: writes its table in docs/benchmarks.md."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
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
    DataSet,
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


def on_superpixels(data: DataSet, learn: LearnSettings) -> AbstractContextManager[Session]:
    """A session on the data set's own superpixels, and on its probabilities if it has any."""
    inputs = {"superpixels": data.superpixels, "probabilities": data.membrane}
    return start(data, learn, Options(voxel_size=data.voxel_size), **inputs)


def theirs(case: peer.Case, counts: Sequence[int], **how: object) -> list:
    return [list(peer.simulate(case, counts, seed, **how).values()) for seed in SEEDS]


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
    edges = learnt.graph.n_edges
    remark = (
        f"The labels of all {edges:,} boundaries give {mean_and_deviation(whole)}, so within 3% "
        f"means at most {1.03 * np.mean(whole):.2f}. "
    )
    heads = [f"{count:,} ({count / edges:.1%})" for count in counts]
    rows = [[row, *map(mean_and_deviation, np.transpose(values))] for row, values in runs.items()]
    table = markdown_table(["VI of the other half after answers", *heads], rows)
    write_section("learning-transfer", f"{table}\n\n{remark}From `python -m benchmarks.learning`.")


if __name__ == "__main__":
    with unseen_weights("medulla"):
        transfer()
