"""Segmenting in blocks: one agglomeration of the whole graph, and a pass that writes the labels."""

import os
from functools import partial
from pathlib import Path

import numpy as np

from .._work import Progress
from ..io import Spec, Volume, check_output, create_ome_zarr, write_volume
from ..io.writers.folders import replacing_folder
from ..io.writers.ome_zarr import fill_pyramid, host_of
from ..learning.background import cells_of
from ..pipeline import Inputs, Model, Options, doubt_result
from . import tasks
from .cluster import Task
from .planning import Blocks
from .run import Run, sendable, start_run
from .tasks import RunPlan
from .workspace import LABELS, RESULT

_BODIES = "bodies"


def segment_blockwise(
    inputs: Inputs,
    model: Model,
    output: str | os.PathLike[str] | Spec,
    *,
    options: Options | None,
    blocks: Blocks,
    notes: list[str],
    progress: Progress,
) -> Path:
    """Segment a volume block by block, write the labels to ``output``, and return its path.

    Finished blocks are kept in the folder ``output.blocks`` until the end, so the same call
    resumes a run that was cancelled or killed. Notes for the user are added to ``notes``.
    """
    where = check_output(output, inputs.values())
    host = host_of(where.path)  # The blocks of a label image are kept outside its image.
    beside = host.with_name(f"{host.name}-{where.path.name}") if host else where.path
    folder = beside.with_name(f"{beside.name}.blocks")
    with start_run(inputs, model, folder, options, blocks, notes, progress) as run:
        run.verify([LABELS])
        _write_labels(run, _bodies(run, notes))
        run.cluster.close()
        run.check_inputs()
        progress("Writing the result", 0, 1)
        _publish(run.plan, where, inputs.image)
    return where.path


def _bodies(run: Run, notes: list[str]) -> list[np.ndarray]:
    """The body of each piece of each block."""
    workspace, model = run.plan.workspace, run.model
    if workspace.unfinished(_BODIES, 1):
        offsets, nodes, _ = run.number_superpixels()
        graph = run.measure(np.split(nodes, offsets[1:-1]))
        run.progress(f"Merging over {graph.n_edges:,} boundaries", 0, 1)
        bodies = cells_of(graph, model.forest, model.merge, notes)
        notes.extend(doubt_result(graph, bodies, model.recipe.separate_slices))
        workspace.save(_BODIES, 0, {"offsets": offsets, "bodies": bodies[nodes]})
    table = workspace.load(_BODIES, 0)
    return np.split(table["bodies"], table["offsets"][1:-1])


def _write_labels(run: Run, bodies: list[np.ndarray]) -> None:
    plan, grid, image = run.plan, run.plan.output, run.inputs.image
    blank = image.overlay(np.broadcast_to(np.uint32(0), grid.shape[-image.ndim :]))
    rescaled = plan.conversion.resampling.changes
    mask = run.inputs.only(["mask"] if rescaled else [])

    def paint(block: int) -> Task:
        cropped = sendable(mask.crop(grid.core(block)))
        return partial(tasks.paint, plan, block, run.beneath(block, bodies), cropped)

    begin = partial(create_ome_zarr, plan.folder / RESULT, blank, grid.chunks)
    run.each_block(LABELS, "Writing labels", paint, begin)
    run.verify([LABELS])
    if plan.workspace.unfinished(LABELS, len(grid)):
        raise plan.lost()


def _publish(plan: RunPlan, where: Spec, image: Volume) -> None:
    """Put the finished labels in their place, whole or not at all."""
    workspace = plan.workspace
    if where.path.suffix.lower() != ".zarr" or host_of(where.path):
        write_volume(where, image.overlay(workspace.array(LABELS)))
        return
    result = workspace.folder / RESULT
    fill_pyramid(result)
    for scrap in result.rglob("*.partial"):  # left by a worker that was killed as it wrote
        scrap.unlink()
    check_output(where)  # something else may have appeared there during a long run
    workspace.forget(LABELS)
    with replacing_folder(where) as temporary:
        os.replace(result, temporary)
