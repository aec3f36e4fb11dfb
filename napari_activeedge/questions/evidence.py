"""Answers as evidence: what each one adds, and how often the user errs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from .tuning import MOST_NOISE, SPREAD_OF_MODEL, SPREAD_OF_RATE, USUAL_ERROR_RATE


class Grounds(NamedTuple):
    """What was known when a query was asked: numbers for one query, or arrays for many.

    A query shows two superpixels, but its answer is evidence about the two sides that they lie on.
    """

    model: Any  #: the model's log odds that the sides are different cells, before calibration
    apart: Any  #: 1 if the sides were in two bodies, else 0
    earlier: Any  #: the log odds that earlier answers about the sides add
    stray: Any  #: the chance that a right answer misleads, as a superpixel is on the wrong side
    novelty: Any  #: from 0 to 1: how far an error here is independent of the earlier answers'
    confirms: Any  #: 1 if it follows straight on an answer about the same sides, else 0

    @classmethod
    def checked(cls, values: Iterable[float]) -> "Grounds":
        """Make the grounds of one query from plain numbers, or raise `ValueError`."""
        grounds = cls(*map(float, values))
        shares = grounds.apart, grounds.stray, grounds.novelty, grounds.confirms
        if not (np.isfinite(grounds).all() and 0 <= min(shares) <= max(shares) <= 1):
            raise ValueError("the grounds of a query are invalid")
        return grounds


#: The columns of a table of grounds.
GROUNDS = len(Grounds._fields)


class Reliability(NamedTuple):
    """The user's error rate, and the calibration of the model of errors."""

    error_rate: float = USUAL_ERROR_RATE  #: the share of the user's answers that are wrong
    if_apart: float = 0.0  #: added to the model's log odds for two bodies
    if_joined: float = 0.0  #: added to the log odds for two parts of one body

    @classmethod
    def of(cls, signs: np.ndarray, grounds: Grounds) -> "Reliability":
        """Find the values under which the answers are likeliest.

        ``signs`` are 1 for different cells, -1 for the same cell and 0 for not sure. An answer that
        contradicts the model may be the user's mistake or the model's. Confirmations tell which.
        """
        terms = np.column_stack([grounds.apart, 1 - grounds.apart])
        usual, weights = np.array([logit(USUAL_ERROR_RATE), 0, 0]), grounds.novelty * abs(signs)
        precision = np.array([SPREAD_OF_RATE, SPREAD_OF_MODEL, SPREAD_OF_MODEL]) ** -2

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            rate = expit(values[0])
            agrees = expit(signs * (grounds.model + terms @ values[1:] + grounds.earlier))
            noise = np.minimum(rate + grounds.stray, MOST_NOISE)
            likelihood = noise + (1 - 2 * noise) * agrees
            by_rate = (1 - 2 * agrees) * rate * (1 - rate) * (noise < MOST_NOISE)
            by_odds = (1 - 2 * noise) * agrees * (1 - agrees) * signs
            slopes = np.column_stack([by_rate, terms * by_odds[:, None]])
            misfit = precision @ (values - usual) ** 2 / 2 - weights @ np.log(likelihood)
            return misfit, precision * (values - usual) - (weights / likelihood) @ slopes

        values = minimize(loss, usual, jac=True).x
        return cls(min(float(expit(values[0])), MOST_NOISE), *values[1:].tolist())

    def calibrated(self, model: np.ndarray, apart: np.ndarray | bool) -> np.ndarray:
        """The log odds that two sides are different cells, before any answer about them."""
        return model + np.where(apart, self.if_apart, self.if_joined)

    def votes(self, signs: np.ndarray, grounds: Grounds) -> np.ndarray:
        """What each answer adds to the log odds that its sides are different cells."""
        noise = np.minimum(self.error_rate + grounds.stray, MOST_NOISE)
        # An answer that repeats the earlier ones may only repeat their mistake.
        weight = np.where(signs * grounds.earlier > 0, grounds.novelty, 1)
        return signs * weight * np.log((1 - noise) / noise)


class Made(NamedTuple):
    """The merges and splits that standing answers have made, with a row for each."""

    nodes: np.ndarray = np.empty((0, 2), np.intp)  #: the two superpixels that were shown
    moved: np.ndarray = np.empty(0)  #: the voxels that changed their body
    #: The calibrated log odds, before the answer, that the two sides are different cells.
    odds: np.ndarray = np.empty(0)


class Said(NamedTuple):
    """All that the user has said about pairs of superpixels, overruled or not."""

    pairs: np.ndarray = np.empty((0, 2), np.intp)
    votes: np.ndarray = np.empty(0)  #: log odds for "different cells"; 0 for "not sure"
    reliability: Reliability = Reliability()
    changes: Made = Made()
