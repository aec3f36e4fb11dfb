"""Merging superpixels into bodies."""

from .constraints import Constraints, components, implied_answers, name_bodies
from .context import find_mitochondria, training_labels
from .problem import score_boundaries
from .running import (
    agglomerate,
    average_linkage,
    collect_examples,
    merge_by_appearance,
)
from .settings import MergeChanges, MergeSettings, change_merge

__all__ = [
    "Constraints",
    "MergeChanges",
    "MergeSettings",
    "agglomerate",
    "average_linkage",
    "change_merge",
    "collect_examples",
    "components",
    "find_mitochondria",
    "implied_answers",
    "merge_by_appearance",
    "name_bodies",
    "score_boundaries",
    "training_labels",
]
