"""A watershed that needs no seeds from outside.

Every local minimum of the height map seeds a basin. Basins with a faint border between them are
then pooled, until each border is strong enough for the size asked for. No step uses the whole
volume's statistics, so a block with a halo agrees with the whole.
"""

import math

import numpy as np
from scipy import sparse

from .._work import Progress, map_threads, silent, spans, thread_count
from ..errors import InputError
from ..messages import Message, Option
from ..pixels import filters
from ..pixels.filters import Spacing
from ..pixels.tiles import Box, mirrored, tiles, whole
from . import _basins
from ._pooling import pool

_TOP = 255 * 256
_NO_STEP = 3  # the code that `descend` gives a minimum
_MAX_VOXELS = 2**31
_VOXELS_PER_TASK = 2**23
#: How far thin lines of a raw image are raised, unless `choose_ridge` is asked.
RIDGE = 1.5


def height_map(
    membrane: np.ndarray,
    spacing: Spacing,
    *,
    raw: bool,
    ridge: float = RIDGE,
    mask: np.ndarray | None = None,
    progress: Progress = silent,
) -> np.ndarray:
    """The uint16 heights of a uint8 volume that is high on membranes.

    A probability map is only smoothed a little. In a ``raw`` image, thin ridges are raised too:
    a faint membrane beside a dark cytoplasm would otherwise be a slope, and no ridge.
    """
    height = np.empty(membrane.shape, np.uint16)
    sigma = 1.0 if raw else 0.7
    halo = filters.reach(sigma, spacing, derivatives=int(raw))

    def fill(tile: Box) -> None:
        level = filters.smooth(mirrored(membrane, tile, halo), sigma, spacing)
        if raw:
            curvature = filters.eigenvalues(filters.hessian(level, spacing))[-1]
            level = filters.centre(level, curvature.shape) - ridge * np.minimum(curvature, 0)
            level *= 0.8  # room for the raised ridges
        np.clip(level * 256, 0, _TOP, out=height[tile], casting="unsafe")
        if mask is not None:
            height[tile][mask[tile] == 0] = _basins.MASKED

    shape = (32, 32, 256) if halo[0] else (1, 256, 1024)
    map_threads(fill, tiles(whole(height.shape), shape), progress, "Smoothing the membranes")
    return height


def flood(
    height: np.ndarray, size: float, count: int | None = None, progress: Progress = silent
) -> tuple[np.ndarray, float]:
    """Superpixels of a height map as dense labels, and the size that gave them.

    With a ``count``, the size is raised until that many are left.
    """
    if height.size >= _MAX_VOXELS:
        text = f"A watershed takes fewer than {_MAX_VOXELS:,} voxels at once, not {height.size:,}. "
        advice = Message("Crop the image, or segment it in blocks with ", Option("block_shape"))
        raise InputError(Message(text, advice, "."))
    width = height.shape[2]
    parts = spans(height.size // width, max(thread_count(), height.size // _VOXELS_PER_TASK))
    labels, n = _drain(height, parts, progress)
    basins, ends, borders = _measure(labels, height, n, parts, progress)
    limit = math.inf if count else size
    table, reached = pool(basins, ends, borders, min(height.shape) == 1, limit, count or 0)
    relabel(labels, table)
    return labels, reached if count else size


def relabel(labels: np.ndarray, table: np.ndarray) -> None:
    """Replace C-ordered uint32 ``labels`` by ``table[labels]``, without a copy of the volume."""
    flat, table = labels.reshape(-1), np.ascontiguousarray(table, np.uint32)
    parts = spans(flat.size, 1 + flat.size // 2**21)
    map_threads(lambda part: _basins.look_up(flat[part], table), parts)


def _drain(height: np.ndarray, parts: list[slice], progress: Progress) -> tuple[np.ndarray, int]:
    """Each voxel's basin, and the number of basins."""
    steps, labels = np.empty(height.shape, np.uint8), np.zeros(height.shape, np.uint32)
    width = height.shape[2]

    def find_minima(rows: slice) -> np.ndarray:
        _basins.descend(height, steps, rows.start, rows.stop)
        return rows.start * width + np.flatnonzero(steps.reshape(-1, width)[rows] == _NO_STEP)

    def follow(rows: slice) -> None:
        _basins.follow(steps, labels, rows.start, rows.stop)

    minima = np.concatenate(map_threads(find_minima, parts))
    labels.ravel()[minima] = np.arange(1, len(minima) + 1)
    map_threads(follow, parts, progress, "Flooding the basins")
    return labels, len(minima)


def _measure(
    labels: np.ndarray, height: np.ndarray, n: int, parts: list[slice], progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three tables that ``pool`` takes."""

    def added_up(values: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One value for each border, in order. Area and summed height form a complex number."""
        table = sparse.coo_array((values, ends), shape=(n + 1, n + 1)).tocsr().tocoo()
        return table.data, np.array(table.coords, np.intc)

    def measure(rows: slice) -> tuple[np.ndarray, ...]:
        sums, faces = _basins.measure(labels, height, n, rows.start, rows.stop)
        met, ends = np.flatnonzero(sums[:, 0]), np.array(np.divmod(faces[:, 0], 2**32), np.intc)
        return met, sums[met], *added_up(faces[:, 1] + 1j * faces[:, 2], ends)

    measured = map_threads(measure, parts, progress, "Pooling the basins")
    basins = np.zeros((n + 1, 2))
    for met, sums, *_ in measured:
        basins[met] += sums
    values, ends = (np.hstack([part[column] for part in measured]) for column in (2, 3))
    del measured
    values, ends = added_up(values, ends)
    return basins / (1, _TOP), ends.T.copy(), values.view(float).reshape(-1, 2) / (1, _TOP)
