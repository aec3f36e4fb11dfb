"""Probabilities from a pixel classifier, trained on the user's strokes."""

from dataclasses import replace

import numpy as np

from ...pixels import MITOCHONDRION, PixelClassifier, train_pixels
from ..recipe import MOST_EXTRAS, Recipe
from ..source_request import SourceRequest

load = PixelClassifier.from_arrays


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    return with_forest(recipe, image, labels["scribbles"], request)


def with_forest(
    recipe: Recipe, image: np.ndarray, strokes: np.ndarray, request: SourceRequest
) -> Recipe:
    pixels = train_pixels(
        image,
        strokes,
        voxel_size=recipe.voxel_size,
        per_slice=recipe.per_slice,
        seed=request.seed,
        progress=request.progress,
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
