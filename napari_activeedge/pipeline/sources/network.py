"""Probabilities from a small network, trained on whatever the user has given."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._work import Progress
from ...metrics import understand_truth
from ...network import Lessons, Network, require_torch
from ..recipe import Recipe
from ..source_request import SourceRequest

load = Network.from_arrays

_STAINED = 145  # of the corrected image with bright membranes: a little above its middle


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    lessons = Lessons.blank(image.shape, recipe.per_slice)
    teach(lessons, recipe, image, labels)
    return with_network(recipe, image, lessons, request.seed, request.progress)


def teach(
    lessons: Lessons, recipe: Recipe, image: np.ndarray, labels: Mapping[str, np.ndarray]
) -> None:
    """Add traced cells and strokes, which overrule what the lessons hold."""
    if "traced" in labels:
        stained = (image if recipe.membranes == "bright" else ~image) > _STAINED
        lessons.add_cells(understand_truth(labels["traced"]).labels, stained)
    if "scribbles" in labels:
        lessons.add_strokes(labels["scribbles"])


def with_network(
    recipe: Recipe, image: np.ndarray, lessons: Lessons, seed: int, progress: Progress
) -> Recipe:
    """The recipe with a newly trained network, which goes on from the one that it has."""
    require_torch()
    from ...network.training import train_network

    start = recipe.predictor if isinstance(recipe.predictor, Network) else None
    taught = recipe.predictor_membranes if start else recipe.membranes
    upright = image if taught == recipe.membranes else ~image
    return replace(
        recipe,
        predictor=train_network(upright, lessons, start=start, seed=seed, progress=progress),
        source="network",
        predictor_membranes=taught,
        probability_channels=1,
        membrane_channel=0,
        invert=False,
        mito_channel=None,
        extra_channels=(),
    )
