"""The likeliest membrane within one superpixel, for a cut that the user need not draw."""

from typing import NamedTuple

import numpy as np

#: The superpixel is flooded from the lowest pixel of each cell of a grid with so many a side.
_GRID = 8
_SMOOTHING = 1.0
#: A side with less of the superpixel than this counts for less: slivers are not worth a cut.
_FULL_SHARE = 0.25


class InnerMembrane(NamedTuple):
    """``seeds`` are 1 and 2 within the two sides, else 0. ``contrast`` is how clear it is."""

    seeds: np.ndarray
    contrast: float


def find_inner_membrane(mask: np.ndarray, membrane: np.ndarray) -> InnerMembrane | None:
    """Part a 2-D ``mask`` where ``membrane`` stands out most from both sides. None if too small.

    Small basins are merged across their lowest boundaries. Each region that arises on the way is
    a candidate for one side.
    """
    from scipy import ndimage
    from skimage.segmentation import watershed

    height = ndimage.gaussian_filter(membrane.astype(np.float32), _SMOOTHING)
    rows, columns = np.indices(mask.shape)
    cells = (rows * _GRID // mask.shape[0] * _GRID + columns * _GRID // mask.shape[1] + 1) * mask
    if len(names := np.unique(cells[mask])) < 2:
        return None
    lowest = np.array(ndimage.minimum_position(height, cells, names))
    # Flooding from a slope would draw streaks, so that is the last resort.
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
