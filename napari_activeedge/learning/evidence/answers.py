"""The answers to queries, each with what was known when it was asked for."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...agglomeration import Constraints
from ...graph import Graph, pair_keys

#: However poor the place and the user, an answer is taken to be right more often than not.
MOST_NOISE = 0.45


class Grounds(NamedTuple):
    """What is known when a query is put: numbers for one query, or arrays for many.

    A query shows one boundary, but its answer is evidence about the two sides that meet there.
    """

    model: Any  #: the models' log odds that the sides are different cells, before calibration
    apart: Any  #: 1 if the preview had them apart before anyone was asked about them, else 0
    earlier: Any  #: the log odds that earlier answers about them add
    stray: Any  #: the chance that a right answer misleads, as a superpixel is on the wrong side
    novelty: Any  #: from 0 to 1: how far an error here is independent of the earlier answers'
    confirms: Any  #: 1 if it follows straight on an answer about the same sides, else 0

    @classmethod
    def checked(cls, values: Iterable[float]) -> "Grounds":
        """Those of one query, as plain numbers. Raises `ValueError` if they cannot be."""
        grounds = cls(*map(float, values))
        shares = grounds.apart, grounds.stray, grounds.novelty, grounds.confirms
        if not (np.isfinite(grounds).all() and 0 <= min(shares) <= max(shares) <= 1):
            raise ValueError("the grounds of a query are invalid")
        return grounds


#: The columns of a table of grounds.
GROUNDS = len(Grounds._fields)


class AnswerLog(NamedTuple):
    """The answers that count as evidence, oldest first, also those that have been overruled."""

    boundaries: np.ndarray = np.empty(0, np.int64)  #: -1 for one that the graph does not have
    signs: np.ndarray = np.empty(0, np.int8)  #: 1 different cells, -1 the same cell, 0 not sure
    in_force: np.ndarray = np.empty(0, bool)
    table: np.ndarray = np.empty((0, GROUNDS))  #: a row of `Grounds` for each

    @property
    def grounds(self) -> Grounds:
        return Grounds(*self.table.T)

    def take(self, rows: np.ndarray | slice) -> "AnswerLog":
        return AnswerLog(*(column[rows] for column in self))

    def votes(self, error_rate: float) -> np.ndarray:
        """What each answer adds to the log odds that its sides are different cells."""
        grounds = self.grounds
        noise = np.minimum(error_rate + grounds.stray, MOST_NOISE)
        # An answer that repeats the earlier ones may only repeat their mistake.
        weight = np.where(self.signs * grounds.earlier > 0, grounds.novelty, 1)
        return self.signs * weight * np.log((1 - noise) / noise)

    def removed_from(self, graph: Graph, constraints: Constraints) -> Constraints:
        """The constraints without these answers. A pair that was also decided otherwise stays."""
        own = graph.keys[self.boundaries[self.in_force & (self.boundaries >= 0)]]
        if not len(own):
            return constraints
        own.sort()

        def rest(pairs: np.ndarray) -> np.ndarray:
            keys, first, times = np.unique(pair_keys(pairs), return_index=True, return_counts=True)
            answered = np.searchsorted(own, keys, "right") - np.searchsorted(own, keys)
            return pairs[np.sort(first[times > answered])]

        same, different = rest(constraints.same), rest(constraints.different)
        return replace(constraints, same=same, different=different)
