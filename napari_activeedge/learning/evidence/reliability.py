"""How often the user errs and how far the models can be believed, learnt from the answers."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .answers import MOST_NOISE, AnswerLog
from .places import OTHER_PLACE

#: The deviations of a Gaussian belief around the defaults; the error rate's is in log odds.
_DEVIATIONS = np.array([1.0, 0.2, 1.0, 1.2])
_MEMORY = 300  # answers, after which one has 1/e of its weight: models learn, and people tire
_USUAL_ERRORS, _MOST_ERRORS = 0.05, 0.35
#: The error rate is put this many deviations above the likeliest. If it were too low, nothing would
#: be confirmed, and so nothing would show that.
_PESSIMISM = 0.7
_STEPS, _LONGEST_STEP, _DAMPING = 10, 0.5, 0.8
#: An answer is not learnt from while the chance that it is a slip is above this.
_DOUBTFUL = 0.25
#: Where one answer has misled, the next about the same sides is this much likelier to.
_SHARED_NOISE = 0.1
#: A wrong change costs this many times what a right one gains, as the sides are seldom pure.
_HARM = 1.2
_MOST_IN_A_ROW = 3


class Reliability(NamedTuple):
    """The defaults of the last three hold before any answer."""

    error_rate: float  #: the share of the user's answers that may be wrong, on the high side
    slope: float = 0.9  #: multiplies the models' log odds
    if_apart: float = 0.3  #: added to those for two bodies
    if_joined: float = -1.2  #: and for two parts of one

    @classmethod
    def of(cls, answers: AnswerLog) -> "Reliability":
        """The values under which the answers are likeliest, each given its grounds.

        An answer that surprises the models may be a slip or their mistake. The confirmations that
        follow it tell which, and so part the user's errors from the models'.
        """
        answers = answers.take(answers.signs != 0)
        grounds, different = answers.grounds, answers.signs > 0
        weights = grounds.novelty * (grounds.novelty >= OTHER_PLACE)
        weights *= np.exp(-np.arange(len(different))[::-1] / _MEMORY)
        terms = np.column_stack([grounds.model, grounds.apart, 1 - grounds.apart])
        usual = np.array([logit(_USUAL_ERRORS), *cls(0)[1:]])
        values, precision = usual.copy(), _DEVIATIONS**-2
        for _ in range(_STEPS):  # Fisher scoring
            rate, true = expit(values[0]), expit(terms @ values[1:] + grounds.earlier)
            noise = np.minimum(rate + grounds.stray, MOST_NOISE)
            expected = noise + (1 - 2 * noise) * true
            by_rate = (1 - 2 * true) * rate * (1 - rate)
            by_odds = (1 - 2 * noise) * true * (1 - true)
            slopes = np.column_stack([by_rate, terms * by_odds[:, None]])
            scaled = slopes.T * (weights / (expected * (1 - expected)))
            gradient = scaled @ (different - expected) - precision * (values - usual)
            covariance = np.linalg.inv(scaled @ slopes + np.diag(precision))
            step = covariance @ gradient
            values += _DAMPING * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            values[0] = min(values[0], logit(_MOST_ERRORS))
        error_rate = expit(values[0] + _PESSIMISM * np.sqrt(covariance[0, 0]))
        return cls(float(min(error_rate, _MOST_ERRORS)), *values[1:].tolist())

    def calibrated(self, model: np.ndarray, apart: np.ndarray | bool) -> np.ndarray:
        """The log odds that two sides are different cells, before any answer about them."""
        return self.slope * model + np.where(apart, self.if_apart, self.if_joined)

    def doubtful(self, answers: AnswerLog) -> np.ndarray:
        """For each answer, whether it may well be a slip, even in view of its confirmations."""
        grounds, votes = answers.grounds, answers.votes(self.error_rate)
        series = np.cumsum(grounds.confirms == 0)
        total = np.cumsum(votes)
        later = total[np.searchsorted(series, series, "right") - 1] - total
        others = self.calibrated(grounds.model, grounds.apart) + grounds.earlier + later
        right = grounds.stray + (1 - 2 * grounds.stray) * expit(answers.signs * others)
        slip = self.error_rate * (1 - right)
        return slip > _DOUBTFUL * (slip + (1 - self.error_rate) * right)

    def gain(self, chance: np.ndarray, stray: np.ndarray, places: np.ndarray | int) -> np.ndarray:
        """The share of an error's cost that each query about it is expected to win, less its harm.

        ``chance`` is that the preview is wrong. An answer changes the preview at once, and a
        confirmation that disagrees changes it back, so a change lasts if all answers call for it.
        This is the gain for the best number of them that the ``places`` to ask at allow. With one
        place it is negative once the user errs more often than the preview.
        """
        noise = np.minimum(self.error_rate + stray, MOST_NOISE)
        rightly, wrongly, queries = chance * (1 - noise), (1 - chance) * noise, 1.0
        best = rightly - _HARM * wrongly
        for count in range(2, _MOST_IN_A_ROW + 1):
            queries = queries + rightly + wrongly
            rightly, wrongly = rightly * (1 - noise), wrongly * (noise + _SHARED_NOISE)
            confirmed = np.maximum(best, (rightly - _HARM * wrongly) / queries)
            best = np.where(places > count - 0.5, confirmed, best)
        return best
