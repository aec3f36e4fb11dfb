"""Cutting superpixels: between strokes, at the likeliest membrane, or along given bodies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..io import dense_labels
from ..pixels.filters import filter_spacing
from ..pixels.tiles import neighbours
from .watershed import height_map

#: The superpixel is flooded from the lowest pixel of each cell of a grid with so many a side.
_GRID = 8
_SMOOTHING = 1.0
#: A side with less of the superpixel than this counts for less: slivers are not worth a cut.
_FULL_SHARE = 0.25


def cut_superpixel(
    mask: np.ndarray,
    membrane: np.ndarray,
    seeds: np.ndarray,
    *,
    voxel_size: Sequence[float] | None = None,
) -> np.ndarray:
    """Share the voxels of ``mask`` among strokes, by a seeded watershed on ``membrane``.

    All three are (z, y, x) crops. ``seeds`` is 0 where nothing is painted; strokes outside the
    mask are ignored. Returns uint32 with a stroke's value in each voxel of the mask, else 0.
    """
    from skimage.segmentation import watershed

    inside = mask != 0
    markers = np.where(inside, seeds, 0).astype(np.int32)
    if len(np.unique(markers[markers != 0])) < 2:
        raise InputError("Paint a stroke on each side of the cut, both inside the superpixel.")
    spacing = filter_spacing(voxel_size, flat=len(mask) == 1)
    parts = watershed(height_map(membrane, spacing, raw=False), markers, mask=inside)
    unreached = inside & (parts == 0)
    if unreached.any():  # pieces that touch no stroke go to the nearest part
        nearest = ndimage.distance_transform_edt(parts == 0, None, False, return_indices=True)
        parts[unreached] = parts[tuple(nearest[:, unreached])]
    return parts.astype(np.uint32)


class InnerMembrane(NamedTuple):
    """A proposed cut: ``seeds`` are 1 and 2 within its sides. ``contrast`` is its strength."""

    seeds: np.ndarray
    contrast: float


def find_inner_membrane(mask: np.ndarray, membrane: np.ndarray) -> InnerMembrane | None:
    """Divide a 2-D ``mask`` where ``membrane`` stands out most from both sides, if it is not tiny.

    Small basins are merged across their lowest boundaries. Each region that arises on the way is
    a candidate for one side.
    """
    from skimage.segmentation import watershed

    height = ndimage.gaussian_filter(membrane.astype(np.float32), _SMOOTHING)
    rows, columns = np.indices(mask.shape)
    cells = (rows * _GRID // mask.shape[0] * _GRID + columns * _GRID // mask.shape[1] + 1) * mask
    if len(names := np.unique(cells[mask])) < 2:
        return None
    lowest = np.array(ndimage.minimum_position(height, cells, names))
    # Flooding from a slope would draw streaks, so local minima are preferred.
    is_pit = height == ndimage.minimum_filter(np.where(mask, height, np.inf), 3)
    if (pits := is_pit[tuple(lowest.T)]).sum() >= 2:
        lowest = lowest[pits]
    markers, count = np.zeros(mask.shape, np.int32), len(lowest)
    markers[tuple(lowest.T)] = np.arange(1, count + 1)
    basins = watershed(height, markers, mask=mask) - 1
    inside = basins >= 0
    sizes, levels = np.bincount(basins[inside]), np.bincount(basins[inside], height[inside])
    lengths, heights = _boundaries(basins, height, count)

    def contrast(side: np.ndarray) -> float:
        across = np.ix_(side, ~side)
        length = lengths[across].sum()
        ridge = heights[across].sum() / length if length else height.max()
        floor = max(levels[part].sum() / sizes[part].sum() for part in (side, ~side))
        share = min(sizes[side].sum(), sizes[~side].sum()) / sizes.sum()
        return float((ridge - floor) * min(share / _FULL_SHARE, 1) ** np.sign(ridge - floor))

    best = max(_regions(lengths, heights), key=contrast)
    seeds = np.zeros(mask.shape, np.uint8)
    for number, side in enumerate((best, ~best), 1):
        pixels = inside & side[basins]
        seeds[pixels & (height <= np.median(height[pixels]))] = number
    return InnerMembrane(seeds, contrast(best))


def _boundaries(
    basins: np.ndarray, height: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each two basins, the length of their boundary and the sum of its heights."""
    lengths, heights = np.zeros((2, count, count))
    for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        one, other = basins[here], basins[there]
        meet = (one != other) & (one >= 0) & (other >= 0)
        np.add.at(lengths, (one[meet], other[meet]), 1)
        np.add.at(heights, (one[meet], other[meet]), np.maximum(height[here], height[there])[meet])
    return lengths + lengths.T, heights + heights.T


def _regions(lengths: np.ndarray, heights: np.ndarray) -> list[np.ndarray]:
    """Each basin, and each region that merging makes until two are left, as masks of basins."""
    members = np.eye(len(lengths), dtype=bool)
    regions = list(members)
    while len(members) > 2:
        length, total = (members @ table @ members.T for table in (lengths, heights))
        means = np.divide(total, length, out=np.full_like(total, np.inf), where=length > 0)
        np.fill_diagonal(means, np.inf)
        if not np.isfinite(means.min()):
            break
        pair = list(np.unravel_index(means.argmin(), means.shape))
        regions.append(members[pair[0]] | members[pair[1]])
        members = np.vstack([np.delete(members, pair, axis=0), regions[-1]])
    return regions


def interiors(bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Where a watershed may run: the bodies, less a line wherever two of them meet."""
    inside = bodies != 0
    for before, after in neighbours(per_slice):
        inside[before] &= (bodies[before] == bodies[after]) | (bodies[after] == 0)
    return inside


def fill_bodies(labels: np.ndarray, bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Grow superpixels over the lines that `interiors` left out, each within its own body."""
    for _ in range(2):
        for before, after in neighbours(per_slice):
            alike = bodies[before] == bodies[after]
            for bare, source in ((after, before), (before, after)):
                np.copyto(labels[bare], labels[source], where=alike & (labels[bare] == 0))
    return cut_by_bodies(labels + np.uint32(1), bodies, per_slice)


def cut_by_bodies(labels: np.ndarray, bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Dense labels of the pieces that dense ``labels`` and the bodies have in common."""
    pieces = dense_labels(bodies, per_slice=per_slice, restarts=False)[0]
    both = (labels.astype(np.uint64) << 32 | pieces) * (pieces > 0)
    return dense_labels(both, per_slice=per_slice, restarts=False)[0]
