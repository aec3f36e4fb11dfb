"""Interactive neuron segmentation by active learning of superpixel boundaries.

The names in ``__all__`` are the public API; subpackages are internal. Each name is imported when
it is first used, because napari imports this package just to find the plugin's manifest.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agglomeration import MergeSettings
    from .api import (
        classify_pixels,
        cluster_superpixels,
        evaluate,
        make_superpixels,
        segment,
        segment_blockwise,
        train,
    )
    from .errors import ActiveEdgeError, Cancelled, InputError
    from .io import open_volume, write_volume
    from .learning import LearnSettings
    from .pipeline import Model, Options, SuperpixelSettings
    from .samples import synthetic
    from .session import Session, simulate, train_on_projects

__version__ = "0.1.0"

_HOMES = {
    "ActiveEdgeError": "errors",
    "Cancelled": "errors",
    "InputError": "errors",
    "LearnSettings": "learning",
    "MergeSettings": "agglomeration",
    "Model": "pipeline",
    "Options": "pipeline",
    "Session": "session",
    "SuperpixelSettings": "pipeline",
    "open_volume": "io",
    "simulate": "session",
    "synthetic": "samples",
    "train_on_projects": "session",
    "write_volume": "io",
}

__all__ = [
    "ActiveEdgeError",
    "Cancelled",
    "InputError",
    "LearnSettings",
    "MergeSettings",
    "Model",
    "Options",
    "Session",
    "SuperpixelSettings",
    "classify_pixels",
    "cluster_superpixels",
    "evaluate",
    "make_superpixels",
    "open_volume",
    "segment",
    "segment_blockwise",
    "simulate",
    "synthetic",
    "train",
    "train_on_projects",
    "write_volume",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'api')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
