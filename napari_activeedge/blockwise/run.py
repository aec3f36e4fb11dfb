"""A whole run: four passes over the blocks, around one agglomeration of the whole graph."""

import math
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from .._work import Progress, silent, thread_count
from ..agglomeration import agglomerate
from ..errors import InputError
from ..graph import Graph, build_graph, combine_graphs
from ..io import (
    Spec,
    Volume,
    check_output,
    create_ome_zarr,
    has_lines,
    memory_limit,
    restarts_in_slices,
    write_volume,
)
from ..io.memory import shape_text
from ..io.writers.folders import replacing_folder
from ..io.writers.ome_zarr import fill_pyramid, host_of
from ..messages import Message, Option
from ..network.packages import is_package_map
from ..pipeline import Inputs, Model, Options, Recipe, block_channels, doubt_result, resolve_recipe
from ..pixels.tiles import Box, grow
from ..registry import is_learnt_from
from . import tasks
from .cluster import Cluster, Task
from .grid import Grid, default_block_shape
from .seams import number_superpixels
from .tasks import GRAPHS, PIECES, PROBABILITIES, RunPlan
from .workspace import LABELS, RESULT, describe_run, open_workspace

_BODIES = "bodies"
_MOST_BLOCKS = 1_000_000
_LEAST_SIDE = 8
_WORKER_BYTES = 300e6
_BYTES_PER_VOXEL = 25  # of a block with its halo; the watershed needs most
_SAMPLED_SIDE = 2048


def segment_blockwise(
    inputs: Inputs,
    model: Model,
    output: str | os.PathLike[str],
    *,
    options: Options | None = None,
    block_shape: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    notes: list[str] | None = None,
    progress: Progress = silent,
) -> Path:
    """Segment a volume block by block, write the labels to ``output``, and return its path.

    Finished blocks are kept in the folder ``output.blocks`` until the end, so the same call
    resumes a run that was cancelled or killed. ``workers`` are local processes, and 0 works in
    this one; ``scheduler`` is the address of a running cluster. What was noticed about the inputs
    is added to ``notes``.
    """
    where = check_output(output, inputs.values())
    notes = [] if notes is None else notes
    progress("Looking at the inputs", 0, 1)
    recipe, conversion, noticed = resolve_recipe(inputs, options, model.recipe, progress=progress)
    notes += noticed
    model = replace(model, recipe=recipe)
    _check_model(model)
    if {"superpixels", "segmentation"} <= inputs.keys():
        either = Message(Option("superpixels"), " or ", Option("segmentation"))
        raise InputError(Message("Block by block, give ", either, ", not both."))
    grid, output_grid = (
        _make_grid(shape, recipe, block_shape) for shape in (conversion.shape, inputs.image.grid)
    )
    by_slice, bridge = _kind_of_superpixels(inputs, recipe)
    with closing(Cluster(_count_workers(grid, recipe, workers, scheduler), scheduler)) as cluster:
        cluster.wait_for_workers(progress)
        host = host_of(where.path)  # The blocks of a label image are kept outside its image.
        beside = host.with_name(f"{host.name}-{where.path.name}") if host else where.path
        folder = beside.with_name(f"{beside.name}.blocks")
        with open_workspace(folder, describe_run(inputs, model, grid)):
            given = inputs.get("probabilities")
            stored = is_package_map(given) if given else recipe.predictor is not None
            light, token = replace(conversion, survey=None), secrets.token_hex(8)
            plan = RunPlan(folder, grid, output_grid, light, token, by_slice, bridge, stored)
            plan.announce(model, conversion.survey)
            run = _Run(
                plan,
                model,
                inputs.without(filter(is_learnt_from, inputs)),
                cluster,
                progress,
                notes,
            )
            run.write_labels()
            cluster.close()
            progress("Writing the result", 0, 1)
            _publish(plan, where, inputs.image)
    return where.path


@dataclass(frozen=True)
class _Run:
    plan: RunPlan
    model: Model
    inputs: Inputs
    cluster: Cluster
    progress: Progress
    notes: list[str]

    def write_labels(self) -> None:
        workspace, grid, image = self.plan.workspace, self.plan.output, self.inputs.image
        self._verify(PROBABILITIES, PIECES, LABELS)
        self._classify()
        self._cut_pieces()
        if workspace.unfinished(_BODIES, 1):
            offsets, nodes = self._number_superpixels()
            self._measure(np.split(nodes, offsets[1:-1]))
            workspace.save(_BODIES, 0, {"offsets": offsets, "bodies": self._agglomerate()[nodes]})
        table = workspace.load(_BODIES, 0)
        bodies = np.split(table["bodies"], table["offsets"][1:-1])
        shape, chunks = grid.shape[-image.ndim :], grid.chunks[-image.ndim :]
        form = shape, "u4", chunks, image.voxel_size, image.unit
        back = self.plan.conversion.resampling.back
        mask = self.inputs.without(set(self.inputs) - ({"mask"} if back.changes else set()))

        def paint(block: int) -> Task:
            core = grid.core(block)
            near = {
                other: bodies[other] for other in self.plan.grid.covering(back.source_box(core))
            }
            return tasks.paint, self.plan, block, near, _sendable(mask.crop(core))

        self._pass(
            LABELS,
            "Writing labels",
            paint,
            partial(
                create_ome_zarr,
                workspace.folder / RESULT,
                *form,
                offset=image.offset,
                is_labels=True,
            ),
        )
        self._verify(LABELS)
        if workspace.unfinished(LABELS, len(grid)):
            raise self.plan.lost()

    def _verify(self, *steps: str) -> None:
        """Check each finished block of these steps against its record."""
        plan = self.plan
        checks = [
            (tasks.verify, plan, step, block)
            for step in steps
            for count in [len(plan.grid_of(step))]
            for block in sorted(set(range(count)) - set(plan.workspace.unfinished(step, count)))
        ]
        if checks:
            self.cluster.run(
                checks, lambda done: self.progress("Checking blocks", done, len(checks))
            )

    def _classify(self) -> None:
        plan, recipe = self.plan, self.model.recipe
        if not plan.stores_probabilities:
            return
        predictor, given = recipe.predictor, self.inputs.get("probabilities")

        def task(block: int) -> Task:
            if given is None:
                assert predictor is not None
                return self._task(tasks.classify, block, predictor.halo, predictor.stride)
            *start, box, inputs = self._task(tasks.classify, block, (0, 0, 0))
            part = given.crop(plan.conversion.source_box(box))
            return (
                *start,
                box,
                inputs.replace(probabilities=part if self.inputs.image.source else part.load()),
            )

        channels = recipe.probability_channels
        begin = partial(plan.workspace.create_array, PROBABILITIES, plan.grid, "u1", channels)
        self._pass(PROBABILITIES, "Classifying pixels", task, begin)

    def _cut_pieces(self) -> None:
        given = "superpixels" in self.inputs
        halo = (1, 1, 1) if given else _watershed_halo(self.model.recipe)
        halo = (0 if self.plan.by_slice else halo[0], *halo[1:])
        self._pass(
            PIECES,
            "Reading superpixels" if given else "Making superpixels",
            lambda block: self._task(tasks.cut_pieces, block, halo),
            partial(self.plan.workspace.create_array, PIECES, self.plan.grid, "u4"),
        )

    def _number_superpixels(self) -> tuple[np.ndarray, np.ndarray]:
        plan, given = self.plan, "superpixels" in self.inputs
        load = lru_cache(maxsize=8)(partial(plan.workspace.load, PIECES))
        offsets, nodes = number_superpixels(plan.grid, load, given, plan.by_slice, self.progress)
        if not nodes.any():
            raise InputError("The superpixels or the mask are 0 everywhere, so nothing is left.")
        return offsets, nodes

    def _measure(self, nodes: list[np.ndarray]) -> None:
        def task(block: int) -> Task:
            counted = tasks.counted_box(self.plan.grid, block)
            box = grow(counted, self.model.recipe.map_halo, self.plan.grid.shape)
            inputs = self._crop(self.inputs.without(["superpixels", "segmentation"]), box)
            near = {other: nodes[other] for other in self.plan.grid.covering(counted)}
            return tasks.measure, self.plan, block, box, inputs, near

        self._pass(GRAPHS, "Measuring boundaries", task)

    def _agglomerate(self) -> np.ndarray:
        graph = combine_graphs(_StoredGraphs(self.plan, self.progress))
        self.progress(f"Merging over {graph.n_edges:,} boundaries", 0, 1)
        model = self.model
        bodies = agglomerate(graph, model.forest, model.merge, overwrite=True, notes=self.notes)
        self.notes.extend(doubt_result(graph, bodies, model.recipe.separate_slices))
        return bodies

    def _pass(
        self,
        step: str,
        title: str,
        task: Callable[[int], Task],
        begin: Callable[[], object] | None = None,
    ) -> None:
        """Run the task of each block that is not finished. ``begin`` makes the step's array."""
        total = len(self.plan.grid_of(step))
        todo = self.plan.workspace.unfinished(step, total)
        if begin and len(todo) == total:
            self.plan.workspace.discard(step)
            begin()
        if todo:
            done = total - len(todo)
            self.cluster.run(map(task, todo), lambda more: self.progress(title, done + more, total))

    def _task(
        self,
        function: Callable[..., None],
        block: int,
        halo: Sequence[int],
        steps: Sequence[int] = (1, 1, 1),
    ) -> Task:
        box = grow(self.plan.grid.core(block), halo, self.plan.grid.shape)
        box = tuple(
            slice(part.start // step * step, part.stop)
            for part, step in zip(box, steps, strict=True)
        )
        return function, self.plan, block, box, self._crop(self.inputs, box)

    def _crop(self, inputs: Inputs, box: Box) -> Inputs:
        inputs = inputs.without(["probabilities"] * self.plan.stores_probabilities)
        return _sendable(inputs.crop(self.plan.conversion.source_box(box)))


def _sendable(inputs: Inputs) -> Inputs:
    """Workers read files themselves. Any other array is read here, and its voxels are sent."""
    return inputs.map(lambda volume: volume if volume.source else volume.load())


class _StoredGraphs(Sequence[Graph]):
    """The graphs of all blocks, each read when it is asked for."""

    def __init__(self, plan: RunPlan, progress: Progress) -> None:
        self._plan, self._progress = plan, progress

    def __len__(self) -> int:
        return len(self._plan.grid)

    def __getitem__(self, block: Any) -> Any:
        block = range(len(self))[block]
        self._progress("Adding up the blocks", block, len(self))
        return Graph.from_arrays(self._plan.workspace.load(GRAPHS, block))


def _check_model(model: Model) -> None:
    """Find out on one voxel, and not after hours, whether the forest can score the graph."""
    recipe = model.recipe
    if recipe.shape_features:
        raise InputError(
            "Shape features need the whole volume in memory; train a model without them to "
            "segment block by block."
        )
    blank = np.zeros((1, 1, 1, 1 + recipe.probability_channels), np.uint8)
    maps = blank[..., 1:] if recipe.probability_channels else None
    channels = block_channels(recipe, blank[..., 0], maps)
    model.check(build_graph(np.ones((1, 1, 1), np.uint32), channels, **recipe.graph_keywords))


def _watershed_halo(recipe: Recipe) -> tuple[int, ...]:
    """Wider than a superpixel, because its neighbours' neighbours still sway where it ends."""
    return tuple(math.ceil(1.7 * reach) for reach in recipe.superpixel_halo)


def _make_grid(shape: tuple[int, ...], recipe: Recipe, block_shape: Sequence[int] | None) -> Grid:
    if block_shape is None:
        return Grid(shape, default_block_shape(shape, recipe.per_slice))
    sides = tuple(block_shape) if np.ndim(block_shape) == 1 else ()
    if len(sides) not in (3, recipe.ndim) or not all(
        isinstance(n, Integral) and n > 0 for n in sides
    ):
        raise InputError(f"The block shape must be three whole numbers Z,Y,X, not {block_shape}.")
    sides = (1, *map(int, sides))[-3:]
    grid = Grid(shape, tuple(map(min, sides, shape)))
    if any(side < min(_LEAST_SIDE, n) for side, n in zip(sides[1:], shape[1:], strict=True)):
        raise InputError(
            f"Blocks of {shape_text(sides)} voxels are nearly all halo: y and x must be at least "
            f"{_LEAST_SIDE}. Use a block shape near 256,256,256."
        )
    if len(grid) > _MOST_BLOCKS:
        raise InputError(f"That block shape makes {len(grid):,} blocks; use one near 256,256,256.")
    return grid


def _count_workers(grid: Grid, recipe: Recipe, workers: int | None, scheduler: str | None) -> int:
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own.")
        return 0
    if workers is not None and not (isinstance(workers, Integral) and workers >= 0):
        raise InputError(f"The number of workers must be a whole number from 0, not {workers!r}.")
    sides = map(
        min, np.add(grid.block_shape, np.multiply(2, _watershed_halo(recipe))).tolist(), grid.shape
    )
    each = _WORKER_BYTES + _BYTES_PER_VOXEL * math.prod(sides)
    limit = memory_limit()
    if workers is None:
        workers = max(1, min(thread_count(), int(limit / 2 / each)))
    workers = min(int(workers), len(grid))
    if (needed := each * max(1, workers)) > limit:
        raise InputError(
            f"The workers would need about {needed / 1e9:,.1f} GB for blocks of that shape, and "
            f"the limit is {limit / 1e9:,.1f} GB; use a smaller block shape or fewer workers."
        )
    return workers


def _kind_of_superpixels(inputs: Inputs, recipe: Recipe) -> tuple[bool, bool]:
    """Whether they keep within their slices, and whether lines of 0 part them."""
    if "superpixels" not in inputs:
        return bool(recipe.superpixels.per_slice), False
    starts = [max(0, (length - _SAMPLED_SIDE) // 2) for length in inputs.image.grid[1:]]
    middle = inputs["superpixels"].crop(
        (slice(None), *(slice(n, n + _SAMPLED_SIDE) for n in starts))
    )
    return recipe.separate_slices or restarts_in_slices(inputs["superpixels"]), has_lines(middle)


def _publish(plan: RunPlan, where: Spec, image: Volume) -> None:
    """Put the finished labels in their place, whole or not at all."""
    workspace = plan.workspace
    if where.path.suffix.lower() != ".zarr" or host_of(where.path):
        write_volume(where, image.overlay(workspace.array(f"{RESULT}/0")))
        return
    result = workspace.folder / RESULT
    fill_pyramid(result)
    for scrap in result.rglob("*.partial"):  # left by a worker that was killed as it wrote
        scrap.unlink()
    check_output(where)  # something else may have appeared there during a long run
    workspace.forget(LABELS)
    with replacing_folder(where.path) as temporary:
        os.replace(result, temporary)
