"""From a user's inputs to a region graph, and the model that repeats those steps."""

from ..superpixels import SuperpixelSettings, preview_superpixels
from .blocks import (
    Ranges,
    block_channels,
    block_image,
    block_maps,
    block_probabilities,
    block_superpixels,
    membrane_probability,
)
from .inputs import Inputs, open_inputs
from .model import Model
from .options import Options
from .recipe import Recipe
from .scene import Scene, default_merge, prepare, prepare_superpixels, restore_scene
from .settling import settle

__all__ = [
    "Inputs",
    "Model",
    "Options",
    "Ranges",
    "Recipe",
    "Scene",
    "SuperpixelSettings",
    "block_channels",
    "block_image",
    "block_maps",
    "block_probabilities",
    "block_superpixels",
    "default_merge",
    "membrane_probability",
    "open_inputs",
    "prepare",
    "prepare_superpixels",
    "preview_superpixels",
    "restore_scene",
    "settle",
]
