"""Networks that find membranes: shipped, trained on the spot, or other people's.

Importing this needs no PyTorch.
"""

from .design import has_torch, require_torch
from .lessons import Lessons
from .predictor import Network

__all__ = ["Lessons", "Network", "has_torch", "require_torch"]
