"""Volumes to try the plugin on."""

# ruff: noqa: F401
from .download import CREDIT, fetch_fibsem
from .generator import SHAPE_2D, SHAPE_3D, synthetic
