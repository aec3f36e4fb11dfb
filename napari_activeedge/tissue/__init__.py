"""Telling tissue from padding, evening it out, finding its slips, and which way up it is."""

from .correction import LONGEST_GAP, Corrected, across_gaps, correct, correction_halo
from .slips import Slip, find_slips
from .survey import UNEVEN, Survey, survey_image

__all__ = [
    "LONGEST_GAP",
    "UNEVEN",
    "Corrected",
    "Slip",
    "Survey",
    "across_gaps",
    "correct",
    "correction_halo",
    "find_slips",
    "survey_image",
]
