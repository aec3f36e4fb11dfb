"""Preparing an image in blocks, into a store that a project can work on."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._work import Progress
from ..graph import Graph, Statistics
from ..graph.statistics import COUNT, add_statistics
from ..pipeline import Inputs, Model, Options, Recipe, VoxelStore
from ..pipeline.preparation import describe_graph
from ..pipeline.prepared import voxel_store
from ..pipeline.prepared.image import placed
from . import tasks
from .cluster import Task
from .planning import Blocks
from .run import Run, sendable, start_run
from .tasks import GRAPHS, STORE


@contextmanager
def prepare_blockwise(
    inputs: Inputs,
    model: Model | None,
    folder: Path,
    options: Options,
    blocks: Blocks,
    seed: int,
    notes: list[str],
    progress: Progress,
) -> Iterator[tuple[VoxelStore, Recipe]]:
    """Make a store within ``folder``, where finished blocks are kept so that a run can resume.

    The folder is deleted if the ``with`` block succeeds, which must move the store out of it.
    """
    with start_run(
        inputs, model, folder, options, blocks, notes, progress, seed=seed, stores_voxels=True
    ) as run:
        yield _fill_store(run, notes), run.model.recipe


def _fill_store(run: Run, notes: list[str]) -> VoxelStore:
    plan, unscaled = run.plan, run.plan.conversion.unscaled
    offsets, numbers, ids = run.number_superpixels()
    by_block = np.split(numbers, offsets[1:-1])
    seen = run.inputs.only(["image", "mask"])

    def task(block: int) -> Task:
        cropped = sendable(seen.crop(unscaled.source_box(plan.output.core(block))))
        return partial(tasks.store, plan, block, run.beneath(block, by_block), cropped)

    for step in (STORE, GRAPHS):
        _seals(run, step)
    run.each_block(STORE, "Storing the superpixels", task)
    graph = run.measure(by_block)
    run.cluster.close()
    run.check_inputs()
    run.progress("Saving the graph", 0, 1)

    nodes, stored = np.zeros(len(ids), np.uint32), graph.ids.astype(np.intp)
    nodes[stored] = np.arange(graph.n_nodes)
    own = ids[stored] if "superpixels" in run.inputs else np.arange(graph.n_nodes, dtype=np.uint64)
    graph, sizes, hidden = _on_input_grid(run, replace(graph, ids=own), nodes)
    tables = graph.to_arrays() | {"nodes": nodes, "sizes": sizes - hidden}
    tables |= _seals(run, STORE) | _seals(run, GRAPHS)
    if any(plan.workspace.unfinished(step, len(plan.grid_of(step))) for step in (STORE, GRAPHS)):
        raise plan.lost()
    layouts = plan.layouts(STORE) | plan.layouts(GRAPHS)
    if not hidden.any() and voxel_store.GAPS in layouts:
        del layouts[voxel_store.GAPS]
        shutil.rmtree(plan.folder / STORE / voxel_store.GAPS)
    notes += describe_graph(graph, plan.bridge)
    return VoxelStore.finish(plan.folder / STORE, layouts, tables, plan.bridge)


def _seals(run: Run, step: str) -> dict[str, np.ndarray]:
    """The seals of a step's finished blocks. A block with an incomplete file is unfinished."""
    plan, workspace, count = run.plan, run.plan.workspace, len(run.plan.grid_of(step))
    seals = {name: np.zeros((count, 2), np.int64) for name in plan.layouts(step)}
    for block in workspace.finished(step) if seals else ():
        record = workspace.load(step, block)
        for name, table in seals.items():
            table[block], file = record[f"{name}_seals"], plan.folder / STORE / name / str(block)
            if not file.is_file() or file.stat().st_size != table[block, 0]:
                workspace.record(step, block).unlink(missing_ok=True)
    return {f"{name}_seals": table for name, table in seals.items()}


def _on_input_grid(
    run: Run, graph: Graph, nodes: np.ndarray
) -> tuple[Graph, np.ndarray, np.ndarray]:
    """The graph placed on the input's grid, each node's size, and its voxels in lost sections."""
    resampling, hidden, parts = run.plan.unsurveyed.resampling, np.zeros_like(graph.sizes), []
    for block in range(len(run.plan.output)):
        record = run.plan.workspace.load(STORE, block)
        np.add.at(hidden, nodes[record["hidden"]], record["hidden_voxels"])
        if resampling.changes:
            measured = Statistics.from_arrays(record)
            parts.append((nodes[record["nodes"]], measured))
    hidden[0] = 0
    if not parts:
        return graph, graph.sizes, hidden
    located = add_statistics(graph.n_nodes, parts[0][1], parts)
    return placed(graph, located, resampling), located.sums[:, COUNT], hidden
