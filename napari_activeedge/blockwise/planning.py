"""How a volume is divided among workers, and the checks made before any worker starts."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._work import thread_count
from ..errors import InputError
from ..graph import build_graph
from ..io import has_lines, memory_limit, restarts_in_slices
from ..io.memory import shape_text
from ..pipeline import Inputs, Model, Recipe
from ..superpixels import superpixel_reach
from .grid import Grid, default_block_shape

_MOST_BLOCKS = 1_000_000
_LEAST_SIDE = 8
_WORKER_BYTES = 300e6
_BYTES_PER_VOXEL = 25  # of a block with its halo; the watershed needs most
_BYTES_PER_VOXEL_READ = 6  # of a block with a predictor's halo: raw, corrected and the maps
_SAMPLED_SIDE = 2048


class Blocks(NamedTuple):
    """The user's settings for blocks. ``workers`` are local processes; 0 uses this process."""

    block_shape: Sequence[int] | None = None
    workers: int | None = None
    scheduler: str | None = None  #: the address of a running cluster

    @classmethod
    def if_asked(
        cls, block_shape: Sequence[int] | None, workers: int | None, scheduler: str | None
    ) -> "Blocks | None":
        """None if none of the three is given, which means working in memory."""
        if block_shape is None and workers is None and scheduler is None:
            return None
        return cls(block_shape, workers, scheduler)


def check_model(model: Model) -> None:
    """Find out on one voxel, and not after hours, whether the forest can score the graph."""
    recipe = model.recipe
    if recipe.shape_features:
        raise InputError(
            "Shape features need the whole volume in memory; do without them to work block by "
            "block."
        )
    channels = dict.fromkeys(recipe.channels, np.zeros((1, 1, 1), np.uint8))
    model.check(build_graph(np.ones((1, 1, 1), np.uint32), channels))


def watershed_halo(recipe: Recipe) -> tuple[int, ...]:
    """The halo is wider than a superpixel, as its neighbours' neighbours affect its outline."""
    reaches = superpixel_reach(recipe.superpixels, recipe.voxel_size)
    return tuple(math.ceil(1.7 * reach) for reach in reaches)


def make_grid(shape: tuple[int, ...], recipe: Recipe, block_shape: Sequence[int] | None) -> Grid:
    if block_shape is None:
        return Grid(shape, default_block_shape(shape, recipe.per_slice))
    sides = tuple(block_shape) if np.ndim(block_shape) == 1 else ()
    positive = all(isinstance(n, Integral) and n > 0 for n in sides)
    if len(sides) not in (3, recipe.ndim) or not positive:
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


def worker_bytes(grid: Grid, recipe: Recipe) -> float:
    """An estimate of one worker's peak memory."""

    def voxels_with(halo: Sequence[int]) -> int:
        sides = np.add(grid.block_shape, np.multiply(2, halo))
        return math.prod(np.minimum(sides, grid.shape).tolist())

    needed = _WORKER_BYTES + _BYTES_PER_VOXEL * voxels_with(watershed_halo(recipe))
    if predictor := recipe.predictor:  # A predictor's memory stays in use during the later steps.
        reading = _WORKER_BYTES + _BYTES_PER_VOXEL_READ * voxels_with(predictor.halo)
        needed = max(needed, reading) + predictor.working_bytes(grid.block_shape)
    return needed


def count_workers(grid: Grid, recipe: Recipe, workers: int | None, scheduler: str | None) -> int:
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own.")
        return 0
    if workers is not None and not (isinstance(workers, Integral) and workers >= 0):
        raise InputError(f"The number of workers must be a whole number from 0, not {workers!r}.")
    each = worker_bytes(grid, recipe)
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


def kind_of_superpixels(inputs: Inputs, recipe: Recipe) -> tuple[bool, bool]:
    """Whether each superpixel lies in one slice, and whether lines of 0 separate them."""
    if "superpixels" not in inputs:
        return bool(recipe.superpixels.per_slice), False
    starts = [max(0, (length - _SAMPLED_SIDE) // 2) for length in inputs.image.grid[1:]]
    window = (slice(n, n + _SAMPLED_SIDE) for n in starts)
    middle = inputs["superpixels"].crop((slice(None), *window))
    bridge = not any(recipe.lines) and has_lines(middle)
    return recipe.separate_slices or restarts_in_slices(inputs["superpixels"]), bridge
