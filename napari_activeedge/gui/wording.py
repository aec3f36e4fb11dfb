"""The panel's own words: for the options that a message names, and for what is left."""

from ..messages import Option, worded
from ..questions import Outlook
from ..registry import ROLES

#: The title and the tip of each switch.
CORRECTIONS = {
    "find_tissue": ("Find tissue", "Make padding, data bars and blank sections background"),
    "flatten": ("Even brightness", "Between sections, with depth and across the field"),
    "pretrained": ("Built-in network", "Find the membranes with it. Off uses filters"),
    "align": ("Align sections", "Link bodies across sections that are shifted by many pixels"),
    "rescale": ("Rescale for a model", "Apply a model at the voxel size that it was trained at"),
}
_IN_IMAGE_STEP = {role: about.title for role, about in ROLES.items() if not about.painted} | {
    "membranes": "Membranes",
    "membrane_channel": "Membrane channel",
    "mito_channel": "Mitochondria channel",
    "per_slice": "Slices: each slice on its own",
    "voxel_size": "Voxel size",
    "axes": "Axes",
    "membrane_model": "Membrane model",
    "trust_model": "Trust it",
    **{name: title for name, (title, _) in CORRECTIONS.items()},
}
_ELSEWHERE = {
    "scribbles": "the strokes (Superpixels step)",
    "point_unit": "“Positions are in” (Proofread step)",
    "block_shape": "“Prepare in blocks” (Image step)",
}


def in_window_words(text: str) -> str:
    return worded(text, _control)


def _control(option: Option) -> str:
    if option.name not in _IN_IMAGE_STEP:
        return _ELSEWHERE.get(option.name, str(option))
    if option.name in CORRECTIONS and option.value is True:
        return f"“{_IN_IMAGE_STEP[option.name]}: on” (Image step)"
    value = "" if option.value in (None, True) else f": {option.value or 'off'}"
    return f"“{_IN_IMAGE_STEP[option.name]}{value}” (Image step)"


def what_is_left(outlook: Outlook | None) -> str:
    return outlook.what_is_left if outlook else "An estimate of the errors left will follow."
