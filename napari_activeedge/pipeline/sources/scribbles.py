"""Probabilities from strokes: they correct the built-in network, or train a pixel classifier."""

from dataclasses import replace

import numpy as np

from ..._work import Progress
from ...network.lessons import Lessons
from ...network.pretrained import Pretrained
from ...network.pretrained.strokes import corrected_by
from ...pixels import MEMBRANE, PixelClassifier, train_pixels
from ..recipe import Recipe
from ..source_request import SourceRequest
from ..steps import predict, upright
from .network import adapting_pays, with_network

load = PixelClassifier.from_arrays
_NO_CHANGE = "The strokes agree with the network, so they change nothing. Paint where it is wrong."


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    return learn(recipe, image, labels["scribbles"], request)


def learn(
    recipe: Recipe,
    image: np.ndarray,
    strokes: np.ndarray,
    request: SourceRequest,
    traced: np.ndarray | None = None,
) -> Recipe:
    """`with_strokes`, after tuning the built-in network on them where that pays."""
    seed, progress = request.seed, request.progress
    if request.options.network is not False and adapting_pays(recipe, image.size):
        lessons = Lessons.blank(image.shape, flat=True)
        lessons.add_map(predict(recipe, image, progress=progress)[..., 0])
        if (lessons.membrane != (strokes == MEMBRANE))[strokes > 0].any():
            lessons.add_strokes(strokes)
            tuned = with_network(replace(recipe, adapted=1), image, lessons, {}, seed, progress)
            return with_strokes(tuned, image, strokes, seed, progress, traced=traced)
    return with_strokes(recipe, image, strokes, seed, progress, request.notes, traced)


def with_strokes(
    recipe: Recipe,
    image: np.ndarray,
    strokes: np.ndarray,
    seed: int,
    progress: Progress,
    notes: list[str] | None = None,
    traced: np.ndarray | None = None,
) -> Recipe:
    """The recipe with a predictor that has learnt from the strokes.

    One class is enough to correct the built-in network. `InputError` names what is missing, and
    ``notes`` is told if the strokes change nothing. ``traced`` is as for `corrected_by`.
    """
    if isinstance(recipe.predictor, Pretrained):
        image = upright(recipe, image)
        network = corrected_by(recipe.predictor, image, strokes, seed, progress, traced)
        if network.corrections is None and notes is not None:
            notes.append(_NO_CHANGE)
        return recipe.predicted_by(network, recipe.source)
    size, flat = recipe.voxel_size, recipe.per_slice
    pixels = train_pixels(
        image, strokes, voxel_size=size, per_slice=flat, seed=seed, progress=progress
    )
    return replace(recipe, predictor_membranes=recipe.membranes).predicted_by(pixels, "scribbles")
