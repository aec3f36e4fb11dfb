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
from .workspace import Workspace

PROBABILITIES = "probabilities"
PIECES = "pieces"
GRAPHS = "graphs"
LABELS = "labels"

_RECIPE = "recipe.model"
_TOKEN = "token.txt"


@dataclass(frozen=True)
class Job:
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
                "a file system that all workers share, under the same path."
            )
        return Workspace(self.folder)

    @property
    def recipe(self) -> Recipe:
        return _load_recipe(self.workspace.folder / _RECIPE, self.token)


@lru_cache(maxsize=1)
def _load_recipe(path: Path, token: str) -> Recipe:
    return Model.load(path).recipe


def classify(job: Job, block: int, box: Box, inputs: Inputs) -> None:
    """Store the pixel classifier's probabilities, so that later halos need not repeat them."""
    recipe, core = job.recipe, job.grid.core(block)
    assert recipe.pixels is not None
    image = block_image(recipe, job.ranges, inputs.image.read())
    job.workspace.array(PROBABILITIES)[core] = recipe.pixels.predict(image, within(core, box))
    job.workspace.save(PROBABILITIES, block)


def cut_pieces(job: Job, block: int, box: Box, inputs: Inputs) -> None:
    """Store the block's part of each superpixel, numbered within the block, and its faces."""
    core = job.grid.core(block)
    inner = within(core, box)
    mask = read_labels(inputs.mask) != 0 if inputs.mask else None
    if inputs.superpixels:
        labels = read_labels(inputs.superpixels)
        labels = labels if mask is None else labels * mask
        pieces, ids = dense_labels(labels[inner], per_slice=job.by_slice, restarts=False)
    else:
        labels = _make_superpixels(job, box, inputs, mask)
        pieces, present = _renumber(labels[inner])
        ids = np.minimum(present, 1).astype(np.uint64)
    job.workspace.array(PIECES)[core] = pieces
    record = {"ids": ids, "firsts": first_voxels(pieces, len(ids), core, job.grid.shape)}
    job.workspace.save(PIECES, block, record | describe_faces(pieces, labels, inner))


def measure(job: Job, block: int, box: Box, inputs: Inputs, nodes: dict[int, np.ndarray]) -> None:
    """Store the block's share of the graph. ``nodes[block][piece]`` covers its high neighbours."""
    recipe, core = job.recipe, job.grid.core(block)
    counted = counted_box(job.grid, block)
    labels = job.workspace.array(PIECES)[counted]
    parts = {b: within(intersect(job.grid.core(b), counted), counted) for b in nodes}
    met = (nodes[b] if b == block else nodes[b][np.unique(labels[p])] for b, p in parts.items())
    ids = np.unique(np.concatenate(list(met)))
    for other, part in parts.items():
        table = np.searchsorted(ids, nodes[other]).astype(np.uint32)
        for plane in labels[part]:
            plane[...] = table[plane]
    image = block_image(recipe, job.ranges, inputs.image.read())
    channels = block_channels(recipe, image, _probabilities(job, box, inputs))
    graph = build_graph(
        labels,
        {name: channel[within(counted, box)] for name, channel in channels.items()},
        ids=ids,
        bridge=job.bridge,
        origin=[span.start for span in core],
        core=within(core, counted),
        **recipe.graph_keywords,
    )
    job.workspace.save(GRAPHS, block, graph.to_arrays())


def paint(job: Job, block: int, target: str, bodies: np.ndarray) -> None:
    """Write the block's final labels, ``bodies[piece]``."""
    core = job.grid.core(block)
    labels = job.workspace.array(PIECES)[core]
    for plane in labels:
        plane[...] = bodies[plane]
    output = job.workspace.array(target)
    output[core[-output.ndim :]] = labels if output.ndim == 3 else labels[0]
    job.workspace.save(LABELS, block)


def counted_box(grid: Grid, block: int) -> Box:
    """A block and the voxels beyond its high sides, which its last faces touch."""
    core = grid.core(block)
    grown = grow(core, (GRAPH_HALO,) * 3, grid.shape)
    return tuple(slice(own.start, far.stop) for own, far in zip(core, grown, strict=True))


def _probabilities(job: Job, box: Box, inputs: Inputs) -> np.ndarray | None:
    if inputs.probabilities:
        return block_probabilities(job.ranges, inputs.probabilities.read())
    return job.workspace.array(PROBABILITIES)[box] if job.recipe.pixels else None


def _make_superpixels(job: Job, box: Box, inputs: Inputs, mask: np.ndarray | None) -> np.ndarray:
    if mask is not None and not mask.any():
        return np.zeros(extent(box), np.uint32)
    recipe = job.recipe
    if count := recipe.superpixels.count:
        axes = slice(1 if job.by_slice else 0, None)
        share = math.prod(extent(box)[axes]) / math.prod(job.grid.shape[axes])
        settings = replace(recipe.superpixels, count=max(1, round(count * share)))
        recipe = replace(recipe, superpixels=settings)
    probabilities = _probabilities(job, box, inputs)
    membrane = None if probabilities is None else membrane_probability(recipe, probabilities)
    image = block_image(recipe, job.ranges, inputs.image.read())
    return block_superpixels(recipe, image, membrane, mask)


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels from 1 without gaps, and the old label of each new one."""
    used = np.zeros(int(labels.max()) + 1, bool)
    used[0] = True
    used[labels] = True
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels], np.flatnonzero(used)
