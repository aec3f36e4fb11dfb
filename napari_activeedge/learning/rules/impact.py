"""Ask about no boundary for its own sake: `questions` ranks the errors of the preview instead."""

import numpy as np

from ..knowledge import Knowledge
from ..query_rule import Evidence, QueryRule


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        return np.empty(0, np.int64)

    def is_ready(self, knowledge: Knowledge) -> bool:
        return True
