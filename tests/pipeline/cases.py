import numpy as np

from napari_activeedge import Options, SuperpixelSettings, synthetic
from napari_activeedge._work import silent
from napari_activeedge.pipeline import open_inputs, prepare

SMALL = Options(superpixels=SuperpixelSettings(size=3))


def noisy(shape, seed, noise=40):
    """A sample with errors to mend. In the clean one, the built-in network finds cells whole."""
    sample = synthetic(shape, seed=seed)
    image = sample.image + np.random.default_rng(seed).normal(0, noise, shape)
    return sample._replace(image=image.clip(0, 255).astype(np.uint8))


def prepare_volumes(image, *, options=None, recipe=None, progress=silent, **others):
    """``prepare`` for inputs that are yet to be opened."""
    return prepare(open_inputs(image, **others, options=options), options, recipe, 0, progress)
