"""Ask where the forest and label propagation contradict each other most (Parag 2014)."""

import numpy as np

from ..query_rule import Evidence, QueryRule, by_rank


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        h, y = 2 * evidence.scores - 1, 2 * evidence.propagated - 1
        return by_rank(1 - h * y, evidence.askable)
