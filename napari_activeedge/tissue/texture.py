"""Where a section shows tissue, and where only noise, as in resin or the lumen of a vessel."""

from functools import reduce

import numpy as np
from scipy import ndimage

from .appearance import band, blurred

_PLAIN = 0.45  # the most `relative_detail` of an empty area
_NARROWEST = 5  # pixels of the binned section: the side of the smallest empty area


def binned(plane: np.ndarray, side: int) -> np.ndarray:
    """The float32 means of squares of pixels. Pixels beyond the last square are left out."""
    height, width = (length // side * side for length in plane.shape)
    rows = plane[:height, :width].reshape(-1, side, width).sum(axis=1, dtype=np.float32)
    return reduce(np.add, (rows[:, start::side] for start in range(side))) / side**2


def enlarged(plane: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat the pixels of a `binned` plane, to fill ``shape``."""
    cells = (
        np.minimum(np.arange(n) // side, m - 1) for n, m in zip(shape, plane.shape, strict=True)
    )
    return plane[np.ix_(*cells)]


def filled(plane: np.ndarray) -> np.ndarray:
    """A plane with its mean in place of NaN."""
    unknown = np.isnan(plane)
    if not unknown.any():
        return plane
    return np.where(unknown, np.float32(0) if unknown.all() else plane[~unknown].mean(), plane)


def relative_detail(half: np.ndarray) -> np.ndarray:
    """How much detail a section has around each pixel, as a share of its upper quartile.

    The section is `binned` by 2, which leaves less noise. NaN is not tissue, and stays NaN.
    """
    detail = blurred(abs(band(filled(half), 0.8, 1.4)), 1.5)
    detail[np.isnan(half)] = np.nan
    some = detail[::3, ::3][~np.isnan(half[::3, ::3])]
    return detail / (np.quantile(some, 0.75) + np.float32(1e-30)) if len(some) else detail


def empty_areas(detail: np.ndarray) -> np.ndarray:
    """The areas in which the `relative_detail` is low."""
    return ndimage.grey_opening(detail < _PLAIN, _NARROWEST)
