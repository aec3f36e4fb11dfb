"""The workers' tasks for one block. Each task may run twice, and writes the same both times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ActiveEdgeError
from ..graph import GRAPH_HALO, build_graph
from ..graph.lines import line_halo
from ..io import dense_labels
from ..io.chunked import ChunkedVolume, Layout, Scale, write_block
from ..io.lazy import intersect
from ..io.values.labels import renumbered
from ..pipeline import Block, Conversion, Inputs, Model, Recipe
from ..pipeline.prepared import voxel_store
from ..pipeline.prepared.image import locate
from ..pipeline.sources.network import using_device
from ..pipeline.steps import Voxels, block_superpixels, channels_within, predict
from ..pixels.tiles import Box, box_shape, grow, within
from ..tissue import Survey
from .grid import Grid
from .seams import describe_faces, first_voxels
from .workspace import LABELS, Workspace

PROBABILITIES = "probabilities"
PIECES = "pieces"
GRAPHS = "graphs"
STORE = "store"

_RECIPE = "recipe.model"
_SURVEY = "survey.npz"
_TOKEN = "token.txt"


@dataclass(frozen=True)
class RunPlan:
    """The settings that all tasks share. The large recipe and survey are read from the folder."""

    folder: Path
    grid: Grid  #: the blocks of the working grid, which may be rescaled
    output: Grid
    unsurveyed: Conversion
    token: str  #: identifies this run among all that have used the folder
    by_slice: bool  #: whether no superpixel spans two slices
    bridge: bool  #: whether superpixels are separated by lines of 0
    stores_probabilities: bool  #: whether probabilities are made in a separate pass
    stores_voxels: bool = False  #: whether the run leaves a `VoxelStore`
    device: str | None = None  #: the device that runs the network

    def announce(self, model: Model, survey: Survey | None) -> None:
        """Write the token, the recipe and the survey into the folder, for the workers."""
        (self.folder / _TOKEN).write_text(self.token)
        replace(model, forest=None).save(self.folder / _RECIPE)
        np.savez(self.folder / _SURVEY, allow_pickle=False, **survey.to_arrays() if survey else {})

    def grid_of(self, step: str) -> Grid:
        return self.output if step in (LABELS, STORE) else self.grid

    def layouts(self, step: str) -> dict[str, Layout]:
        """The volumes of the store that a step writes."""
        recipe, survey, grid = self.recipe, self.conversion.survey, self.grid_of(step)
        kinds: dict[str, tuple] = {}
        if step == STORE:
            kinds = {voxel_store.LABELS: ("<u4",), voxel_store.IMAGE: ("u1",)}
            if survey and survey.has_padding:
                kinds[voxel_store.GAPS] = ("?",)
        elif self.stores_voxels:
            if self.unsurveyed.resampling.changes:
                kinds[voxel_store.RESCALED] = ("u1",)
            if recipe.probability_channels:
                kinds[voxel_store.PROBABILITIES] = ("u1", recipe.probability_channels)
        options = {"flat": recipe.per_slice, "pyramid": step == STORE}
        return {
            name: Layout.of((*grid.shape, *channels), dtype, grid.block_shape, **options)
            for name, (dtype, *channels) in kinds.items()
        }

    def write(self, step: str, block: int, volumes: dict[str, Any]) -> dict[str, np.ndarray]:
        """Write a block of each volume in `layouts`, and return their seals."""
        folder = self.workspace.folder / STORE
        return {
            f"{name}_seals": write_block(folder / name, layout, block, volumes[name])
            for name, layout in self.layouts(step).items()
        }

    @property
    def workspace(self) -> Workspace:
        """The folder, if it still belongs to this run. A cancelled run's tasks may still run."""
        marker = self.folder / _TOKEN
        if not marker.exists() or marker.read_text() != self.token:
            raise ActiveEdgeError(
                f"A worker cannot see this run's {self.folder}; keep the inputs and the output on "
                "a file system that all workers share, under the same path, and start no second "
                "run with the same output."
            )
        return Workspace(self.folder)

    def lost(self) -> ActiveEdgeError:
        """The error for a block that was written in this run, and is now missing."""
        return ActiveEdgeError(
            f"A finished block in {self.folder} was changed or deleted while the run went on; "
            "repeat the command to make it again."
        )

    @property
    def recipe(self) -> Recipe:
        return _announced(self.workspace.folder, self.token)[0]

    @property
    def line_reach(self) -> tuple[int, ...]:
        return self.unsurveyed.resampling.reach(self.recipe.lines)

    @property
    def conversion(self) -> Conversion:
        return replace(self.unsurveyed, survey=_announced(self.workspace.folder, self.token)[1])


@lru_cache(maxsize=1)
def _announced(folder: Path, token: str) -> tuple[Recipe, Survey | None]:
    """Read what `RunPlan.announce` wrote. The ``token`` keeps two runs apart in the cache."""
    with np.load(folder / _SURVEY) as arrays:
        survey = Survey.from_arrays(arrays) if len(arrays) else None
    return Model.load(folder / _RECIPE).recipe, survey


def classify(plan: RunPlan, block: int, box: Box, inputs: Inputs) -> None:
    """Store the predictor's probabilities, so that later halos need not repeat them."""
    recipe, core = using_device(plan.recipe, plan.device), plan.grid.core(block)
    image, made, *_ = plan.conversion.convert(recipe, inputs, box)
    made = predict(recipe, image, within(core, box)) if made is None else made
    plan.workspace.store(PROBABILITIES, block, core, made)


def cut_pieces(plan: RunPlan, block: int, box: Box, inputs: Inputs) -> None:
    """Store the block's part of each superpixel, numbered within the block, and its faces."""
    core, voxels = plan.grid.core(block), _read(plan, box, inputs)
    inner = within(core, box)
    if (labels := voxels.superpixels) is not None:
        labels = labels if voxels.inside is None else labels * voxels.inside
        pieces, ids = dense_labels(labels[inner], per_slice=plan.by_slice, restarts=False)
    else:
        labels = _make_superpixels(plan, voxels)
        pieces, present = renumbered(labels[inner])
        ids = np.minimum(present, 1).astype(np.uint64)
    record = {"ids": ids, "firsts": first_voxels(pieces, len(ids), core, plan.grid.shape)}
    record |= describe_faces(pieces, labels, inner)
    plan.workspace.store(PIECES, block, core, pieces, **record)


def measure(
    plan: RunPlan, block: int, box: Box, inputs: Inputs, nodes: dict[int, np.ndarray]
) -> None:
    """Store the block's share of the graph. ``nodes[block][piece]`` covers its neighbours too."""
    recipe, core = plan.recipe, plan.grid.core(block)
    counted = counted_box(plan.grid, block, plan.line_reach)
    labels, ids = _nodes_within(plan, block, counted, nodes)
    voxels = Voxels(*_read(plan, box, inputs)[:2])
    graph = build_graph(
        labels,
        channels_within(recipe, voxels, within(counted, box)),
        ids=ids,
        bridge=plan.bridge,
        lines=plan.line_reach,
        origin=[span.start for span in counted],
        core=within(core, counted),
        per_slice=recipe.separate_slices,
        voxel_size=recipe.voxel_size,
    )
    image, maps = (None if v is None else v[within(core, box)] for v in voxels)
    kept = {voxel_store.RESCALED: image, voxel_store.PROBABILITIES: maps}
    plan.workspace.save(GRAPHS, block, graph.to_arrays() | plan.write(GRAPHS, block, kept))


def _nodes_within(
    plan: RunPlan, block: int, box: Box, nodes: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Dense labels of a box around a block, and the node of each."""
    if plan.stores_voxels and (resampling := plan.unsurveyed.resampling).changes:
        # Use the stored labels, which omit any superpixel that has no voxel on the input's grid.
        name = voxel_store.LABELS
        stored = Scale(ChunkedVolume(plan.folder / STORE / name, plan.layouts(STORE)[name]))
        return renumbered(resampling.nearest(stored[resampling.source_box(box)], box))
    labels = plan.workspace.array(PIECES)[box]
    parts = {b: within(intersect(plan.grid.core(b), box), box) for b in nodes}
    met = (nodes[b] if b == block else nodes[b][np.unique(labels[p])] for b, p in parts.items())
    ids = np.unique(np.concatenate(list(met)))
    for other, part in parts.items():
        table = np.searchsorted(ids, nodes[other]).astype(np.uint32)
        for plane in labels[part]:
            plane[...] = table[plane]
    return labels, ids


def store(plan: RunPlan, block: int, nodes: dict[int, np.ndarray], inputs: Inputs) -> None:
    """Write a block of the store's volumes on the input's grid. ``nodes`` is as in `paint`."""
    core, labels = plan.output.core(block), _through(plan, block, nodes)
    voxels = plan.conversion.unscaled.convert(plan.recipe, inputs, core)
    if voxels.inside is not None:
        labels *= voxels.inside
    gaps = np.zeros(labels.shape, bool) if voxels.gaps is None else voxels.gaps
    kept = {voxel_store.LABELS: labels, voxel_store.IMAGE: voxels.image, voxel_store.GAPS: gaps}
    record = plan.write(STORE, block, kept)
    record["hidden"], record["hidden_voxels"] = np.unique(labels[gaps], return_counts=True)
    if plan.unsurveyed.resampling.changes:
        labels, record["nodes"] = renumbered(labels)
        record |= locate(labels, len(record["nodes"]), core)._asdict()
    plan.workspace.save(STORE, block, record)


def paint(plan: RunPlan, block: int, bodies: dict[int, np.ndarray], inputs: Inputs) -> None:
    """Write a block of the output. ``bodies[block][piece]`` covers the blocks beneath it."""
    core, labels = plan.output.core(block), _through(plan, block, bodies)
    plan.conversion.clear_background(labels, inputs, core)
    plan.workspace.store(LABELS, block, core, labels)


def _through(plan: RunPlan, block: int, tables: dict[int, np.ndarray]) -> np.ndarray:
    """A block of the output's grid, with each piece replaced as the table of its block says."""
    core, back = plan.output.core(block), plan.unsurveyed.resampling.back
    box = back.source_box(core)
    labels = np.empty(box_shape(box), np.uint32)
    for other, table in tables.items():
        theirs = plan.grid.core(other)
        if (pieces := plan.workspace.fetch(PIECES, other, theirs)) is None:
            raise plan.lost()
        shared = intersect(theirs, box)
        target, source = labels[within(shared, box)], pieces[within(shared, theirs)]
        for out, plane in zip(target, source, strict=True):
            out[...] = table[plane]
    return back.nearest(labels, core)


def verify(plan: RunPlan, step: str, block: int) -> None:
    """Mark a finished block as unfinished if its voxels are not those of its record."""
    plan.workspace.fetch(step, block, plan.grid_of(step).core(block))


def counted_box(grid: Grid, block: int, line_reach: Sequence[int]) -> Box:
    """A block and the voxels that its faces depend on: beyond its high sides, and across lines."""
    core, shape = grid.core(block), grid.shape
    grown = grow(core, (GRAPH_HALO,) * 3, shape)
    box = tuple(slice(own.start, far.stop) for own, far in zip(core, grown, strict=True))
    return grow(box, line_halo(line_reach), shape)


def _read(plan: RunPlan, box: Box, inputs: Inputs) -> Block:
    voxels = plan.conversion.convert(plan.recipe, inputs, box)
    if plan.stores_probabilities:
        return voxels._replace(probabilities=plan.workspace.array(PROBABILITIES)[box])
    return voxels


def _make_superpixels(plan: RunPlan, voxels: Block) -> np.ndarray:
    recipe, shape = plan.recipe, voxels.image.shape
    if any(part is not None and not part.any() for part in (voxels.inside, voxels.segmentation)):
        return np.zeros(shape, np.uint32)
    if count := recipe.superpixels.count:
        axes = slice(1 if plan.by_slice else 0, None)
        share = math.prod(shape[axes]) / math.prod(plan.grid.shape[axes])
        settings = replace(recipe.superpixels, count=max(1, round(count * share)))
        recipe = replace(recipe, superpixels=settings)
    return block_superpixels(recipe, voxels)[0]
