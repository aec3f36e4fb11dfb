"""All boundaries of a new body are scored again at once."""

from .._bodies import Bodies
from ..problem import MergeProblem


def merge(problem: MergeProblem) -> Bodies:
    return problem.agglomerate(delayed=False)
