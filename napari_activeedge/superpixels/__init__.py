"""Superpixels: a seeded watershed, and the salient watershed with region merging."""

from .cutting import cut_superpixel
from .making import is_thick, make_superpixels, preview_superpixels, superpixel_reach
from .settings import DEFAULT_SIZE, SIZE_RANGE, SUPERPIXEL_METHODS, SuperpixelSettings

__all__ = [
    "DEFAULT_SIZE",
    "SIZE_RANGE",
    "SUPERPIXEL_METHODS",
    "SuperpixelSettings",
    "cut_superpixel",
    "is_thick",
    "make_superpixels",
    "preview_superpixels",
    "superpixel_reach",
]
