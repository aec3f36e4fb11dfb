"""Whether an answer that has just merged or split two sides is worth confirming, and where."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...graph import Graph
from ..sides import change_in_vi, sharpened
from .answers import AnswerLog, Grounds
from .places import OTHER_PLACE, Places, novelty, worth_after
from .reliability import Reliability

#: The most queries in a row about two sides, and the most of them that are answered "not sure".
MOST_IN_SERIES, _MOST_UNSURE = 6, 2
#: A superpixel is a mere bridge up to this share of its side. An answer that surprises the models
#: raises the log odds that it is on the wrong side by at most so much.
_LARGEST_BRIDGE, _MOST_SURPRISE = 0.25, 3.0


class Plan(NamedTuple):
    """What a round leaves for the queries up to the next one."""

    grounds: np.ndarray  #: a row of `Grounds` for each query in its queue
    reliability: Reliability
    least_gain: float  #: in bits: a confirmation is asked for if it is expected to win more
    by_synapses: bool = False  #: whether those bits go by synapses, and not by voxels


def next_confirmation(
    graph: Graph,
    sides: np.ndarray,
    apart: bool,
    scores: np.ndarray,
    series: AnswerLog,
    asked: np.ndarray,
    unsure: np.ndarray,
    plan: Plan,
    weights: np.ndarray,
) -> tuple[int, Grounds] | None:
    """The boundary to ask about next and its grounds, or None to go on with the queue.

    ``sides`` is 1 or 2 for the nodes of the two sides, and 0 for the rest. They are now ``apart``,
    or one body. ``series`` are the latest answers, which are all about them. ``asked`` are all the
    boundaries that were ever decided on, and ``unsure`` the node pairs that could not be judged.
    ``weights`` are what the nodes count for.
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
    cost = change_in_vi(*np.bincount(sides, weights)[1:]) / graph.sizes.sum()
    if not (apart or new.any() or series.boundaries[-1] < 0):
        return _bridge_check(graph, sides, scores, series, asked, unsure, plan, float(cost))
    places = Places(*(column[between] for column in Places.of(graph, near, sides, scores, unsure)))
    best = np.argmax(places.clarity * new**2)

    reliability, last = plan.reliability, Grounds(*series.table[-1])
    evidence = last.earlier + series.votes(reliability.error_rate)[-1]
    log_odds = reliability.calibrated(last.model, last.apart) + evidence
    gain = reliability.gain(expit(-log_odds if apart else log_odds), places.stray[best], new.sum())
    if gain * cost * new[best] * worth_after(count, skipped) <= plan.least_gain:
        return None
    grounds = last.model, last.apart, evidence, places.stray[best], new[best], 1
    return int(rows[best]), Grounds.checked(grounds)


def _bridge_check(
    graph: Graph,
    sides: np.ndarray,
    scores: np.ndarray,
    series: AnswerLog,
    asked: np.ndarray,
    unsure: np.ndarray,
    plan: Plan,
    cost: float,
) -> tuple[int, Grounds] | None:
    """Where a small superpixel is all that joins two sides, ask whether it belongs to its own.

    If the models held the sides for two cells, it may be a sliver that had gone to the wrong one.
    """
    ends, sizes = graph.edges[series.boundaries[-1]], np.bincount(sides, graph.sizes)
    shares = graph.sizes[ends] / sizes[sides[ends]]
    bridge = ends[shares.argmin()]
    near = np.flatnonzero(graph.touching(sides == sides[bridge]))
    pairs = graph.edges[near]
    own = (pairs == bridge).any(axis=1) & np.equal(*sides[pairs].T)
    if shares.min() > _LARGEST_BRIDGE or not own.any() or np.isin(near[own], asked).any():
        return None
    rows, reliability, last = near[own], plan.reliability, Grounds(*series.table[-1])
    places = Places(*(column[own] for column in Places.of(graph, near, sides, scores, unsure)))
    best = np.argmax(places.clarity)
    surprise = np.clip(reliability.calibrated(last.model, last.apart), 0, _MOST_SURPRISE)
    model = sharpened(np.average(scores[rows], weights=graph.areas[rows])) + surprise
    gain = reliability.gain(
        expit(reliability.calibrated(model, False)), places.stray[best], len(rows)
    )
    if gain * cost <= plan.least_gain:
        return None
    return int(rows[best]), Grounds.checked((model, 0, 0, places.stray[best], 1, 0))
