"""Ask about the likeliest and costliest errors of the preview."""

import numpy as np

from ..knowledge import Knowledge
from ..query_rule import Evidence, QueryRule


class Rule(QueryRule):
    confirms = True

    def choose(self, evidence: Evidence) -> np.ndarray:
        return evidence.doubts.ranked(self.settings.goal)

    def is_ready(self, knowledge: Knowledge) -> bool:
        return bool(len(knowledge.taught))
