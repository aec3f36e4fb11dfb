"""What answers are worth, on made-up series of them whose error rate is known."""

import numpy as np
import pytest
from scipy.special import expit

from napari_activeedge.questions import Forecast, Grounds, Outlook, Reliability


def log_of(signs, grounds):
    return np.array(signs), Grounds(*np.array(grounds, float).T)


def answered(error_rate, bias=0.0, count=400):
    """Queries about two bodies, each confirmed once if its answer would merge them."""
    random, signs, grounds = np.random.default_rng(0), [], []
    for model in random.normal(1, 1.5, count):
        true = 1 if random.random() < expit(model + bias) else -1
        first, second = np.where(random.random(2) < error_rate, -true, true)
        signs.append(first)
        grounds.append(Grounds(model, 1, 0, 0, 1, 0))
        if first < 0:
            signs.append(second)
            grounds.append(
                Grounds(model, 1, np.log(max(error_rate, 0.02) / (1 - error_rate)), 0, 1, 1)
            )
    return log_of(signs, grounds)


@pytest.mark.parametrize(
    ("true", "low", "high"), [(0, 0, 0.03), (0.1, 0.06, 0.16), (0.2, 0.16, 0.3)]
)
def test_the_error_rate_is_learnt(true, low, high):
    assert low < Reliability.of(*answered(true)).error_rate < high


def test_models_that_are_often_wrong_are_not_blamed_on_a_careful_user():
    found = Reliability.of(*answered(0, bias=-2))
    assert found.error_rate < 0.03
    assert found.if_apart < -1.3


def test_agreeing_at_the_same_place_counts_for_little_and_disagreeing_in_full():
    again = Grounds(0, 1, 2.2, 0, 0.25, 0)
    votes = Reliability(0.1).votes(*log_of([1, -1], [again] * 2))
    np.testing.assert_allclose(votes, np.log(9) * np.r_[0.25, -1])


def test_the_outlook_is_told_in_words():
    busy, finished = Outlook(1234.5, 21.2, 0.1, False), Outlook(0.8, 0.3, None, True)
    assert "About 1,200 wrong joins or splits" in busy.what_is_left
    assert busy.advice == "Go on: the next 100 answers should fix about 21."
    assert "1 answer in 10" in busy.about_answers
    assert finished.advice.startswith("You can stop")
    assert (busy.can_stop, finished.can_stop, finished.about_answers) == (False, True, "")


@pytest.mark.parametrize(
    ("forecast", "answers", "stop"),
    [
        (Forecast(3, 0.0, 0.0), 5, True),  # nothing is left to ask
        (Forecast(3, 1.0, 0.01), 20, False),  # the models' confidence is untested
        (Forecast(3, 1.0, 0.01), 60, True),
        (Forecast(3, 1.5, 0.04), 60, False),
        (Forecast(3, 1.0, 0.2), 500, False),  # one error, but a large one
        (Forecast(900, 30.0, 0.01), 100, False),  # a large volume, and a forest that still learns
        (Forecast(900, 30.0, 0.01), 300, True),
    ],
)
def test_when_the_forecast_says_to_stop(forecast, answers, stop):
    assert forecast.says_stop(answers) == stop
