"""Probabilities from a pixel classifier, trained on the user's strokes."""

from dataclasses import replace

from ...io import read_labels
from ...pixels import MITOCHONDRION, PixelClassifier, train_pixels
from ..recipe import MOST_EXTRAS, Recipe
from ..source_request import SourceRequest
from ..steps import block_image

load = PixelClassifier.from_arrays


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    pixels = train_pixels(
        block_image(recipe, request.ranges, request.image.read()),
        read_labels(request.given),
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
        probability_channels=len(pixels.classes),
        membrane_channel=0,
        invert=False,
        mito_channel=pixels.channel(MITOCHONDRION),
        extra_channels=tuple(further[:MOST_EXTRAS]),
    )
