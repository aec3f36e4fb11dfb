"""The steps from voxels to channels and superpixels, for a block or a whole volume alike."""

from typing import NamedTuple

import numpy as np

from .._work import Progress, silent
from ..io import probabilities_to_uint8, to_uint8
from ..pixels import make_channels
from ..superpixels import make_superpixels
from .recipe import Recipe


class Ranges(NamedTuple):
    """How one pair of inputs comes to 8 bits. They belong to the inputs, not to the recipe."""

    image: tuple[tuple[float, float], ...]  #: (low, high) of each channel used
    probabilities: float = 255.0  #: the value that stands for certainty


def block_image(recipe: Recipe, ranges: Ranges, raw: np.ndarray) -> np.ndarray:
    """The uint8 image (z, y, x) of raw voxels (z, y, x, c)."""
    if recipe.image_channel is not None:
        return to_uint8(raw[..., recipe.image_channel], ranges.image[0])
    total = np.zeros(raw.shape[:-1], np.uint32)
    for channel, limits in enumerate(ranges.image):
        total += to_uint8(raw[..., channel], limits)
    return (total // len(ranges.image)).astype(np.uint8)


def block_probabilities(ranges: Ranges, raw: np.ndarray) -> np.ndarray:
    """Given probabilities (z, y, x, c) as uint8."""
    return probabilities_to_uint8(raw, ranges.probabilities)


def membrane_probability(recipe: Recipe, probabilities: np.ndarray) -> np.ndarray:
    """The one uint8 map that is high on membranes, from uint8 probabilities (..., c)."""
    membrane = np.ascontiguousarray(probabilities[..., recipe.membrane_channel])
    return ~membrane if recipe.invert else membrane


def block_channels(
    recipe: Recipe,
    image: np.ndarray,
    probabilities: np.ndarray | None,
    progress: Progress = silent,
) -> dict[str, np.ndarray]:
    """The channels that the graph measures, from a uint8 image and uint8 probabilities."""
    membrane = mito = None
    extra = []
    if probabilities is not None:
        membrane = membrane_probability(recipe, probabilities)
        extra = [probabilities[..., channel] for channel in recipe.extra_channels]
        if recipe.mito_channel is not None:
            mito = probabilities[..., recipe.mito_channel]
    return make_channels(
        image,
        membrane=membrane,
        mito=mito,
        extra=extra,
        voxel_size=recipe.voxel_size,
        per_slice=recipe.per_slice,
        membranes=recipe.membranes,
        progress=progress,
    )


def block_superpixels(
    recipe: Recipe,
    image: np.ndarray,
    membrane: np.ndarray | None,
    mask: np.ndarray | None = None,
    progress: Progress = silent,
) -> np.ndarray:
    """Dense labels of a block. ``membrane`` counts only if the recipe has probabilities."""
    return make_superpixels(
        image,
        membrane if recipe.probability_channels else None,
        recipe.superpixels,
        voxel_size=recipe.voxel_size,
        mask=mask,
        membranes=recipe.membranes,
        progress=progress,
    )
