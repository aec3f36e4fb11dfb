from .agglomeration import MergeSettings
from .api import (
    classify_pixels,
    cluster_superpixels,
    evaluate,
    make_superpixels,
    membrane_probabilities,
    segment,
    segment_blockwise,
    train,
)
from .errors import ActiveEdgeError, Cancelled, InputError, InputMoved, ProjectError
from .io import open_volume, write_volume
from .learning import LearnSettings
from .pipeline import Model, Options, SuperpixelSettings
from .samples import synthetic
from .session import Session, merge_projects, simulate, train_on_projects

__version__: str
__all__ = [
    "ActiveEdgeError",
    "Cancelled",
    "InputError",
    "InputMoved",
    "LearnSettings",
    "MergeSettings",
    "Model",
    "Options",
    "ProjectError",
    "Session",
    "SuperpixelSettings",
    "classify_pixels",
    "cluster_superpixels",
    "evaluate",
    "make_superpixels",
    "membrane_probabilities",
    "merge_projects",
    "open_volume",
    "segment",
    "segment_blockwise",
    "simulate",
    "synthetic",
    "train",
    "train_on_projects",
    "write_volume",
]
