"""The steps from a user's inputs to a region graph, and the model that repeats them."""

from ..superpixels import SuperpixelSettings
from .conversion import Block, Conversion
from .inputs import Inputs, check_roles, open_inputs
from .model import Model
from .options import Options
from .plausibility import doubt_result
from .preparation import (
    default_merge,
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
from .steps import block_superpixels, predict
