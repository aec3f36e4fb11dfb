"""Finding the place where two cells are joined in one body."""

from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...learning.finishing import chain_between
from ..editing import edits
from ..editing.constraint_log import among
from ..editing.edits import Edit
from ..editing.history import History
from .asking import Asker, Posed


class JoinFinder(Asker):
    """Asks about the links of the chain between two nodes, until the body falls in two at one.

    The link to ask about is the one that a split would cut, given the answers so far.
    """

    mode = "chain"

    def __init__(self, history: History, first: int, second: int) -> None:
        super().__init__(first)
        edits.split(history, np.array([first]), np.array([second]))  # refuses what cannot be split
        inside = history.bodies == history.bodies[first]
        self.chain = chain_between(history.graph, history.predictions.scores, inside, first, second)
        if not len(self.chain):
            raise InputError("No chain of superpixels joins the two. Confirm, to part them.")
        self._graph, self._rows = history.graph, len(history.constraints.nodes)

    def is_found(self, history: History) -> bool:
        ends = self.chain[[0, -1]]
        return history.graph is self._graph and bool(np.not_equal(*history.bodies[ends]))

    def _next(self, history: History) -> Posed | None:
        chain, graph = self.chain, history.graph
        if graph is not self._graph or np.ptp(history.bodies[chain]):
            return None
        links = np.array(list(pairwise(chain)))
        left = np.flatnonzero(~among(links, history.constraints.nodes[self._rows :]))
        if not len(left):
            return None
        # Up to the first open link, and after the last, each node is of its end's cell.
        sides = edits.split(history, chain[: left[0] + 1], chain[left[-1] + 1 :]).sides
        crossed = np.not_equal(*np.isin(links[left], sides[1]).T)
        scores = history.predictions.scores[graph.find(links[left])]
        best = int(np.argmax(scores + crossed))
        near, far = links[left[best]].tolist()
        piece = self._split(history, far).sides[1]
        return Posed((near, far), piece, links[left, 0], float(scores[best]))

    def _split(self, history: History, far: int) -> Edit:
        """Part the body at the link before ``far``."""
        at = self.chain.tolist().index(far)
        first, second = np.unique(self.chain[[0, at - 1]]), np.unique(self.chain[[at, -1]])
        return edits.split(history, first, second)

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        edit = edits.answer(history, posed.nodes, true, near)
        return self._split(history, posed.nodes[1]) if true else edit
