"""Probabilities from a small network, trained on whatever the user has given."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._work import Progress
from ...learning.prior import FILTERS
from ...metrics import understand_truth
from ...network import Lessons, Network, require_torch
from ...network.pretrained import Pretrained
from ...network.pretrained.tuning import tune_network
from ..recipe import Recipe
from ..source_request import SourceRequest
from .pretrained import with_pretrained

_STAINED = 145  # of the corrected image with bright membranes: a little above its middle


def load(arrays: Mapping[str, np.ndarray]) -> Network | Pretrained:
    return (Pretrained if Pretrained.is_in(arrays) else Network).from_arrays(arrays)


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    lessons = Lessons.blank(image.shape, recipe.per_slice)
    teach(lessons, recipe, image, labels)
    return with_network(
        recipe,
        image,
        lessons,
        seed=request.seed,
        device=request.options.device,
        notes=request.notes,
        progress=request.progress,
    )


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
    recipe: Recipe,
    image: np.ndarray,
    lessons: Lessons,
    *,
    seed: int,
    device: str | None,
    notes: list[str],
    progress: Progress,
) -> Recipe:
    """The recipe with a newly trained network, which goes on from the one that it has."""
    start = recipe.predictor if isinstance(recipe.predictor, Network | Pretrained) else None
    taught = recipe.predictor_membranes if start else recipe.membranes
    upright = image if taught == recipe.membranes else ~image
    if isinstance(start, Pretrained):
        tuned = tune_network(start, upright, lessons, seed=seed, progress=progress)
        return with_pretrained(recipe, tuned, source="network")
    require_torch()
    from ...network.training import train_network

    trained = train_network(
        upright, lessons, start=start, seed=seed, device=device, notes=notes, progress=progress
    )
    return replace(
        recipe,
        predictor=replace(trained, device=device),
        prior=FILTERS,
        source="network",
        predictor_membranes=taught,
        probability_channels=1,
        membrane_channel=0,
        invert=False,
        mito_channel=None,
        extra_channels=(),
    )


def using_device(recipe: Recipe, device: str | None) -> Recipe:
    """The recipe with its network on a device, if PyTorch is what applies it."""
    if not isinstance(recipe.predictor, Network):
        return recipe
    return replace(recipe, predictor=replace(recipe.predictor, device=device))
