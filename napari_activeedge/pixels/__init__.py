"""A filter bank, and a pixel classifier trained from scribbles."""

from .classifier import CYTOPLASM, MEMBRANE, MITOCHONDRION, PixelClassifier, train_pixels

__all__ = ["CYTOPLASM", "MEMBRANE", "MITOCHONDRION", "PixelClassifier", "train_pixels"]
