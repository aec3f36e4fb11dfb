"""Probabilities learnt from traced cells: by a network if one is asked for, else as strokes are."""

import numpy as np

from ...errors import InputError
from ...network import Lessons
from ...pixels import CYTOPLASM, MEMBRANE
from ..recipe import Recipe
from ..source_request import SourceRequest
from . import network, scribbles


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    if request.options.network:
        return network.configure(recipe, request)
    image, labels = request.taught(recipe)
    lessons = Lessons.blank(image.shape, recipe.per_slice)
    network.teach(lessons, recipe, image, {"traced": labels["traced"]})
    if not lessons.has_both_classes:
        raise InputError("The traced cells show no outline. Trace some whole cells; 0 is unknown.")
    strokes = np.where(lessons.membrane, np.uint8(MEMBRANE), np.uint8(CYTOPLASM)) * (
        lessons.weight > 0
    )
    if (painted := labels.get("scribbles")) is not None:
        strokes = np.where(painted > 0, painted, strokes)
    return scribbles.with_strokes(recipe, image, strokes, request.seed, request.progress)
