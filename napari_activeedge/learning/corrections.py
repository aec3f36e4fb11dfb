"""How answers correct the trees that were fitted in advance.

Queries seek out likely errors, so the answers are no fair sample of the boundaries. A forest that
learnt from them alone would merge far too freely. Three rules prevent that. New trees learn only
the fitted trees' residuals, beside ordinary boundaries whose residual is 0. They count by how
well they predict held-out answers. And the mean score of the ordinary boundaries is kept as it was.
All three rules are relaxed if the answers show that the fitted trees do not suit the image at all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, log_expit

from ..forest import Forest, fit_corrections
from .knowledge import Examples

_TREES = 32
_NEXT_TO_NOTHING = 1e-6  # a weight; scikit-learn refuses a tree whose examples all weigh 0
#: Each tree sees this share of the examples, and at most this many, which keeps a round short.
_SHARE_SEEN, _MOST_SEEN = 0.6, 900
#: The gain turns a correction of the probability into one of the log odds. It has a Gaussian prior
#: around 0 with this standard deviation, and an upper bound.
_SPREAD_OF_GAIN, _MOST_GAIN = 1.5, 12.0
#: The slope of the answers' log odds against the fitted trees' has a Gaussian prior around 1, so
#: narrow that a few dozen surprising answers hardly move it. The fitted trees are weakened if the
#: slope is below the second value, which is rare on real tissue.
_SPREAD_OF_SLOPE, _TRUSTED_SLOPE = 0.15, 0.75


@dataclass(frozen=True, eq=False)
class Stage:
    """The fitted trees of one stage of agglomeration, with a sample of what they will score."""

    trees: Forest
    ordinary: np.ndarray  #: the features of that sample
    weight: float  #: of the whole sample, in answers

    def corrected(self, examples: Examples | None, shift: float, seed: int) -> Forest:
        """The trees with ``shift`` added to their log odds, and then with what ``examples`` teach.

        The fitted trees come first in the result.
        """
        n_features, count = self.trees.n_features, len(self.ordinary)
        if examples is None or not len(examples.true):
            return Forest.added([(1.0, self.trees)], shift, n_features)
        samples, true, weights, groups = examples
        fitted = self.trees.totals(samples)[:, 1]
        _, group, members = np.unique(groups, return_inverse=True, return_counts=True)
        # Each group counts once, and only answers can speak against the fitted trees.
        trust = _trust(fitted, shift, true, weights / members[group] * (groups >= 0))
        odds = trust * fitted + shift
        each = max(trust**2 * self.weight / max(count, 1), _NEXT_TO_NOTHING)
        corrections, unseen = fit_corrections(
            np.concatenate([samples, self.ordinary]),
            np.concatenate([true - expit(odds), np.zeros(count)]),
            np.concatenate([weights, np.full(count, each)]),
            np.concatenate([groups, groups.max() + 1 + np.arange(count)]),
            trees=_TREES,
            share=min(_SHARE_SEEN, _MOST_SEEN / (len(true) + count)),
            seed=seed,
        )
        gain = _best_gain(odds, unseen[: len(true)], true, weights, trust)
        if count:
            before = trust * self.trees.totals(self.ordinary)[:, 1] + shift
            shift += trust * _recentring(before, before + gain * unseen[len(true) :])
        return Forest.added([(trust, self.trees), (gain, corrections)], shift, n_features)

    def new_trees(self, corrected: Forest) -> Forest | None:
        """The trees that `corrected` has added; None if it has also weakened the fitted trees."""
        if not np.array_equal(corrected.values[: len(self.trees.values)], self.trees.values):
            return None
        return replace(corrected, roots=corrected.roots[len(self.trees.roots) :], companions={})


def _trust(fitted: np.ndarray, shift: float, true: np.ndarray, weights: np.ndarray) -> float:
    """The weight of the fitted trees: 1 if the answers follow their log odds, 0 if not at all."""
    terms, signs = np.column_stack([fitted, np.ones(len(true))]), np.where(true, 1, -1)
    precisions = np.array([_SPREAD_OF_SLOPE**-2, 1])

    def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient, for a change of the slope and of the intercept."""
        odds = fitted + shift + terms @ change
        misfit = precisions @ change**2 / 2 - weights @ log_expit(signs * odds)
        return misfit, precisions * change - (weights * (true - expit(odds))) @ terms

    slope = 1 + minimize(loss, np.zeros(2), jac=True).x[0]
    return float(np.clip(slope / _TRUSTED_SLOPE, 0, 1))


def _best_gain(
    odds: np.ndarray, corrections: np.ndarray, true: np.ndarray, weights: np.ndarray, trust: float
) -> float:
    """The likeliest factor for ``corrections``, each made by trees that did not see its answer."""
    signs = np.where(true, 1, -1)

    def loss(gain: float) -> float:
        misfit = -weights @ log_expit(signs * (odds + gain * corrections))
        return float(misfit + (trust * gain / _SPREAD_OF_GAIN) ** 2 / 2)

    return float(minimize_scalar(loss, bounds=(0, _MOST_GAIN), method="bounded").x)


def _recentring(before: np.ndarray, after: np.ndarray) -> float:
    """What to add to the log odds ``after`` for their mean probability to be that of ``before``."""
    wanted, reach = expit(before).mean(), abs(after - before).max() + 1
    return float(brentq(lambda shift: expit(after + shift).mean() - wanted, -reach, reach))
