"""People err: which answers deserve a second look."""

from typing import NamedTuple

import numpy as np

from .knowledge import Knowledge

# Before any second look, a user is taken to have slipped in half an answer of 25.
_PRIOR_SLIPS, _PRIOR_ANSWERS = 0.5, 25
_MOST_TIMES = 3


class AnswerLog(NamedTuple):
    """Every answer that was given to a query, also those since overruled."""

    boundaries: np.ndarray = np.empty(0, np.int64)
    true: np.ndarray = np.empty(0, bool)


class Trust(NamedTuple):
    """By boundary."""

    odds: np.ndarray  #: by how much the answers multiply the odds that what stands is wrong
    may_repeat: np.ndarray


def weigh_answers(knowledge: Knowledge, history: AnswerLog) -> Trust:
    """How far to trust what stands, given how often this user has changed an answer.

    Anything that the user did unasked, as a merge or a split, is beyond doubt.
    """
    count = len(knowledge.implied)
    times = np.bincount(history.boundaries, minlength=count)
    agreeing = np.bincount(
        history.boundaries, history.true == knowledge.implied[history.boundaries], count
    )
    margin = 2 * agreeing - times
    repeated = times > 1
    changed = np.count_nonzero(repeated & (agreeing < times))
    slips = (_PRIOR_SLIPS + changed) / (_PRIOR_ANSWERS + 2 * repeated.sum())
    odds = np.where(
        knowledge.answered & (times == 0), 0, (slips / (1 - slips)) ** np.maximum(margin, 0)
    )
    return Trust(odds, knowledge.answered & (times > 0) & (times < _MOST_TIMES))


def find_suspects(knowledge: Knowledge, opinions: np.ndarray) -> np.ndarray:
    """The answered boundaries whose ``opinions`` are against the answer, the most first."""
    answered, true = knowledge.direct
    against = abs(opinions[answered] - true)
    return answered[np.argsort(-against, kind="stable")[: np.count_nonzero(against > 0.5)]]
