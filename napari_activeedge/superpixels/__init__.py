"""Superpixels: a seeded watershed, and the salient watershed with region merging."""

from .cutting import cut_superpixel
from .making import default_size, is_thick, make_superpixels, preview_superpixels, superpixel_reach
from .settings import SIZE_RANGE, SUPERPIXEL_METHODS, SuperpixelSettings

__all__ = [
    "SIZE_RANGE",
    "SUPERPIXEL_METHODS",
    "SuperpixelSettings",
    "cut_superpixel",
    "default_size",
    "is_thick",
    "make_superpixels",
    "preview_superpixels",
    "superpixel_reach",
]
