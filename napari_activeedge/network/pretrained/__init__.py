"""The network that ships with the package. It runs on ONNX Runtime; only training needs PyTorch."""

from .gauging import Reading, gauge
from .predictor import Pretrained
from .weights import Weights, shipped_weights

__all__ = ["Pretrained", "Reading", "Weights", "gauge", "shipped_weights"]
