"""Importance-weighted active learning: ask where bootstrap trees are divided (Parag 2014)."""

import numpy as np

from ...forest import fit_forest
from ..query_rule import Evidence, QueryRule, by_rank

_COMMITTEE = 10
_LEAST_CHANCE = 0.1


class Rule(QueryRule):
    def choose(self, evidence: Evidence) -> np.ndarray:
        knowledge = evidence.knowledge
        samples = self.features[knowledge.taught]
        committee = fit_forest(samples, knowledge.true, trees=_COMMITTEE, seed=self.settings.seed)
        votes = committee.predict(self.features)[:, 1]
        chance = np.where((votes > 0) & (votes < 1), 1, _LEAST_CHANCE)
        unanswered = knowledge.implied < 0
        self.weights[unanswered] = 1 / chance[unanswered]
        # In this order, each next query is drawn in proportion to its chance.
        return by_rank(np.log1p(-self.draw(evidence)) / chance, evidence.askable)
