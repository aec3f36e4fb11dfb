"""Sampling a few places in the inputs, and judging given probabilities from the samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._work import Progress
from ..pixels.tiles import Box, whole
from ..tissue.appearance import SampledPlane, band, box_at, scattered_boxes
from .conversion import Conversion
from .inputs import Inputs
from .recipe import Recipe

_WINDOW = (6, 160, 160)
_PLACES = (0.25, 0.5, 0.75)
_PLANES, _PLANE_SIDE = 24, 192
_COLUMN = (16, 1024, 1024)


class Windows(NamedTuple):
    """Small boxes of the inputs' own grid, with the image in them as (window, z, y, x)."""

    boxes: list[Box]
    image: np.ndarray
    tissue: np.ndarray


def sample_windows(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, shape: tuple[int, ...] = _WINDOW
) -> Windows:
    """Windows along the diagonal of the tissue."""
    region = _tissue_box(conversion)
    boxes = [box_at(region, shape, (place,) * 3) for place in _PLACES]
    read = [_read(recipe, conversion, inputs, box, bridge=True) for box in boxes]
    images, tissue = map(np.stack, zip(*read, strict=True))
    return Windows(boxes, images, tissue | (conversion.survey is None))


def sample_planes(
    recipe: Recipe,
    conversion: Conversion,
    inputs: Inputs,
    count: int = _PLANES,
    side: int = _PLANE_SIDE,
) -> list[SampledPlane]:
    """Parts of sections that are scattered over the tissue, at the scale that is worked on."""
    resampling, planes = conversion.resampling, []
    region = resampling.back.source_box(_tissue_box(conversion))
    for box in scattered_boxes(region, count, side):
        image, tissue = _read(recipe, conversion, inputs, resampling.source_box(box))
        planes.append(SampledPlane(resampling.smooth(image, box), resampling.nearest(tissue, box)))
    return planes


def column_of_sections(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, progress: Progress
) -> Iterator[SampledPlane]:
    """The same window of every section, from the middle of the tissue."""
    window = box_at(_tissue_box(conversion), _COLUMN, (0.5,) * 3)[1:]
    depth = inputs.image.grid[0]
    for start in range(0, depth, _COLUMN[0]):
        progress("Comparing the sections", start, depth)
        box = (slice(start, min(start + _COLUMN[0], depth)), *window)
        image, tissue = _read(recipe, conversion, inputs, box)
        yield from map(SampledPlane, image[:, None], tissue[:, None])


def ridge_agreement(bright: np.ndarray, maps: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Each channel's correlation with the thin bright lines of an image; 0 where it is blank."""
    rows = np.concatenate([band(bright, 1.0, 4.0)[..., None], maps], -1)[tissue][::3]
    rows = rows.astype(np.float64) - rows.sum(axis=0, dtype=np.float64) / max(len(rows), 1)
    rows /= np.maximum(np.sqrt(np.square(rows).sum(axis=0)), 1e-3)
    return rows[:, 0] @ rows[:, 1:]


def is_inverted(membrane: np.ndarray, agreement: float) -> bool | None:
    """Whether a uint8 map is low on membranes; None if the evidence is weak or divided.

    Membranes take less room than the cells, and they lie on the image's ridges.
    """
    high = np.mean(membrane > 127) if membrane.size else 0.5
    votes = np.clip((high - 0.5) / 0.2, -1, 1) - np.clip(agreement / 0.15, -1.5, 1.5)
    return None if abs(votes) < 0.25 else bool(votes > 0)


def _read(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, box: Box, bridge: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    image, inside, _ = conversion.corrected(recipe, inputs.crop(box), box, bridge=bridge)
    return image, np.ones(image.shape, bool) if inside is None else inside


def _tissue_box(conversion: Conversion) -> Box:
    survey, shape = conversion.survey, conversion.resampling.source
    if survey is None or not survey.share.any():
        return whole(shape)
    sides = np.array([1, *survey.sides])
    start, stop = np.array([(0, shape[0]), *((part.start, part.stop) for part in survey.area)]).T
    patches = start + np.argwhere(survey.share >= survey.share.max() / 4) * sides
    low, high = patches.min(axis=0), np.minimum(patches.max(axis=0) + sides, stop)
    return tuple(map(slice, low.tolist(), high.tolist()))
