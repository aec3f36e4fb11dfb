"""The panel's own words for the options that a message names."""

from ..messages import Option, worded
from ..registry import ROLES

_IN_IMAGE_STEP = {role: about.title for role, about in ROLES.items() if not about.painted} | {
    "membranes": "Membranes",
    "membrane_channel": "Membrane channel",
    "mito_channel": "Mitochondria channel",
    "per_slice": "Slices: each slice on its own",
    "voxel_size": "Voxel size",
    "axes": "Axes",
}
_ELSEWHERE = {
    "scribbles": "the strokes (Superpixels step)",
    "block_shape": "“Apply to the whole volume” (Export step)",
}


def in_window_words(text: str) -> str:
    return worded(text, _control)


def _control(option: Option) -> str:
    if option.name not in _IN_IMAGE_STEP:
        return _ELSEWHERE.get(option.name, str(option))
    value = f": {option.value}" if isinstance(option.value, str) else ""
    return f"“{_IN_IMAGE_STEP[option.name]}{value}” (Image step)"
