"""Probabilities from the built-in network, trained further on what the user has given."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._work import Progress
from ...metrics import understand_truth
from ...network.lessons import Lessons
from ...network.pretrained import Pretrained, gauging
from ...network.pretrained.strokes import corrected_by
from ...network.pretrained.tuning import tune_network
from ...network.unet import SavedUNet
from ...tissue.appearance import SampledPlane
from ..options import Options
from ..recipe import Recipe
from ..source_request import SourceRequest
from ..steps import upright
from .pretrained import offer

_STAINED = 145  # of the corrected image with bright membranes: a little above its middle
_LEAST_VOXELS = 2_000_000  # in fewer, the network would learn the image by heart


def load(arrays: Mapping[str, np.ndarray]) -> SavedUNet | Pretrained:
    return (Pretrained if "pretrained" in arrays else SavedUNet).from_arrays(arrays)


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    image, labels = request.taught(recipe)
    lessons, recipe = Lessons.blank(image.shape, recipe.per_slice), ready_to_train(recipe, image)
    teach(lessons, recipe, image, labels)
    seed, progress = request.seed, request.progress
    return with_network(recipe, image, lessons, labels=labels, seed=seed, progress=progress)


def adapting_pays(recipe: Recipe, voxels: int) -> bool:
    """Whether the built-in network gains enough from tuning to do it without being asked."""
    return recipe.source == "pretrained" and recipe.per_slice and voxels >= _LEAST_VOXELS


def teach(
    lessons: Lessons, recipe: Recipe, image: np.ndarray, labels: Mapping[str, np.ndarray]
) -> None:
    """Add traced cells and strokes, which overrule what the lessons hold."""
    if "traced" in labels:
        stained = (image if recipe.membranes == "bright" else ~image) > _STAINED
        lessons.add_cells(understand_truth(labels["traced"]).labels, stained)
    if "scribbles" in labels:
        lessons.add_strokes(labels["scribbles"])


def ready_to_train(recipe: Recipe, image: np.ndarray, depth: int | None = None) -> Recipe:
    """The recipe with this source, and with the built-in network, from which training starts.

    ``depth`` is that of each box, if the corrected image is a stack of separate boxes.
    """
    if not isinstance(recipe.predictor, Pretrained):
        some = image[np.unique(np.linspace(0, len(image) - 1, gauging.COUNT).astype(int)), None]
        planes = list(map(SampledPlane, some, np.ones(some.shape, bool)))
        recipe = offer(recipe, planes, depth or len(image), Options(pretrained=True), notes=[])
    return replace(recipe, source="network")


def with_network(
    recipe: Recipe,
    image: np.ndarray,
    lessons: Lessons,
    labels: Mapping[str, np.ndarray],
    seed: int,
    progress: Progress,
) -> Recipe:
    """The recipe with its network tuned, and corrected where that still contradicts a stroke."""
    assert isinstance(recipe.predictor, Pretrained)
    image = upright(recipe, image)
    network = tune_network(recipe.predictor, image, lessons, seed, progress)
    if "scribbles" in labels and labels["scribbles"].any():
        network = corrected_by(network, image, labels["scribbles"], seed, progress)
    return recipe.predicted_by(network, recipe.source)


def using_device(recipe: Recipe, device: str | None) -> Recipe:
    """The recipe with its U-Net on a device. The built-in network always runs on the CPU."""
    if not isinstance(recipe.predictor, SavedUNet):
        return recipe
    return replace(recipe, predictor=replace(recipe.predictor, device=device))
