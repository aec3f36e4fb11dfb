"""From a user's inputs to a region graph, and the model that repeats those steps."""

from ..superpixels import SuperpixelSettings
from .conversion import Block, Conversion
from .inputs import Inputs, check_roles, open_arguments, open_inputs
from .model import Model
from .options import Options
from .plausibility import doubt_result
from .preparation import (
    PreparedImage,
    default_merge,
    measure_again,
    prepare,
    prepare_probabilities,
    prepare_superpixels,
    restore_prepared,
)
from .recipe import Recipe
from .resolve import resolve_recipe
from .retraining import Preview, retrain
from .steps import block_channels, block_superpixels, membrane_probability, predict

__all__ = [
    "Block",
    "Conversion",
    "Inputs",
    "Model",
    "Options",
    "PreparedImage",
    "Preview",
    "Recipe",
    "SuperpixelSettings",
    "block_channels",
    "block_superpixels",
    "check_roles",
    "default_merge",
    "doubt_result",
    "measure_again",
    "membrane_probability",
    "open_arguments",
    "open_inputs",
    "predict",
    "prepare",
    "prepare_probabilities",
    "prepare_superpixels",
    "resolve_recipe",
    "restore_prepared",
    "retrain",
]
