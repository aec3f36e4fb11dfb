"""Labels that cover another part of the world than their image does."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from .lazy import FIRST_RESERVED, Box, LazyArray, box_shape
from .units import in_nanometres
from .volume import Volume


class WithoutReserved(LazyArray):
    """64-bit labels with 0 in place of the reserved ids."""

    def __init__(self, labels: Any) -> None:
        self.labels, self.shape, self.dtype = labels, tuple(labels.shape), np.dtype(np.uint64)

    def read(self, box: Box) -> np.ndarray:
        ids = np.asarray(self.labels[box])
        return np.where(ids >= np.uint64(FIRST_RESERVED), np.uint64(0), ids)


class Shifted(LazyArray):
    """An array whose first voxel is at ``shift`` in one of ``shape``, which is 0 elsewhere."""

    def __init__(self, part: Any, shift: list[int], shape: tuple[int, ...]) -> None:
        self.part, self.shift, self.shape, self.dtype = part, shift, shape, np.dtype(part.dtype)

    def shared(self, box: Box) -> Box:
        """The voxels of ``box`` that the part covers; an axis has length 0 if there are none."""
        spans = []
        for span, start, length in zip(box, self.shift, self.part.shape, strict=True):
            low = max(span.start, start)
            spans.append(slice(low, max(low, min(span.stop, start + length))))
        return tuple(spans)

    def read(self, box: Box) -> np.ndarray:
        values, shared = np.zeros(box_shape(box), self.dtype), self.shared(box)
        if all(box_shape(shared)):
            inside = _minus(shared, [span.start for span in box])
            values[inside] = self.part[_minus(shared, self.shift)]
        return values


def _minus(box: Box, starts: list[int]) -> Box:
    return tuple(slice(s.start - n, s.stop - n) for s, n in zip(box, starts, strict=True))


def lies_elsewhere(volume: Volume, image: Volume) -> bool:
    """Whether both state an origin, and the two are more than half a voxel apart."""
    shift = np.subtract(volume.offset or (0, 0, 0), image.offset or (0, 0, 0))[-image.ndim :]
    return volume.states_origin and image.states_origin and bool(np.abs(shift).max() > 0.51)


def place_on(labels: Volume, image: Volume) -> Volume:
    """``labels`` on the grid of ``image``, if both have a place in the world; else unchanged."""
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
    data = Shifted(labels.data, shift[-image.ndim :], grid)
    share = prod(box_shape(data.shared(tuple(slice(0, n) for n in grid)))) / prod(grid)
    if not share:
        raise InputError(
            f"By its origin {labels.origin}, {labels.name} lies wholly outside the image, whose "
            f"origin is {image.origin or 0}. Name labels of this part."
        )
    note = f"{labels.name} was placed by its origin, and covers {100 * share:.3g}% of the image."
    # No name opens these voxels again, so there is no source.
    return replace(labels, data=data, source=None, offset=image.offset, notes=(*labels.notes, note))


def _same_voxels(labels: Volume, image: Volume) -> bool:
    if labels.voxel_size is None or image.voxel_size is None:
        return True
    if (labels.unit is None) != (image.unit is None):  # Overruled: only the ratios are comparable.
        ratios = np.divide(labels.voxel_size, image.voxel_size)
        return bool(np.allclose(ratios, ratios[0], rtol=1e-3))
    own, other = (np.multiply(v.voxel_size or 1, in_nanometres(v.unit)) for v in (labels, image))
    return bool(np.allclose(own, other, rtol=1e-4, atol=0))
