"""Ask about the costliest likely errors of the preview, which `questions` ranks."""

import numpy as np

from ..query_rule import Evidence, QueryRule


class Rule(QueryRule):
    ranks_errors = True

    def choose(self, evidence: Evidence) -> np.ndarray:
        return np.empty(0, np.int64)
