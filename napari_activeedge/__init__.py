"""Interactive neuron segmentation by active learning of superpixel boundaries.

The names in ``__init__.pyi`` are the public API; subpackages are internal. Each is imported when
it is first used, because napari imports this package just to find the plugin's manifest.
"""

import os

import lazy_loader

# ONNX Runtime sends telemetry unless this is set before it starts, here or in a worker.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
