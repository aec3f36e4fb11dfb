"""The score is the mean membrane value, which needs no training."""

from dataclasses import replace

from .._bodies import Bodies
from ..problem import MergeProblem


def merge(problem: MergeProblem) -> Bodies:
    return replace(problem, forest=None, known_scores=None).agglomerate(delayed=False)
