"""From a user's inputs to a region graph, and the model that repeats those steps."""

from ..superpixels import SuperpixelSettings, preview_superpixels
from .inputs import Inputs, check_roles, open_arguments, open_inputs
from .model import Model
from .options import Options
from .preparation import (
    PreparedImage,
    default_merge,
    prepare,
    prepare_superpixels,
    restore_prepared,
)
from .recipe import Recipe
from .resolve import resolve_recipe
from .steps import (
    Ranges,
    block_channels,
    block_image,
    block_probabilities,
    block_superpixels,
    membrane_probability,
)

__all__ = [
    "Inputs",
    "Model",
    "Options",
    "PreparedImage",
    "Ranges",
    "Recipe",
    "SuperpixelSettings",
    "block_channels",
    "block_image",
    "block_probabilities",
    "block_superpixels",
    "check_roles",
    "default_merge",
    "membrane_probability",
    "open_arguments",
    "open_inputs",
    "prepare",
    "prepare_superpixels",
    "preview_superpixels",
    "resolve_recipe",
    "restore_prepared",
]
