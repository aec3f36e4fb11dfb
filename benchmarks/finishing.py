"""Splitting a false merge, and finishing single cells, with simulated clicks and answers.

``python -m benchmarks.finishing [split] [cells] [branches]`` writes its tables in
docs/benchmarks.md.
"""

import numpy as np
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge.agglomeration import components
from napari_activeedge.metrics import majority, node_overlaps
from napari_activeedge.session import Engine
from napari_activeedge.session.simulation import SimulatedUser

from .common import (
    chosen_parts,
    in_parallel,
    load,
    markdown_table,
    start,
    unseen_weights,
    write_section,
)

#: The part of each data set in which pairs of cells are merged.
SPLIT_IN = {"medulla": np.s_[:120], "ac4": np.s_[:], "snemi": np.s_[:20]}
#: Pairs are made of so many of the largest cells, if they touch over so many voxels.
PAIRED, LEAST_CONTACT = 40, 50
TRIES = 6
#: A split parts two cells if each side has this IoU with its own.
PARTED = 0.7

#: The most questions about a cell.
FINISH_IN = {"medulla": 200, "ac4": 60}
ANSWERS, CELLS, SEEDS = 100, 12, (0, 1)
#: In snemi-wide: the cells, the most questions about each, and the voxels of a branch (0.003 µm³).
WIDE_CELLS, WIDE_QUESTIONS, BRANCH = 30, 100, 2500
#: Each data set with a share of wrong answers, and the columns of `cells_row`.
CASES = [(name, error_rate) for name in FINISH_IN for error_rate in (0.0, 0.1)]
HEADER = ["data", "wrong", "most queries", "median queries"]
HEADER += ["mean IoU before", "mean IoU after", "median IoU after"]


def _merged_in_pairs(truth: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The truth with large cells merged, each with the one that it touches most; and the pairs."""
    sizes = np.bincount(truth.ravel())
    sizes[0] = 0
    waiting, pairs, names = np.argsort(-sizes)[:PAIRED].tolist(), [], np.arange(len(sizes))
    while len(waiting) > 1:
        cell = waiting.pop(0)
        around = truth[ndimage.binary_dilation(truth == cell)]
        contacts = np.bincount(around, minlength=len(sizes))[waiting]
        if contacts.max() >= LEAST_CONTACT:
            pairs.append((cell, waiting.pop(int(contacts.argmax()))))
            names[pairs[-1][1]] = cell
    return names[truth].astype(np.uint32), pairs


def _split_row(name: str) -> list[str]:
    data = load(name).crop(SPLIT_IN[name])
    given, pairs = _merged_in_pairs(data.truth)
    options = ae.Options(voxel_size=data.voxel_size)
    with unseen_weights(name):
        opened = ae.Session.create(data.image, segmentation=given, options=options, autosave=False)
    graph, labels, random = (
        opened.engine.graph,
        opened.engine.prepared.labels,
        np.random.default_rng(0),
    )
    columns = np.unique(data.truth[data.truth > 0])
    overlaps = node_overlaps(labels, data.truth, graph.n_nodes)
    cells = columns[majority(overlaps)]

    def parted(engine: Engine, nodes: np.ndarray) -> bool:
        sides = [(engine.bodies == engine.bodies[node], cells == cells[node]) for node in nodes]
        shares = (graph.sizes[a & b].sum() / graph.sizes[a | b].sum() for a, b in sides)
        return min(shares) >= PARTED

    def draw(among: np.ndarray, weights: np.ndarray) -> int:
        return int(random.choice(np.flatnonzero(among), p=weights[among] / weights[among].sum()))

    clicks, answers, chains, questions = [], [], [], []
    for pair in pairs * TRIES:
        nodes = np.array([draw(cells == cell, graph.sizes) for cell in pair])
        engine = Engine(opened.engine.state)
        engine.editor.commit(engine.editor.plan_split(nodes[:1], nodes[1:]))
        clicks.append(parted(engine, nodes))

        engine = Engine(opened.engine.state)
        try:
            engine.queries.find_join(*nodes)
        except ae.InputError:  # No chain joins them, so there is only the split to confirm.
            chains.append(clicks[-1])
        else:
            while query := engine.queries.current:
                engine.queries.answer(bool(np.not_equal(*cells[list(query.nodes)])))
            chains.append(parted(engine, nodes))
            questions.append(engine.history.cursor)

        if (seam := (np.sort(cells[graph.edges]) == sorted(pair)).all(axis=1)).any():
            engine, nodes = Engine(opened.engine.state), graph.edges[draw(seam, graph.areas)]
            engine.editor.answer_pair(tuple(nodes), True)
            answers.append(parted(engine, nodes))
    shares = [f"{np.mean(found):.0%}" for found in (clicks, answers, chains)]
    return [name, str(len(pairs)), *shares, f"{np.mean(questions):.1f}"]


def split() -> None:
    header = ["data", "pairs", "two clicks", "one answer", "Find the join", "its queries"]
    write_section("finishing-split", markdown_table(header, map(_split_row, SPLIT_IN)))


def cells_row(name: str, error_rate: float) -> list[str]:
    data, found = load(name), []
    for seed in SEEDS:
        options, learn = ae.Options(voxel_size=data.voxel_size), ae.LearnSettings(seed=seed)
        person = {"error_rate": error_rate, "errors": "sticky", "seed": seed}
        with start(data, learn, options) as session:
            found += ae.simulate(
                session, data.truth, ANSWERS, finish=CELLS, per_cell=FINISH_IN[name], **person
            ).finished
    _, questions, before, after = np.array(found).T
    figures = (f"{value:.2f}" for value in (before.mean(), after.mean(), np.median(after)))
    row = [name, f"{error_rate:.0%}", str(FINISH_IN[name]), f"{np.median(questions):.0f}", *figures]
    print(row, flush=True)
    return row


def cells() -> None:
    rows = in_parallel(cells_row, CASES)
    write_section("finishing-cells", markdown_table(HEADER, rows))


def branches() -> None:
    """A branch is a connected set of a cell's superpixels that its body lacks."""
    data, user, found = load("snemi-wide"), SimulatedUser(0, "sticky", 0, 0), []
    with start(data, ae.LearnSettings()) as session:
        engine, first = session.engine, session.engine.bodies
        graph, overlaps = (
            engine.graph,
            node_overlaps(engine.prepared.labels, data.truth, len(first)),
        )
        cells, sizes = majority(overlaps), overlaps.sum(axis=1)
        parts = components(len(first), graph.edges[~graph.apart(cells) & graph.within(cells >= 0)])

        def missing(bodies: np.ndarray, root: int) -> int:
            lacking = (parts == parts[root]) & (bodies != bodies[root])
            pieces = components(len(bodies), graph.edges[graph.within(lacking)])
            return np.count_nonzero(np.bincount(pieces, sizes * lacking) >= BRANCH)

        for part in np.argsort(-np.bincount(parts, sizes))[:WIDE_CELLS]:
            root, said = int(np.argmax(sizes * (parts == part))), []
            while len(said) < WIDE_QUESTIONS and (
                query := session.next_query(body=int(graph.ids[root]))
            ):
                said.append(engine.queries.posed.left)
                session.answer(user.answer(query, engine.prepared, cells))
            own = engine.bodies == engine.bodies[root]
            foreign = np.average(cells[own] != cells[root], weights=sizes[own])
            counts = missing(first, root), missing(engine.bodies, root), len(said)
            found.append([*counts, foreign, said[0] / len(said) if said else 1])
    before, after, asked, foreign, foretold = np.transpose(found)
    figures = f"{before.sum():.0f}", f"{after.sum():.0f}", f"{np.median(asked):.0f}"
    row = [*figures, f"{foreign.mean():.1%}", f"{np.median(foretold):.2f}"]
    header = ["branches missing before", "after", "median queries", "other cells' share"]
    write_section("finishing-branches", markdown_table([*header, "first count ÷ queries"], [row]))


if __name__ == "__main__":
    parts = {"split": split, "cells": cells, "branches": branches}
    for part in chosen_parts(__doc__, parts):
        parts[part]()
