"""Merging superpixels into bodies."""

from .body_pairs import BODY_PAIRS, CONTACT_FEATURES, BodyPairs
from .constraints import Constraints, components, implied_answers, name_bodies
from .context import find_mitochondria, training_labels
from .problem import score_boundaries
from .running import agglomerate, average_linkage, collect_examples, merge_by_appearance
from .settings import MergeSettings
