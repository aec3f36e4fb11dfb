"""A filter bank, and a pixel classifier trained from scribbles."""

from .channels import CHANNEL_HALO, make_channels
from .classifier import CYTOPLASM, MEMBRANE, MITOCHONDRION, PixelClassifier, train_pixels

__all__ = [
    "CHANNEL_HALO",
    "CYTOPLASM",
    "MEMBRANE",
    "MITOCHONDRION",
    "PixelClassifier",
    "make_channels",
    "train_pixels",
]
