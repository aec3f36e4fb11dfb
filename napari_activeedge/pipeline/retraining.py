"""Training a network on a preview, and preparing the image again with its membranes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._work import Progress
from ..network import Lessons
from ..pixels.tiles import whole
from ..superpixels import default_size
from .inputs import Inputs
from .options import Options
from .preparation import prepare_by
from .prepared.image import PreparedImage
from .source_request import taught_labels
from .sources.network import teach, with_network


class Preview(NamedTuple):
    bodies: np.ndarray
    scores: np.ndarray
    told: np.ndarray  #: bool: the boundaries that the user's decisions settle


def retrain(
    prepared: PreparedImage,
    inputs: Inputs,
    options: Options,
    preview: Preview,
    seed: int,
    progress: Progress,
) -> PreparedImage:
    """The image with a new network's probabilities and, unless they were given, new superpixels."""
    own, recipe, graph = prepared.working, prepared.recipe, prepared.graph
    progress("Gathering what is known", 0, 1)
    lessons = Lessons.blank(own.image.shape, recipe.per_slice)
    labels = prepared.resampling.nearest(prepared.visible_labels(), whole(own.image.shape))
    labels = labels * (labels < graph.n_nodes)  # the user may have cut one meanwhile
    lessons.add_preview(labels, graph, preview.bodies, preview.scores, preview.told)
    teach(lessons, recipe, own.image, taught_labels(inputs, labels.shape, labels > 0))
    recipe = with_network(recipe, own.image, lessons, seed, progress)
    if recipe.superpixels.method == "watershed" and not (
        options.superpixels.size or options.superpixels.count
    ):
        size = default_size(bool(recipe.superpixels.per_slice))
        recipe = replace(recipe, superpixels=replace(recipe.superpixels, size=size))
    return prepare_by(recipe, inputs.without(["probabilities"]), progress)
