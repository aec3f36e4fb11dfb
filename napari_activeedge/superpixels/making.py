"""Superpixels of a volume, by either method, and the watershed's constants for an image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._work import Progress, map_threads, silent
from ..io import dense_labels
from ..pixels.filters import filter_spacing
from .settings import SIZE_RANGE, SuperpixelSettings
from .watershed import RIDGE, flood, height_map

#: Sections this many times thicker than a pixel is wide are taken one by one.
THICK = 3.0
#: The greatest side of the mean superpixel, in a slice and in a volume.
_SIDES = {True: 24, False: 16}


def is_thick(voxel_size: Sequence[float] | None) -> bool:
    """Whether a (z, y, x) voxel size is that of thick sections."""
    return voxel_size is not None and voxel_size[0] >= THICK * max(voxel_size[-2:])


def default_size(per_slice: bool) -> float:
    """The watershed's size unless one is given. A 3-D basin has more sides to leak through."""
    return 16.0 if per_slice else 6.0


def fit_superpixels(
    image: np.ndarray,
    membrane: np.ndarray | None = None,
    settings: SuperpixelSettings = SuperpixelSettings(),  # noqa: B008 - frozen
    voxel_size: Sequence[float] | None = None,
    mask: np.ndarray | None = None,
    membranes: str = "dark",
    progress: Progress = silent,
    ridge: float = RIDGE,
) -> tuple[np.ndarray, SuperpixelSettings]:
    """Dense labels of a uint8 image (z, y, x), and settings that give that size in any image.

    ``membrane`` is a uint8 probability. Without it the watershed runs on the image, whose
    ``membranes`` are ``"dark"`` or ``"bright"``. The labels are 0 where ``mask`` is 0.
    """
    if settings.method == "salient":
        from .salient import salient_superpixels

        dark = image if membranes == "dark" else ~image
        labels = salient_superpixels(dark, settings.count, settings.similarity, progress)
        return labels if mask is None else dense_labels(labels * (mask != 0))[0], settings

    flat = _is_flat(settings, voxel_size) or len(image) == 1
    raw = membrane is None
    if membrane is None:
        membrane = ~image if membranes == "dark" else image
    spacing = filter_spacing(voxel_size, flat)
    height = height_map(membrane, spacing, raw=raw, ridge=ridge, mask=mask, progress=progress)
    del membrane
    make = _flood_slices if flat and len(image) > 1 else flood
    labels, size = make(height, settings.size or default_size(flat), settings.count, progress)
    return labels, replace(settings, size=float(np.clip(size, *SIZE_RANGE)), count=None)


def superpixel_reach(
    settings: SuperpixelSettings, voxel_size: Sequence[float] | None
) -> tuple[int, ...]:
    """The halo (z, y, x) with which a block's superpixels agree with the whole volume's."""
    flat = _is_flat(settings, voxel_size)
    reach = 16 + 2 * (settings.size or default_size(flat))
    return tuple(int(np.ceil(reach / step)) for step in filter_spacing(voxel_size, flat))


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
    return round(float(np.clip(np.median(sizes), SIZE_RANGE[0], usual)), 1) if sizes else usual


def _is_flat(settings: SuperpixelSettings, voxel_size: Sequence[float] | None) -> bool:
    asked = settings.method == "salient" or settings.per_slice
    return is_thick(voxel_size) if asked is None else asked


def _flood_slices(
    height: np.ndarray, size: float, count: int | None, progress: Progress
) -> tuple[np.ndarray, float]:
    labels = np.empty(height.shape, np.uint32)

    def flood_slice(z: int) -> float:
        labels[z : z + 1], reached = flood(height[z : z + 1], size, count)
        return reached

    sizes = map_threads(flood_slice, range(len(height)), progress, "Making superpixels")
    before = 0
    for plane in labels:
        made = int(plane.max())
        np.add(plane, np.uint32(before), out=plane, where=plane > 0)
        before += made
    return labels, float(np.median(sizes))
