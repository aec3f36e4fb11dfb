"""Volumes to try the plugin on."""

from .generator import Sample, synthetic

__all__ = ["Sample", "synthetic"]
