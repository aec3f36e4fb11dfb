"""Finding the place where two cells are joined in one body."""

import numpy as np

from ...errors import InputError
from ...questions import about_chain
from ..editing import edits
from ..editing.asking import rank_bodies
from ..editing.constraint_log import among
from ..editing.edits import Edit
from ..editing.history import History
from .asking import Asker, Posed


class JoinFinder(Asker):
    """Asks about the links between two nodes, the likeliest error first, until one is cut."""

    mode = "chain"

    def __init__(self, history: History, first: int, second: int) -> None:
        super().__init__(first)
        edits.split(history, np.array([first]), np.array([second]))  # refuses what cannot be split
        #: The nodes from one to the other, and the chance that each link between them is wrong.
        self.chain, self._chances = about_chain(rank_bodies(history, [first]), first, second)
        self._links = np.column_stack([self.chain[:-1], self.chain[1:]])
        if (history.graph.find(self._links) < 0).any():
            raise InputError("No chain of superpixels joins the two. Confirm, to part them.")
        self._graph, self._rows = history.graph, len(history.constraints.nodes)

    def is_found(self, history: History) -> bool:
        ends = self.chain[[0, -1]]
        return history.graph is self._graph and bool(np.not_equal(*history.bodies[ends]))

    def _next(self, history: History) -> Posed | None:
        if history.graph is not self._graph or np.ptp(history.bodies[self.chain]):
            return None
        left = np.flatnonzero(~among(self._links, history.constraints.nodes[self._rows :]))
        if not len(left):
            return None
        best = left[self._chances[left].argmax()]
        near, far = self._links[best].tolist()
        piece = self._split(history, far).sides[1]
        return Posed((near, far), piece, self._links[left, 0], float(self._chances[best]))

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
