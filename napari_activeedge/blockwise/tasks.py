"""What a worker does for one block. Each task may run twice, and writes the same both times."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import ActiveEdgeError
from ..graph import GRAPH_HALO, build_graph
from ..io import dense_labels, read_labels
from ..pipeline import (
    Inputs,
    Model,
    Ranges,
    Recipe,
    block_channels,
    block_image,
    block_probabilities,
    block_superpixels,
    membrane_probability,
)
from ..pixels.tiles import Box, extent, grow, within
from .grid import Grid, intersect
from .seams import describe_faces, first_voxels
from .workspace import LABELS, Workspace

PROBABILITIES = "probabilities"
PIECES = "pieces"
GRAPHS = "graphs"

_RECIPE = "recipe.model"
_TOKEN = "token.txt"


@dataclass(frozen=True)
class RunPlan:
    """What all tasks of a run share. It is small: the recipe is read from the workspace."""

    folder: Path
    grid: Grid
    ranges: Ranges
    token: str  #: tells this run from any other that has used the folder
    by_slice: bool  #: whether no superpixel spans two slices
    bridge: bool  #: whether superpixels are parted by lines of 0

    def announce(self, model: Model) -> None:
        """Leave in the folder what the workers need."""
        (self.folder / _TOKEN).write_text(self.token)
        replace(model, forest=None).save(self.folder / _RECIPE)

    @property
    def workspace(self) -> Workspace:
        """The folder, while it is this run's: a cancelled run's tasks may outlive it."""
        marker = self.folder / _TOKEN
        if not marker.exists() or marker.read_text() != self.token:
            raise ActiveEdgeError(
                f"A worker cannot see this run's {self.folder}; keep the inputs and the output on "
                "a file system that all workers share, under the same path, and start no second "
                "run with the same output."
            )
        return Workspace(self.folder)

    def lost(self) -> ActiveEdgeError:
        """The error for a block that was written in this very run, and is gone."""
        return ActiveEdgeError(
            f"A finished block in {self.folder} was changed or deleted while the run went on; "
            "repeat the command to make it again."
        )

    @property
    def recipe(self) -> Recipe:
        return _load_recipe(self.workspace.folder / _RECIPE, self.token)


@lru_cache(maxsize=1)
def _load_recipe(path: Path, token: str) -> Recipe:
    return Model.load(path).recipe


def classify(plan: RunPlan, block: int, box: Box, inputs: Inputs) -> None:
    """Store the pixel classifier's probabilities, so that later halos need not repeat them."""
    recipe, core = plan.recipe, plan.grid.core(block)
    assert recipe.predictor is not None
    image = block_image(recipe, plan.ranges, inputs.image.read())
    values = recipe.predictor.predict(image, within(core, box))
    plan.workspace.store(PROBABILITIES, block, core, values)


def cut_pieces(plan: RunPlan, block: int, box: Box, inputs: Inputs) -> None:
    """Store the block's part of each superpixel, numbered within the block, and its faces."""
    core = plan.grid.core(block)
    inner = within(core, box)
    mask = read_labels(inputs["mask"]) != 0 if "mask" in inputs else None
    if "superpixels" in inputs:
        labels = read_labels(inputs["superpixels"])
        labels = labels if mask is None else labels * mask
        pieces, ids = dense_labels(labels[inner], per_slice=plan.by_slice, restarts=False)
    else:
        labels = _make_superpixels(plan, box, inputs, mask)
        pieces, present = _renumber(labels[inner])
        ids = np.minimum(present, 1).astype(np.uint64)
    record = {"ids": ids, "firsts": first_voxels(pieces, len(ids), core, plan.grid.shape)}
    plan.workspace.store(
        PIECES, block, core, pieces, **record | describe_faces(pieces, labels, inner)
    )


def measure(
    plan: RunPlan, block: int, box: Box, inputs: Inputs, nodes: dict[int, np.ndarray]
) -> None:
    """Store the block's share of the graph. ``nodes[block][piece]`` covers its high neighbours."""
    recipe, core = plan.recipe, plan.grid.core(block)
    counted = counted_box(plan.grid, block)
    labels = plan.workspace.array(PIECES)[counted]
    parts = {b: within(intersect(plan.grid.core(b), counted), counted) for b in nodes}
    met = (nodes[b] if b == block else nodes[b][np.unique(labels[p])] for b, p in parts.items())
    ids = np.unique(np.concatenate(list(met)))
    for other, part in parts.items():
        table = np.searchsorted(ids, nodes[other]).astype(np.uint32)
        for plane in labels[part]:
            plane[...] = table[plane]
    image = block_image(recipe, plan.ranges, inputs.image.read())
    channels = block_channels(recipe, image, _probabilities(plan, box, inputs))
    graph = build_graph(
        labels,
        {name: channel[within(counted, box)] for name, channel in channels.items()},
        ids=ids,
        bridge=plan.bridge,
        origin=[span.start for span in core],
        core=within(core, counted),
        **recipe.graph_keywords,
    )
    plan.workspace.save(GRAPHS, block, graph.to_arrays())


def paint(plan: RunPlan, block: int, bodies: np.ndarray) -> None:
    """Write the block's final labels, ``bodies[piece]``."""
    core = plan.grid.core(block)
    if (labels := plan.workspace.fetch(PIECES, block, core)) is None:
        raise plan.lost()
    for plane in labels:
        plane[...] = bodies[plane]
    plan.workspace.store(LABELS, block, core, labels)


def verify(plan: RunPlan, step: str, block: int) -> None:
    """Mark a finished block as unfinished if its voxels are not those of its record."""
    plan.workspace.fetch(step, block, plan.grid.core(block))


def counted_box(grid: Grid, block: int) -> Box:
    """A block and the voxels beyond its high sides, which its last faces touch."""
    core = grid.core(block)
    grown = grow(core, (GRAPH_HALO,) * 3, grid.shape)
    return tuple(slice(own.start, far.stop) for own, far in zip(core, grown, strict=True))


def _probabilities(plan: RunPlan, box: Box, inputs: Inputs) -> np.ndarray | None:
    if given := inputs.get("probabilities"):
        return block_probabilities(plan.ranges, given.read())
    return plan.workspace.array(PROBABILITIES)[box] if plan.recipe.predictor else None


def _make_superpixels(
    plan: RunPlan, box: Box, inputs: Inputs, mask: np.ndarray | None
) -> np.ndarray:
    if mask is not None and not mask.any():
        return np.zeros(extent(box), np.uint32)
    recipe = plan.recipe
    if count := recipe.superpixels.count:
        axes = slice(1 if plan.by_slice else 0, None)
        share = math.prod(extent(box)[axes]) / math.prod(plan.grid.shape[axes])
        settings = replace(recipe.superpixels, count=max(1, round(count * share)))
        recipe = replace(recipe, superpixels=settings)
    probabilities = _probabilities(plan, box, inputs)
    membrane = None if probabilities is None else membrane_probability(recipe, probabilities)
    image = block_image(recipe, plan.ranges, inputs.image.read())
    return block_superpixels(recipe, image, membrane, mask)


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels from 1 without gaps, and the old label of each new one."""
    used = np.zeros(int(labels.max()) + 1, bool)
    used[0] = True
    used[labels] = True
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels], np.flatnonzero(used)
