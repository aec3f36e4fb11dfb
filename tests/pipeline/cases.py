from napari_activeedge._work import silent
from napari_activeedge.pipeline import open_inputs, prepare


def prepare_volumes(image, *, options=None, recipe=None, progress=silent, **others):
    """``prepare`` for inputs that are yet to be opened."""
    return prepare(open_inputs(image, **others, options=options), options, recipe, 0, progress)
