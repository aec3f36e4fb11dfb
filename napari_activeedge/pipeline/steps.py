"""The steps from voxels to channels and superpixels, for a block or a whole volume alike."""

import numpy as np

from .._work import Progress, silent
from ..pixels import make_channels
from ..pixels.tiles import Box
from ..superpixels import SuperpixelSettings, fill_bodies, fit_superpixels, interiors
from .conversion import Block
from .recipe import Recipe


def predict(
    recipe: Recipe, image: np.ndarray, box: Box | None = None, progress: Progress = silent
) -> np.ndarray:
    """The probabilities that the recipe's predictor makes, shown the image its own way up."""
    assert recipe.predictor is not None
    upright = image if recipe.membranes == recipe.predictor_membranes else ~image
    return recipe.predictor.predict(upright, box, progress)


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
    recipe: Recipe, block: Block, progress: Progress = silent
) -> tuple[np.ndarray, SuperpixelSettings]:
    """Dense labels of a block, and settings that make superpixels of that size in any image."""
    maps, inside, bodies = block.probabilities, block.inside, block.segmentation
    membrane = None if maps is None else membrane_probability(recipe, maps)
    if bodies is not None:
        bodies = bodies if inside is None else bodies * inside
        inside = interiors(bodies, bool(recipe.superpixels.per_slice))
    labels, settings = fit_superpixels(
        block.image,
        membrane,
        recipe.superpixels,
        recipe.voxel_size,
        inside,
        recipe.membranes,
        progress,
        recipe.ridge,
    )
    if bodies is not None:
        labels = fill_bodies(labels, bodies, bool(recipe.superpixels.per_slice))
    return labels, settings
