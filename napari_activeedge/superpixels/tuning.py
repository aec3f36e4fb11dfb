"""The watershed's two constants, chosen from the image's own noise and membrane contrast."""

from collections.abc import Sequence

import numpy as np

from ..pixels.filters import filter_spacing
from .making import default_size
from .settings import SIZE_RANGE
from .watershed import RIDGE, flood, height_map

#: The greatest side of the mean superpixel, in a slice and in a volume.
_SIDES = {True: 24, False: 16}


def choose_ridge(purity: float, per_slice: bool) -> float:
    """How far to raise thin lines, given how purely they are of the membranes' polarity.

    Among organelles and dark cytoplasm, a membrane shows only as a line. Where nearly every line is
    a wall, the image is a membrane map already, and raising its ridges only moves them aside.
    """
    ridge = 2 * RIDGE * float(np.clip((0.42 - abs(purity)) / 0.2, 0, 1))
    return round(min(ridge, RIDGE) if per_slice else ridge, 1)


def choose_size(
    windows: Sequence[tuple[np.ndarray, np.ndarray]],
    voxel_size: Sequence[float] | None,
    per_slice: bool,
    ridge: float,
) -> float:
    """The size setting for windows of (uint8 image with bright membranes, tissue).

    A border's strength grows with the square of its contrast, so the usual size merges across faint
    walls. The size is lowered until superpixels are as dense as in electron microscopy, where
    noise and texture start to divide the cells.
    """
    spacing, usual = filter_spacing(voxel_size, per_slice), default_size(per_slice)
    volume = np.prod(spacing[per_slice:]) / _SIDES[per_slice] ** (3 - per_slice)
    sizes = []
    for image, tissue in windows:
        height = height_map(image, spacing, raw=True, ridge=ridge, mask=tissue)
        count = int(np.count_nonzero(tissue) * volume)
        sizes += [flood(height, usual, count)[1]] if count > 1 else []
    size = np.clip(np.median(sizes), SIZE_RANGE[0], usual) if sizes else usual
    return max(round(float(size), 1), SIZE_RANGE[0])
