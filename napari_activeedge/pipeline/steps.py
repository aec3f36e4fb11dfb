"""The steps from voxels to channels and superpixels, for a block or a whole volume alike."""

from typing import Any, NamedTuple

import numpy as np

from .._work import Progress, map_threads, silent
from ..network.pretrained import Pretrained
from ..pixels import make_channels
from ..pixels.tiles import Box, grow, within
from ..superpixels import SuperpixelSettings, fill_bodies, fit_superpixels, interiors
from ..superpixels.myelin import with_myelin_hollowed
from .conversion import Block
from .recipe import Recipe


class Voxels(NamedTuple):
    """The volumes that a graph is measured on."""

    image: Any
    probabilities: Any


def predict(
    recipe: Recipe, image: np.ndarray, box: Box | None = None, progress: Progress = silent
) -> np.ndarray:
    """The probabilities that the recipe's predictor makes."""
    assert recipe.predictor is not None
    return recipe.predictor.predict(upright(recipe, image), box, progress)


def predict_quickly(
    recipe: Recipe, image: np.ndarray, box: Box, axis: int, progress: Progress
) -> np.ndarray:
    """`predict` for a preview of a few planes across ``axis``: the network sees only those."""
    if isinstance(recipe.predictor, Pretrained):
        return recipe.predictor.predict(upright(recipe, image), box, progress, along=axis)
    return predict(recipe, image, box, progress)


def upright(recipe: Recipe, image: np.ndarray) -> np.ndarray:
    """The image with its membranes dark or bright, as the recipe's predictor expects them."""
    return image if recipe.membranes == recipe.predictor_membranes else ~image


def membrane_probability(recipe: Recipe, probabilities: np.ndarray) -> np.ndarray:
    """The one uint8 map that is high on membranes, from uint8 probabilities (..., c)."""
    membrane = np.ascontiguousarray(probabilities[..., recipe.membrane_channel])
    return ~membrane if recipe.invert else membrane


def membrane_within(recipe: Recipe, voxels: Voxels, box: Box) -> np.ndarray:
    """The membrane channel alone, which needs no filter if there are probabilities."""
    if voxels.probabilities is None:
        return channels_within(recipe, voxels, box)["membrane"]
    return membrane_probability(recipe, voxels.probabilities[box])


def channels_within(
    recipe: Recipe, voxels: Voxels, box: Box, progress: Progress = silent
) -> dict[str, np.ndarray]:
    """The channels that the graph measures, in a box of a uint8 image and uint8 probabilities."""
    outer = grow(box, recipe.map_halo, voxels.image.shape)
    membrane = mito = None
    extra = []
    if voxels.probabilities is not None:
        probabilities = voxels.probabilities[outer]
        membrane = membrane_probability(recipe, probabilities)
        extra = [probabilities[..., channel] for channel in recipe.extra_channels]
        if recipe.mito_channel is not None:
            mito = probabilities[..., recipe.mito_channel]
    channels = make_channels(
        voxels.image[outer],
        membrane=membrane,
        mito=mito,
        extra=extra,
        smoothed_too=not recipe.pretrained,
        with_relief="relief" in recipe.channels,
        voxel_size=recipe.voxel_size,
        per_slice=recipe.per_slice,
        membranes=recipe.membranes,
        progress=progress,
    )
    return {name: channel[within(box, outer)] for name, channel in channels.items()}


def block_superpixels(
    recipe: Recipe, block: Block, progress: Progress = silent
) -> tuple[np.ndarray, SuperpixelSettings]:
    """Dense labels of a block, and settings that make superpixels of that size in any image."""
    maps, inside, bodies = block.probabilities, block.inside, block.segmentation
    membrane = None if maps is None else membrane_probability(recipe, maps)
    image, membranes = block.image, recipe.membranes
    in_volume = recipe.superpixels.method == "watershed" and not recipe.superpixels.per_slice
    if membrane is not None and isinstance(recipe.predictor, Pretrained) and in_volume:
        image = _blended(membrane, image, membranes != "bright", recipe.predictor.share_of_image)
        membrane, membranes = None, "bright"
    elif membrane is not None and isinstance(recipe.predictor, Pretrained) and recipe.version >= 3:
        span = recipe.predictor.spans[-1]
        membrane = with_myelin_hollowed(membrane, upright(recipe, image), span)
    if bodies is not None:
        bodies = bodies if inside is None else bodies * inside
        inside = interiors(bodies, bool(recipe.superpixels.per_slice))
    settings, size = recipe.superpixels, recipe.voxel_size
    labels, settings = fit_superpixels(
        image, membrane, settings, size, inside, membranes, progress, recipe.ridge
    )
    if bodies is not None:
        labels = fill_bodies(labels, bodies, bool(recipe.superpixels.per_slice))
    return labels, settings


def _blended(membrane: np.ndarray, image: np.ndarray, invert: bool, share: float) -> np.ndarray:
    """The membrane map mixed with a ``share`` of the image, in which membranes are made bright."""
    blend = np.empty_like(image)
    first, second = np.float32(1 - share), np.float32(share)

    def mix(z: int) -> None:
        blend[z] = membrane[z] * first + (~image[z] if invert else image[z]) * second

    map_threads(mix, range(len(blend)))
    return blend
