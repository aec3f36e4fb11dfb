"""Ask at random where the forest is unsure, and then where it is least sure (Parag 2014)."""

import numpy as np

from ..query_rule import Evidence, QueryRule, by_rank

_UNSURE = 0.3  # the paper's band around h = 0


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        margin = abs(2 * evidence.scores - 1)
        return by_rank(np.where(margin <= _UNSURE, self.draw(evidence), -margin), evidence.askable)
