"""The passes over the blocks that lead from the inputs to the region graph."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._work import Progress
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..graph import Graph, combine_graphs
from ..messages import Message, Option
from ..network.packages import is_package_map
from ..pipeline import Inputs, Model, Options, resolve_recipe
from ..pixels.tiles import Box, grow
from ..registry import is_learnt_from
from . import tasks
from .cluster import Cluster, Task
from .planning import (
    Blocks,
    check_model,
    count_workers,
    kind_of_superpixels,
    make_grid,
    watershed_halo,
)
from .seams import number_superpixels
from .tasks import GRAPHS, PIECES, PROBABILITIES, RunPlan
from .workspace import describe_run, identify, open_workspace


@contextmanager
def start_run(
    inputs: Inputs,
    model: Model | None,
    folder: Path,
    options: Options | None,
    blocks: Blocks,
    notes: list[str],
    progress: Progress,
    *,
    seed: int = 0,
    stores_voxels: bool = False,
) -> Iterator["Run"]:
    """Start or resume a run as far as its superpixels. If all ends well, ``folder`` is deleted."""
    progress("Looking at the inputs", 0, 1)
    digests = {role: identify(volume) for role, volume in inputs.items()}
    trained = model.recipe if model else None
    recipe, conversion, noticed = resolve_recipe(inputs, options, trained, seed, progress)
    notes += noticed
    model = replace(model, recipe=recipe) if model else Model(recipe, None, MergeSettings())
    check_model(model)
    if {"superpixels", "segmentation"} <= inputs.keys():
        either = Message(Option("superpixels"), " or ", Option("segmentation"))
        raise InputError(Message("Block by block, give ", either, ", not both."))
    grid = make_grid(conversion.shape, recipe, blocks.block_shape)
    output = make_grid(inputs.image.grid, recipe, blocks.block_shape)
    by_slice, bridge = kind_of_superpixels(inputs, recipe)
    workers = count_workers(grid, recipe, blocks.workers, blocks.scheduler)
    with closing(Cluster(workers, blocks.scheduler)) as cluster:
        cluster.wait_for_workers(progress)
        with open_workspace(folder, describe_run(inputs, digests, model, grid)):
            given = inputs.get("probabilities")
            predicts = is_package_map(given) if given else recipe.predictor is not None
            plan = RunPlan(
                folder,
                grid,
                output,
                unsurveyed=replace(conversion, survey=None),
                token=secrets.token_hex(8),
                by_slice=by_slice,
                bridge=bridge,
                stores_probabilities=predicts,
                stores_voxels=stores_voxels,
                device=options.device if options else None,
            )
            plan.announce(model, conversion.survey)
            needed = inputs.without(filter(is_learnt_from, inputs))
            run = Run(plan, model, needed, digests, cluster, progress)
            run.verify([PROBABILITIES, PIECES])
            run.classify()
            run.cut_pieces()
            yield run


@dataclass(frozen=True)
class Run:
    plan: RunPlan
    model: Model
    inputs: Inputs
    digests: dict[str, str]  #: the digest of each input by role, from the start of the run
    cluster: Cluster
    progress: Progress

    def check_inputs(self) -> None:
        """Once the inputs have been read for the last time, make sure that none has changed."""
        self.progress("Checking the inputs", 0, 1)
        for role, volume in self.inputs.items():
            if not is_package_map(volume) and identify(volume) != self.digests[role]:
                self.plan.workspace.forget_all()
                raise InputError(
                    f"The {role} ({volume.source or 'an array'}) changed during the run, so its "
                    "blocks do not belong together. Start the run again."
                )

    def beneath(self, block: int, tables: list[np.ndarray]) -> dict[int, np.ndarray]:
        """The tables of the blocks that a block of the output is made from."""
        box = self.plan.unsurveyed.resampling.back.source_box(self.plan.output.core(block))
        return {other: tables[other] for other in self.plan.grid.covering(box)}

    def verify(self, steps: list[str]) -> None:
        """Check each finished block of these steps against its record."""
        plan = self.plan
        checks = [
            partial(tasks.verify, plan, step, block)
            for step in steps
            for block in plan.workspace.finished(step)
        ]
        if checks:
            self.cluster.run(checks, lambda n: self.progress("Checking blocks", n, len(checks)))

    def classify(self) -> None:
        plan, recipe = self.plan, self.model.recipe
        if not plan.stores_probabilities:
            return
        predictor, given = recipe.predictor, self.inputs.get("probabilities")

        def task(block: int) -> Task:
            if given is None:
                assert predictor is not None
                box = grow(plan.grid.core(block), predictor.halo, plan.grid.shape, predictor.stride)
                inputs = self._crop(self.inputs, box)
            else:
                box = plan.grid.core(block)
                part = given.crop(plan.conversion.source_box(box))
                part = part if self.inputs.image.source else part.load()
                inputs = self._crop(self.inputs, box).replace(probabilities=part)
            return partial(tasks.classify, plan, block, box, inputs)

        channels = recipe.probability_channels
        begin = partial(plan.workspace.create_array, PROBABILITIES, plan.grid, "u1", channels)
        self.each_block(PROBABILITIES, "Classifying pixels", task, begin)

    def cut_pieces(self) -> None:
        given = "superpixels" in self.inputs
        halo = (1, 1, 1) if given else watershed_halo(self.model.recipe)
        halo = (0 if self.plan.by_slice else halo[0], *halo[1:])

        def task(block: int) -> Task:
            box = grow(self.plan.grid.core(block), halo, self.plan.grid.shape)
            return partial(tasks.cut_pieces, self.plan, block, box, self._crop(self.inputs, box))

        title = "Reading superpixels" if given else "Making superpixels"
        begin = partial(self.plan.workspace.create_array, PIECES, self.plan.grid, "u4")
        self.each_block(PIECES, title, task, begin)

    def number_superpixels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        plan, given = self.plan, "superpixels" in self.inputs
        load = lru_cache(maxsize=8)(partial(plan.workspace.load, PIECES))
        numbered = number_superpixels(plan.grid, load, given, plan.by_slice, self.progress)
        if not numbered[1].any():
            raise InputError("The superpixels or the mask are 0 everywhere, so nothing is left.")
        return numbered

    def measure(self, nodes: list[np.ndarray]) -> Graph:
        """The graph of the whole volume, given the node of each piece of each block."""

        def task(block: int) -> Task:
            counted = tasks.counted_box(self.plan.grid, block, self.plan.line_reach)
            box = grow(counted, self.model.recipe.map_halo, self.plan.grid.shape)
            inputs = self._crop(self.inputs.without(["superpixels", "segmentation"]), box)
            near = {other: nodes[other] for other in self.plan.grid.covering(counted)}
            return partial(tasks.measure, self.plan, block, box, inputs, near)

        self.each_block(GRAPHS, "Measuring boundaries", task)
        return combine_graphs(_StoredGraphs(self.plan, self.progress), packed=True)

    def each_block(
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

    def _crop(self, inputs: Inputs, box: Box) -> Inputs:
        if self.plan.stores_probabilities:
            inputs = inputs.without(["probabilities"])
        return sendable(inputs.crop(self.plan.conversion.source_box(box)))


def sendable(inputs: Inputs) -> Inputs:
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
