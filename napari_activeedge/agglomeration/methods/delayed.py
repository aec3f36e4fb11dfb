"""A boundary whose score has fallen waits until no other is left to dissolve (Parag 2015)."""

from .._bodies import Bodies
from ..problem import MergeProblem


def merge(problem: MergeProblem) -> Bodies:
    return problem.agglomerate(delayed=True)
