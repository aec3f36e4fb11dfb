"""The ranking of candidates by their expected gain within a scope."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from .candidates import Candidates
from .evidence import Grounds, Said
from .measures import centres
from .places import Places
from .tuning import BINDING, CAUGHT, FORGIVEN, REACH, TIRING

_COMPARED = 400  # the best rows, which `Ranking.distinct` compares pairwise


class Question(NamedTuple):
    """A query about one row of a table."""

    nodes: tuple[int, int]  #: one that would stay where it is, and one of the piece
    grounds: Grounds
    probability: float  #: that the two sides are different cells
    gain: float


class Transfer(NamedTuple):
    """The nodes that move if an answer contradicts the preview."""

    piece: np.ndarray
    target: int  #: a node of the body that the piece joins; 0 if it stands alone


class Ranking:
    """The model's odds for a table's rows, with the evidence of the answers so far."""

    def __init__(self, table: Candidates, said: Said) -> None:
        self.table, self.said, apart = table, said, table.apart
        columns = np.column_stack([said.votes, abs(said.votes) < BINDING])
        parted, united = table.crossing(said.pairs, columns)
        self._model = np.where(apart, -table.log_odds, table.log_odds)
        self._recall(said)
        self._earlier = np.where(apart, united[:, 0] - parted[:, 0], parted[:, 0])
        self._different = said.reliability.calibrated(self._model, apart) + self._earlier
        #: For each row, the queries so far about its sides, or about unclear tissue nearby.
        self.asked = np.where(apart, united[:, 1], parted[:, 1])
        if len(unsure := said.pairs[said.votes == 0].ravel()):
            # What could not be judged, such as myelin, mostly fills its piece and its surroundings.
            graph, nodes = table.known.graph, table.trees.nodes
            near = KDTree(centres(graph, unsure)).query_ball_point(
                centres(graph, nodes), 2 * REACH, return_length=True
            )
            inside = table.sides(np.bincount(unsure, minlength=graph.n_nodes))[0]
            self.asked += inside + near[table.contacts[:, 0]]
        #: For each row, the chance that it is an error.
        self.chance = expit(np.where(apart, -self._different, self._different))

    def _recall(self, said: Said) -> None:
        """Give each row that would reverse an answer's change about the odds from before it.

        The model judges a boundary inside a body by other features than one between two bodies.
        Without this, an unlikely merge by a wrong answer would never be asked about again.
        """
        table, trees = self.table, self.table.trees
        ends = trees.positions(said.changes.nodes)
        here = (ends >= 0).all(axis=1)
        ends, moved = ends[here], said.changes.moved[here] * np.prod(table.known.graph.spacing)
        bodies, roots = np.sort(trees.roots[ends]), trees.roots[table.tops]
        order, apart = np.argsort(roots, kind="stable"), np.not_equal(*bodies.T)
        spans = np.searchsorted(roots[order], np.stack([bodies, bodies + 1], axis=2)).tolist()
        before = said.changes.odds[here] - said.reliability.calibrated(np.zeros(()), apart)
        for pair, span, volume, odds, two in zip(ends, spans, moved, before, apart, strict=True):
            rows = np.concatenate([order[start:stop] for start, stop in span[: 2 if two else 1]])
            if len(rows := rows[table.about(rows, *pair)]):
                row = rows[abs(np.log(table.anatomy.pieces[table.tops[rows], 0] / volume)).argmin()]
                if two:
                    self._model[row] = min(self._model[row], odds + FORGIVEN)
                else:
                    self._model[row] = max(self._model[row], odds - FORGIVEN)

    def share_gained(self, overlooked: float = 0.0) -> np.ndarray:
        """The expected share of each row's cost that a query saves, less a wrong answer's harm.

        ``overlooked`` is added to the chance of each row that no answer or edit is about.
        """
        slip, fresh = self.said.reliability.error_rate, TIRING**self.asked
        # A wrong answer is caught at another place between the same sides, if one is left.
        caught = CAUGHT * fresh * (1 - self.table.alone)
        chance = self.chance + overlooked * ((self.asked == 0) & (self._earlier == 0))
        return (chance * (1 - slip) - (1 - caught) * (1 - chance) * slip) * fresh

    def distinct(self, gains: np.ndarray, least: float, among: int = 0) -> np.ndarray:
        """The rows that gain over ``least``, best first, less those that a better one settles.

        Only the best `_COMPARED` rows are considered, or the best ``among`` if that is more.
        """
        rows = np.flatnonzero(gains > least)
        rows = rows[np.argsort(-gains[rows], kind="stable")[: max(among, _COMPARED)]]
        settles = self.table.about(rows, *self.table.contacts[rows].T[..., None])
        kept = np.ones(len(rows), bool)
        for index in range(len(rows)):
            if kept[index]:
                kept[index + 1 :] &= ~settles[index, index + 1 :]
        return rows[kept]

    def questions(self, rows: np.ndarray, gains: np.ndarray) -> Iterator[Question]:
        """A question for each of the rows that has a place left to ask at."""
        places = Places(self.table, self.said)
        for row in rows.tolist():
            if place := places.best(row):
                known = self._model[row], self.table.apart[row], self._earlier[row]
                grounds = Grounds.checked((*known, place.stray, place.novelty, 0))
                probability = float(expit(self._different[row]))
                yield Question(place.nodes, grounds, probability, float(gains[row]))

    def change(self, nodes: tuple[int, int]) -> Transfer:
        """The likeliest change that parts two superpixels of one body, or unites two of two.

        The change is a row of the table, or else moves just one of the two superpixels.
        """
        table, trees = self.table, self.table.trees
        ends = trees.positions(np.array(nodes))
        apart = np.not_equal(*trees.roots[ends])
        rows = np.flatnonzero(table.apart == apart)
        rows = rows[table.about(rows, *ends)]
        strays = [self._chance_of_stray(*pair) for pair in (ends, ends[::-1])]
        if len(rows) and self.chance[best := rows[self.chance[rows].argmax()]] >= max(strays):
            return Transfer(
                trees.branch(table.tops[best]), apart * trees.nodes[table.targets[best]]
            )
        stray = int(np.argmax(strays))
        return Transfer(np.array([nodes[stray]]), apart * nodes[1 - stray])

    def _chance_of_stray(self, position: int, other: int) -> float:
        """The chance that a superpixel is in the wrong body, and belongs in that of ``other``.

        If both are in one body, the chance that it is in the wrong one.
        """
        trees, (pairs, votes, *_) = self.table.trees, self.said
        named = (pairs == trees.nodes[position]).any(axis=1)
        bodies = self.table.bodies[pairs[named]]
        chance = expit(self.table.anatomy.stray[position] + votes[named] @ np.equal(*bodies.T))
        if trees.roots[position] == trees.roots[other]:
            return chance
        graph = self.table.known.graph
        rows = np.flatnonzero((graph.edges == trees.nodes[position]).any(axis=1))
        labels = self.table.bodies[graph.edges[rows]]
        opening = graph.areas[rows] * (1.001 - self.table.known.scores[rows])
        opening *= np.not_equal(*labels.T)
        theirs = (labels == self.table.bodies[trees.nodes[other]]).any(axis=1)
        return chance * opening[theirs].sum() / max(opening.sum(), 1e-9)
