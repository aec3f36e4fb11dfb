"""Gaussian filters that shrink a block by their reach, instead of padding it.

Each pass returns only the voxels whose whole neighbourhood was given. A block therefore equals
the same part of the whole volume bit for bit, and one slice of a volume costs little more than
a 2-D image.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from . import _filters

#: Distance between voxels along z, y and x, the finest being 1. An axis that is infinitely
#: coarse (z, when slices are taken one by one) is not filtered.
Spacing = tuple[float, ...]
#: The spacing of square pixels in slices that are taken one by one.
FLAT = (math.inf, 1.0, 1.0)


def filter_spacing(voxel_size: Sequence[float] | None, flat: bool) -> Spacing:
    """The spacing for a voxel size given as (z, y, x) or (y, x); ``flat`` ignores z."""
    sizes = [1.0, 1.0, 1.0] if voxel_size is None else [float(size) for size in voxel_size]
    if flat or len(sizes) == 2:
        sizes = [math.inf, *sizes[-2:]]
    return tuple(size / min(sizes) for size in sizes)


def filtered_axes(spacing: Spacing) -> list[int]:
    """The axes along which filters look."""
    return [axis for axis, step in enumerate(spacing) if math.isfinite(step)]


def reach(sigma: float, spacing: Spacing, derivatives: int = 0) -> tuple[int, ...]:
    """The voxels that smoothing and then so many finite differences remove from each side."""
    return tuple(
        int(2.5 * sigma / step + 0.5) + derivatives if math.isfinite(step) else 0
        for step in spacing
    )


def centre(
    block: np.ndarray, shape: Sequence[int], margin: Sequence[int] = (0, 0, 0)
) -> np.ndarray:
    """The middle ``shape`` voxels of ``block``, and ``margin`` more on each side."""
    cuts = (
        (have - want) // 2 - more
        for have, want, more in zip(block.shape, shape, margin, strict=True)
    )
    return block[tuple(slice(cut, have - cut) for cut, have in zip(cuts, block.shape, strict=True))]


def smooth(block: np.ndarray, sigma: float, spacing: Spacing) -> np.ndarray:
    """Gaussian smoothing; the result is smaller by ``reach`` on each side."""
    block = np.ascontiguousarray(block, np.float32)
    for axis, radius in enumerate(reach(sigma, spacing)):
        if radius == 0:
            continue
        half = np.exp(-0.5 * (np.arange(radius + 1) * spacing[axis] / sigma) ** 2)
        half /= 2 * half.sum() - half[0]
        shape = list(block.shape)
        shape[axis] -= 2 * radius
        out = np.empty(shape, np.float32)
        rows, step = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        _filters.convolve(
            block.reshape(rows, -1), half.astype(np.float32), step, out.reshape(rows, -1)
        )
        block = out
    return block


def gradient(block: np.ndarray, spacing: Spacing) -> list[np.ndarray]:
    """Central differences along each filtered axis; the result loses one voxel on each side."""
    inner, slopes = _inner(spacing), []
    for axis in filtered_axes(spacing):
        ahead, behind = ((*inner[:axis], end, *inner[axis + 1 :]) for end in np.s_[2:, :-2])
        slopes.append((block[ahead] - block[behind]) * (0.5 / spacing[axis]))
    return slopes


def _inner(spacing: Spacing) -> tuple[slice, ...]:
    return tuple(slice(1, -1) if math.isfinite(step) else slice(None) for step in spacing)


def hessian(block: np.ndarray, spacing: Spacing) -> list[np.ndarray]:
    """Second differences, the diagonal first; the result loses one voxel on each side."""
    block, axes = np.ascontiguousarray(block, np.float32), filtered_axes(spacing)
    pairs = [(a, a) for a in axes] + list(combinations(axes, 2))
    out = np.empty((len(pairs), *block[_inner(spacing)].shape), np.float32)
    for (a, b), part in zip(pairs, out, strict=True):
        factor = (1 if a == b else 0.25) / (spacing[a] * spacing[b])
        _filters.second_difference(block, a, b, factor, part)
    return list(out)


def eigenvalues(tensor: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Eigenvalues, largest first, of symmetric matrices whose parts are ordered as ``hessian``."""
    if len(tensor) == 3:
        yy, xx, yx = tensor
        mean, spread = (yy + xx) / 2, np.sqrt(np.square((yy - xx) / 2) + np.square(yx))
        return [mean + spread, mean - spread]
    out = np.empty((3, *tensor[0].shape), np.float32)
    _filters.eigenvalues([part.ravel() for part in tensor], out.reshape(3, -1))
    return list(out)
