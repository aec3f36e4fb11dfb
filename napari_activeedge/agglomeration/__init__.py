"""Merging superpixels into bodies."""

from .constraints import Constraints, components, implied_answers, name_bodies
from .context import find_mitochondria, training_labels
from .running import (
    agglomerate,
    average_linkage,
    collect_examples,
    merge_by_appearance,
    score_boundaries,
)
from .settings import METHODS, MergeSettings

__all__ = [
    "METHODS",
    "Constraints",
    "MergeSettings",
    "agglomerate",
    "average_linkage",
    "collect_examples",
    "components",
    "find_mitochondria",
    "implied_answers",
    "merge_by_appearance",
    "name_bodies",
    "score_boundaries",
    "training_labels",
]
