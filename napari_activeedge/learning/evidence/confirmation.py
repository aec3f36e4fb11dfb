"""Whether an answer that has just merged or split two sides is worth confirming, and where."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...graph import Graph
from ..sides import change_in_vi
from .answers import AnswerLog, Grounds
from .places import OTHER_PLACE, Places, novelty, worth_after
from .reliability import Reliability

#: The most queries in a row about two sides, and the most of them that are answered "not sure".
MOST_IN_SERIES, _MOST_UNSURE = 6, 2


class Plan(NamedTuple):
    """What a round leaves for the queries up to the next one."""

    grounds: np.ndarray  #: a row of `Grounds` for each query in its queue
    reliability: Reliability
    least_gain: float  #: in bits: a confirmation is asked for if it is expected to win more


def next_confirmation(
    graph: Graph,
    sides: np.ndarray,
    apart: bool,
    scores: np.ndarray,
    series: AnswerLog,
    asked: np.ndarray,
    unsure: np.ndarray,
    plan: Plan,
) -> tuple[int, Grounds] | None:
    """The boundary to ask about next and its grounds, or None to go on with the queue.

    ``sides`` is 1 or 2 for the nodes of the two sides, and 0 for the rest. They are now ``apart``,
    or one body. ``series`` are the latest answers, which are all about them. ``asked`` are all the
    boundaries that were ever decided on, and ``unsure`` the node pairs that could not be judged.
    """
    count, skipped = len(series.signs), int(np.sum(series.signs == 0))
    if count >= MOST_IN_SERIES or skipped >= _MOST_UNSURE:
        return None
    near = np.flatnonzero(graph.touching(sides))
    between = np.multiply(*sides[graph.edges[near]].T) == 2
    rows = near[between]
    earlier = np.intersect1d(rows, asked)
    if not len(earlier):
        return None
    pairs = np.repeat(rows, len(earlier)), np.tile(earlier, len(rows))
    new = novelty(graph, *pairs).reshape(len(rows), -1).min(axis=1)
    new[new < OTHER_PLACE] = 0
    places = Places(*(column[between] for column in Places.of(graph, near, sides, scores, unsure)))
    best = np.argmax(places.clarity * new**2)

    reliability, last = plan.reliability, Grounds(*series.table[-1])
    evidence = last.earlier + series.votes(reliability.error_rate)[-1]
    log_odds = reliability.calibrated(last.model, last.apart) + evidence
    gain = reliability.gain(expit(-log_odds if apart else log_odds), places.stray[best], new.sum())
    cost = change_in_vi(*np.bincount(sides, graph.sizes)[1:]) / graph.sizes.sum()
    if gain * cost * new[best] * worth_after(count, skipped) <= plan.least_gain:
        return None
    grounds = last.model, last.apart, evidence, places.stray[best], new[best], 1
    return int(rows[best]), Grounds.checked(grounds)
