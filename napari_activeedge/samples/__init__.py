"""Volumes to try the plugin on."""

from .download import CREDIT, fetch_fibsem
from .generator import SHAPE_2D, SHAPE_3D, synthetic
