"""Placing labels on an image by their origin, when the two cover different regions."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from .lazy import Box, ComputedArray, box_shape, intersect, within
from .units import in_nanometres
from .volume import Volume


def _read_shifted(labels: Any, covered: Box, box: Box) -> np.ndarray:
    """A box of a volume that has ``labels`` in the box ``covered``, and 0 elsewhere."""
    values, shared = np.zeros(box_shape(box), labels.dtype), intersect(box, covered)
    if all(box_shape(shared)):
        values[within(shared, box)] = labels[within(shared, covered)]
    return values


def lies_elsewhere(volume: Volume, image: Volume) -> bool:
    """Whether both state an origin, and the two are more than half a voxel apart."""
    shift = np.subtract(volume.offset or (0, 0, 0), image.offset or (0, 0, 0))[-image.ndim :]
    return volume.states_origin and image.states_origin and bool(np.abs(shift).max() > 0.51)


def place_on(labels: Volume, image: Volume) -> Volume:
    """``labels`` on the grid of ``image``, if the origins of both are known; else unchanged."""
    if labels.offset is None or (image.offset is None and image.source is None):
        return labels
    exact = np.subtract(labels.offset, image.offset or 0)
    shift = np.rint(exact).astype(int).tolist()
    if labels.grid == image.grid and not lies_elsewhere(labels, image):
        return labels
    if labels.ndim != image.ndim:
        return labels
    if not _same_voxels(labels, image) or np.abs(exact - shift).max() > 0.01:
        raise InputError(
            f"The voxels of {labels.name} (size {labels.voxel_size}, origin "
            f"{labels.origin}) do not fall on those of the image (size {image.voxel_size}, origin "
            f"{image.origin}). Name the scale that matches, or resample it."
        )
    grid = image.grid[-image.ndim :]
    covered = tuple(slice(a, a + n) for a, n in zip(shift, labels.grid, strict=True))[-image.ndim :]
    data = ComputedArray(grid, labels.dtype, partial(_read_shifted, labels.data, covered))
    share = prod(box_shape(intersect(covered, tuple(slice(0, n) for n in grid)))) / prod(grid)
    if not share:
        raise InputError(
            f"By its origin {labels.origin}, {labels.name} lies wholly outside the image, whose "
            f"origin is {image.origin or 0}. Name labels of this part."
        )
    note = f"{labels.name} was placed by its origin, and covers {100 * share:.3g}% of the image."
    # Opening the file again would not give the placed voxels, so the result has no source.
    return replace(labels, data=data, source=None, offset=image.offset, notes=(*labels.notes, note))


def _same_voxels(labels: Volume, image: Volume) -> bool:
    if labels.voxel_size is None or image.voxel_size is None:
        return True
    if (labels.unit is None) != (image.unit is None):  # With one unit, only ratios can be compared.
        ratios = np.divide(labels.voxel_size, image.voxel_size)
        return bool(np.allclose(ratios, ratios[0], rtol=1e-3))
    own, other = (np.multiply(v.voxel_size or 1, in_nanometres(v.unit)) for v in (labels, image))
    return bool(np.allclose(own, other, rtol=1e-4, atol=0))
