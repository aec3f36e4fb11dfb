"""Single linkage: every superpixel boundary that scores low enough is dissolved."""

import numpy as np

from ...graph._tables import Tables
from .._bodies import Bodies
from .._merge import merge_bodies
from .._scorers import LowestScorer
from ..problem import MergeProblem


def merge(problem: MergeProblem) -> np.ndarray:
    constraints = problem.constraints
    bodies = Bodies(Tables(problem.graph, True), constraints.same, constraints.different)
    scorer = LowestScorer(bodies, problem.fixed_scores)
    merge_bodies(bodies, scorer, problem.settings.threshold, False)
    return bodies.partition()
