"""The query rules of Parag 2014. Each gives every boundary a rank; the highest is asked first."""

import numpy as np

from ..forest import fit_forest
from .knowledge import Knowledge

_UNSURE = 0.3  # the paper's band around h = 0
_COMMITTEE = 10
_LEAST_CHANCE = 0.1


class PaperRule:
    """One of the paper's rules. ``cotrain`` and ``iwal`` remember how each query came about.

    Attributes
    ----------
    weights
        The weight of each boundary's answer in training: 1, but for ``iwal``.
    """

    def __init__(self, name: str, features: np.ndarray, seed: int) -> None:
        self._name, self._features, self._seed = name, features, seed
        self.weights = np.ones(len(features))
        # For cotrain: what each of the two forests said of a boundary when it was last open.
        self._said = np.zeros((2, len(features)), bool)

    def rank(self, knowledge: Knowledge, scores: np.ndarray, propagated: np.ndarray) -> np.ndarray:
        h, y = 2 * scores - 1, 2 * propagated - 1
        if self._name == "disagreement":
            return 1 - h * y
        draw = np.random.default_rng([self._seed, len(knowledge.taught)]).random(len(scores))
        if self._name == "uncertain":
            return np.where(abs(h) <= _UNSURE, draw, -abs(h))
        if self._name == "cotrain":
            return self._cotrain(knowledge) + draw
        if self._name == "iwal":
            # In this order, each next query is drawn in proportion to its chance.
            return np.log1p(-draw) / self._iwal(knowledge)
        return draw

    def _cotrain(self, knowledge: Knowledge) -> np.ndarray:
        """Where two forests differ. An answer goes to the one that had it wrong."""
        taught, true = knowledge.taught, knowledge.true
        said = self._said[:, taught]
        # Answers that the two did not differ on, as the first set, are dealt out in turn.
        turn = np.where(true, np.cumsum(true), np.cumsum(~true)) % 2
        owner = np.where(said[0] != said[1], said[1] != true, turn)
        unanswered = knowledge.implied < 0
        for half in (0, 1):
            own = owner == half
            if own.any():
                samples = self._features[taught[own]]
                forest = fit_forest(samples, true[own], trees=24, seed=self._seed + half)
                self._said[half, unanswered] = forest.predict(self._features)[unanswered, 1] > 0.5
        return self._said[0] != self._said[1]

    def _iwal(self, knowledge: Knowledge) -> np.ndarray:
        """The chance of being asked: certain where a committee of bootstrap trees is divided."""
        samples = self._features[knowledge.taught]
        committee = fit_forest(samples, knowledge.true, trees=_COMMITTEE, seed=self._seed)
        votes = committee.predict(self._features)[:, 1]
        chance = np.where((votes > 0) & (votes < 1), 1, _LEAST_CHANCE)
        unanswered = knowledge.implied < 0
        self.weights[unanswered] = 1 / chance[unanswered]
        return chance
