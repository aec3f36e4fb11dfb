"""Ask where two forests differ. An answer goes to the one that had it wrong (Parag 2014)."""

from functools import cached_property

import numpy as np

from ...forest import fit_forest
from ..query_rule import Evidence, QueryRule, by_rank


class Rule(QueryRule):
    @cached_property
    def _said(self) -> np.ndarray:
        """Each forest's last prediction for each boundary before that was answered."""
        return np.zeros((2, len(self.features)), bool)

    def choose(self, evidence: Evidence) -> np.ndarray:
        knowledge = evidence.knowledge
        taught, true = knowledge.taught, knowledge.true
        said = self._said[:, taught]
        # Answers on which the forests agreed, such as the first set, go to each in turn.
        turn = np.where(true, np.cumsum(true), np.cumsum(~true)) % 2
        owner = np.where(said[0] != said[1], said[1] != true, turn)
        unanswered = knowledge.implied < 0
        for half in (0, 1):
            own = owner == half
            if own.any():
                samples = self.features[taught[own]]
                forest = fit_forest(samples, true[own], trees=24, seed=self.settings.seed + half)
                self._said[half, unanswered] = forest.predict(self.features)[unanswered, 1] > 0.5
        differ = self._said[0] != self._said[1]
        return by_rank(differ + self.draw(evidence), evidence.askable)
