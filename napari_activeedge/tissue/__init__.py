"""Telling tissue from padding, correcting its flaws, finding its slips, and its polarity."""

from .correction import LONGEST_GAP, Corrected, across_gaps, correct, correction_halo
from .flaws import with_flaws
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
    "with_flaws",
]
