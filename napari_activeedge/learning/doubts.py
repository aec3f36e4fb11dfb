"""Where the segmentation on show is most likely wrong, and what asking there would win."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graph import Graph
from .evidence import AnswerLog, Grounds, Reliability
from .evidence.places import (
    OTHER_PLACE,
    Places,
    between_sections,
    novelty,
    stain_above_mean,
    worth_after,
)
from .sides import Sides, change_in_vi

#: For another volume, a small body teaches nearly as much as a large one: this power of the cost.
_FOR_TRANSFER = 0.25
_CROSSING = 0.8  # the ease that a boundary between thick sections lacks at first
#: At first, the ease falls at this rate as a superpixel's stain exceeds the mean by over so much.
_STAINED, _STAINED_FROM = 5, 0.2
#: The weight of what the models thought of two sides before they were taught the answer.
_FIRST_OPINION = 0.5
#: The most answers about one boundary, and the most "not sure" about two sides.
_MOST_TIMES, _MOST_UNSURE = 3, 3


class Doubts(NamedTuple):
    """A row for each pair of sides that no edit has settled."""

    boundaries: np.ndarray  #: the superpixel boundary to ask about; -1 if none is left
    chance: np.ndarray  #: that the segmentation is wrong there
    cost: np.ndarray  #: of that error, in bits of VI
    gain: np.ndarray  #: the share of the cost that a query is expected to win; below 0, to lose
    smaller: np.ndarray  #: the voxels of the smaller side
    piece: np.ndarray  #: as in `Sides`
    apart: np.ndarray  #: as in `Sides`

    def without_harmful(self) -> "Doubts":
        """With nothing to ask where a query is expected to do more harm than good."""
        return self._replace(boundaries=np.where(self.gain > 0, self.boundaries, -1))

    def ranked(self, goal: str) -> np.ndarray:
        """The boundaries, the one most worth asking about first."""
        # A query that may do harm is put only to learn from: about the user, or for the models.
        to_finish = (self.gain > 0) & (goal != "transfer")
        rank = self.gain * np.where(to_finish, self.cost, self.cost**_FOR_TRANSFER)
        order = self.boundaries[np.argsort(-rank, kind="stable")]
        return order[order >= 0]

    def gain_of_query(self, rank: int) -> float:
        """The bits that the query of this rank, from 0, is expected to win; 0 if there is none."""
        gains = np.append(self.gain * self.cost, np.zeros(rank + 1))
        return float(-np.partition(-gains, rank)[rank])


def find_doubts(
    graph: Graph,
    sides: Sides,
    bodies: np.ndarray,
    scores: np.ndarray,
    *,
    answers: AnswerLog,
    reliability: Reliability,
    settled: np.ndarray,
    skipped: np.ndarray,
    early: float,
) -> tuple[Doubts, Grounds]:
    """Weigh the models and the answers about each pair of sides, and choose where to ask.

    ``settled`` marks the boundaries that binding decisions settle, and ``skipped`` those that the
    user could not judge. Also returns the grounds on which each boundary would be asked about.
    """
    row, count = sides.of_boundary, len(sides.apart)
    answers = answers.take((answers.boundaries >= 0) & (answers.signs != 0))
    about = row[answers.boundaries]
    earlier = np.bincount(about, answers.votes(reliability.error_rate), count)
    model, was_apart = sides.log_odds.copy(), sides.apart.copy()
    answered, first = np.unique(about, return_index=True)
    model[answered] += _FIRST_OPINION * (answers.grounds.model[first] - model[answered])
    was_apart[answered] = answers.grounds.apart[first]
    towards_error = np.where(sides.apart, -1, 1)
    chance = expit(towards_error * (reliability.calibrated(model, was_apart) + earlier))

    unsure = np.flatnonzero(skipped)
    places = Places.of(graph, slice(None), bodies, scores, graph.edges[unsure])
    ease = places.ease * _early_ease(graph, early)
    order = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[order], np.arange(count + 1))
    new = _novelty(graph, np.append(answers.boundaries, unsure), row, order, starts)
    times = np.bincount(answers.boundaries, minlength=graph.n_edges)
    # A boundary is shown again once. A third time settles answers that the preview goes against.
    most_times = np.where(towards_error * earlier > 0, _MOST_TIMES, _MOST_TIMES - 1)[row]
    # A picture that has only ever misled would do so again, and bring the overruled change back.
    upheld = np.bincount(answers.boundaries, towards_error[about] * answers.signs < 0, len(times))
    again = (times < most_times) & (upheld > 0)
    askable = np.where(times > 0, again, new >= OTHER_PLACE) & ~skipped
    merit = np.where(askable, places.clarity * ease * new**2, -1)
    best = _best_in_each(merit, row, order, starts)

    n_unsure = np.bincount(row[unsure], minlength=count)
    beside_best = np.minimum(new, novelty(graph, np.arange(graph.n_edges), best[row]))
    n_places = 1 + np.bincount(row, beside_best * (beside_best >= OTHER_PLACE))
    gain = reliability.gain(chance, places.stray[best], n_places)
    worth = ease[best] * new[best] * worth_after(np.bincount(about, minlength=count), n_unsure)
    can_ask = askable[best] & (n_unsure < _MOST_UNSURE) & ((gain > 0) | (earlier == 0))
    gain = np.where(gain > 0, gain * worth, gain) * can_ask

    cost = change_in_vi(*sides.weights.T) / graph.sizes.sum()
    smaller = sides.sizes.min(axis=1)
    columns = np.where(can_ask, best, -1), chance, cost, gain, smaller, sides.piece, sides.apart
    is_open = np.bincount(row, settled) == 0
    grounds = model[row], was_apart[row], earlier[row], places.stray, new, np.zeros(len(row))
    return Doubts(*(column[is_open] for column in columns)), Grounds(*grounds)


def _early_ease(graph: Graph, early: float) -> np.ndarray:
    """While the scores are rough, boundaries that are hard to judge wait.

    They are those between thick sections, and those of heavily stained superpixels, which may be
    myelin and so no cell. Mitochondria get their turn later.
    """
    if not early:
        return np.ones(graph.n_edges)
    clear = np.exp(-_STAINED * early * (stain_above_mean(graph) - _STAINED_FROM).clip(0))
    crossing = between_sections(graph, slice(None)) * _CROSSING * early
    return np.minimum(*clear.take(graph.edges.T)) * (1 - crossing)


def _novelty(
    graph: Graph, asked: np.ndarray, row: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """For each boundary, its least novelty against those ``asked`` between the same sides.

    ``order`` lists the boundaries by their ``row``, each of which begins at ``starts``.
    """
    start, lengths = starts[row[asked]], np.diff(starts)[row[asked]]
    offsets = np.repeat(start - np.cumsum(lengths) + lengths, lengths)
    beside = order[np.arange(lengths.sum()) + offsets]
    least = np.ones(graph.n_edges)
    np.minimum.at(least, beside, novelty(graph, beside, np.repeat(asked, lengths)))
    return least


def _best_in_each(
    merit: np.ndarray, row: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """For each row, its first boundary of the highest merit."""
    best = order[merit[order] == np.maximum.reduceat(merit[order], starts[:-1])[row[order]]]
    return best[np.searchsorted(row[best], np.arange(len(starts) - 1))]
