"""Superpixels: a seeded watershed, and the salient watershed with region merging."""

from .cutting import cut_by_bodies, cut_superpixel, fill_bodies, find_inner_membrane, interiors
from .making import default_size, fit_superpixels, is_thick, superpixel_reach
from .settings import SuperpixelSettings
