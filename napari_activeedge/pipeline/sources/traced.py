"""Probabilities learnt from traced cells: by a network if one is asked for, else as strokes are."""

import numpy as np

from ...errors import InputError
from ...network.lessons import Lessons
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
    outlines = np.where(lessons.membrane, np.uint8(MEMBRANE), np.uint8(CYTOPLASM))
    painted = labels.get("scribbles", np.zeros_like(outlines))
    traced = (lessons.weight > 0) & (painted == 0)
    strokes = np.where(traced, outlines, painted)
    return scribbles.learn(recipe, image, strokes, request, traced)
