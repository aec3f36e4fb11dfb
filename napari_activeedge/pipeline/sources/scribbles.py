"""Probabilities from strokes: they correct the shipped network, or train a classifier."""

from dataclasses import replace

import numpy as np

from ..._work import Progress
from ...network.pretrained import Pretrained
from ...network.pretrained.strokes import corrected_by
from ...pixels import MITOCHONDRION, PixelClassifier, train_pixels
from ..recipe import MOST_EXTRAS, Recipe
from ..source_request import SourceRequest
from ..steps import upright
from .pretrained import with_pretrained

load = PixelClassifier.from_arrays


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    return with_strokes(recipe, image, labels["scribbles"], request.seed, request.progress)


def with_strokes(
    recipe: Recipe, image: np.ndarray, strokes: np.ndarray, seed: int, progress: Progress
) -> Recipe:
    if isinstance(recipe.predictor, Pretrained):
        network = corrected_by(recipe.predictor, upright(recipe, image), strokes, seed, progress)
        return with_pretrained(recipe, network, source=recipe.source)
    pixels = train_pixels(
        image,
        strokes,
        voxel_size=recipe.voxel_size,
        per_slice=recipe.per_slice,
        seed=seed,
        progress=progress,
    )
    # Cytoplasm is whatever the other classes leave, so it would tell the graph nothing new.
    further = [c for c, value in enumerate(pixels.classes) if value > MITOCHONDRION]
    return replace(
        recipe,
        predictor=pixels,
        source="scribbles",
        predictor_membranes=recipe.membranes,
        probability_channels=len(pixels.classes),
        membrane_channel=0,
        invert=False,
        mito_channel=pixels.channel(MITOCHONDRION),
        extra_channels=tuple(further[:MOST_EXTRAS]),
    )
