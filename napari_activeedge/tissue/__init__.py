"""Telling tissue from padding, evening out its brightness, and which way up its membranes are."""

from .correction import LONGEST_GAP, Corrected, across_gaps, correct, correction_halo
from .survey import UNEVEN, Survey, survey_image

__all__ = [
    "LONGEST_GAP",
    "UNEVEN",
    "Corrected",
    "Survey",
    "across_gaps",
    "correct",
    "correction_halo",
    "survey_image",
]
