"""The built-in network. ONNX Runtime applies it, and NumPy trains it further."""

from .gauging import Reading, gauge
from .layers import Weights, shipped_weights
from .predictor import Pretrained
