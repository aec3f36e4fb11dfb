"""Delayed, with the forest's score of a boundary averaged with its scores of the parts."""

from .._bodies import Bodies
from ..problem import MergeProblem


def merge(problem: MergeProblem) -> Bodies:
    return problem.agglomerate(delayed=True, blended=True)
