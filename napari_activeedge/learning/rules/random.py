"""Ask at random."""

import numpy as np

from ..query_rule import Evidence, QueryRule, by_rank


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        return by_rank(self.draw(evidence), evidence.askable)
