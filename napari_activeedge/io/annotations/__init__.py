"""Points and skeletons in files: synapses, seeds and tracings."""

from .points import Points, read_seeds, read_synapses
from .positions import labels_at
from .tracings import SKELETON_SUFFIXES, is_tracing, read_tracings, write_skeletons
from .trees import Tree

__all__ = [
    "SKELETON_SUFFIXES",
    "Points",
    "Tree",
    "is_tracing",
    "labels_at",
    "read_seeds",
    "read_synapses",
    "read_tracings",
    "write_skeletons",
]
