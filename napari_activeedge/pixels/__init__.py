"""A filter bank, and a pixel classifier trained from scribbles."""

from .channels import CHANNEL_HALO, make_channels
from .classifier import CYTOPLASM, MEMBRANE, MITOCHONDRION, PixelClassifier, train_pixels
