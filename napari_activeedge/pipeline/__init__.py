"""From a user's inputs to a region graph, and the model that repeats those steps."""

from ..superpixels import SuperpixelSettings
from .conversion import Block, Conversion
from .inputs import Inputs, check_roles, open_by_role, open_inputs
from .model import Model
from .options import Options
from .plausibility import doubt_result
from .preparation import (
    default_merge,
    describe_graph,
    fits_in_memory,
    prepare,
    prepare_probabilities,
    prepare_superpixels,
    restore_prepared,
)
from .prepared.image import PreparedImage
from .prepared.storage import CutPart, Storage
from .prepared.voxel_store import VoxelStore
from .recipe import Recipe
from .resolve import resolve_recipe
from .retraining import Preview, retrained
from .steps import block_channels, block_superpixels, membrane_probability, predict

__all__ = [
    "Block",
    "Conversion",
    "CutPart",
    "Inputs",
    "Model",
    "Options",
    "PreparedImage",
    "Preview",
    "Recipe",
    "Storage",
    "SuperpixelSettings",
    "VoxelStore",
    "block_channels",
    "block_superpixels",
    "check_roles",
    "default_merge",
    "describe_graph",
    "doubt_result",
    "fits_in_memory",
    "membrane_probability",
    "open_by_role",
    "open_inputs",
    "predict",
    "prepare",
    "prepare_probabilities",
    "prepare_superpixels",
    "resolve_recipe",
    "restore_prepared",
    "retrained",
]
