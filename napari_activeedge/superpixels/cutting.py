"""Cutting one superpixel along the membrane between strokes."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..pixels.filters import filter_spacing
from .watershed import height_map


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
    from scipy import ndimage
    from skimage.segmentation import watershed

    if not (mask.ndim == 3 and mask.shape == membrane.shape == seeds.shape):
        raise InputError("The superpixel, the membrane and the strokes must have one 3-D shape.")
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
