"""Ask about the likeliest and costliest errors of the preview."""

import numpy as np

from ..first_set import FIRST_COUNT, prominence
from ..knowledge import Knowledge
from ..query_rule import Evidence, QueryRule


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        return evidence.doubts.ranked(self.settings.goal)

    def is_ready(self, knowledge: Knowledge) -> bool:
        return bool(len(knowledge.taught))

    def first_candidates(self, pool: np.ndarray) -> np.ndarray:
        within = pool[self.graph.faces[pool, 0] < self.graph.areas[pool]]
        pool = within if len(within) >= FIRST_COUNT else pool  # they are easier to judge
        by_prominence = pool[np.argsort(-prominence(self.graph)[pool], kind="stable")]
        return by_prominence[: max(len(pool) // 10, 2 * FIRST_COUNT)]
