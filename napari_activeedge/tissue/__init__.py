"""Telling tissue from padding, correcting its flaws, finding its slips, and its polarity."""

from .correction import LONGEST_GAP, Corrected, across_gaps, correct, correction_halo
from .flaws import with_flaws
from .slips import Slip, find_slips
from .survey import UNEVEN, Survey, survey_image
