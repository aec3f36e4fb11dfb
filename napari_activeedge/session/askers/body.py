"""Finishing one body."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...graph import Graph
from ...questions import Candidates, Change, Ranking, about_body
from ..editing import edits
from ..editing.answering import as_evidence, changed, goes_against
from ..editing.asking import rank_bodies
from ..editing.edits import Edit
from ..editing.history import History
from ..editing.predictions import Predictions
from .asking import Asker, Posed


class BodyFinisher(Asker):
    """Asks about what may be wrongly in the body of ``root``, or missing from it."""

    mode = "body"

    def __init__(self, root: int) -> None:
        super().__init__(root)
        #: The table of the query on show, and the one that a worker has made for after its change.
        self._tables: list[Candidates] = []
        #: The round that it began with. Each later one would make the count of places jump.
        self._known: tuple[Graph, Predictions] | None = None

    def plan_ahead(self, history: History) -> Callable[[], None]:
        posed = self.posed(history)

        def prepare() -> None:
            if posed is not None:
                self._ranking(history, self._changed(history, posed))

        return prepare

    def _ranking(self, history: History, bodies: np.ndarray) -> Ranking:
        known = self._known
        if known is None or known[0] is not history.graph or known[1].forest is None:
            known = self._known = history.graph, history.predictions
        history = replace(history, predictions=known[1])
        ranking = rank_bodies(history, [self.root], bodies, around=True, earlier=self._tables)
        self._tables = [ranking.table, *(t for t in self._tables if t is not ranking.table)][:2]
        return ranking

    def _next(self, history: History) -> Posed | None:
        ranking = self._ranking(history, history.bodies)
        question, places, left = about_body(ranking, self.root)
        if question is None:
            return None
        piece, target = ranking.change(question.nodes)
        return Posed(
            question.nodes, piece, places, question.probability, question.grounds, target, left
        )

    def _changed(self, history: History, posed: Posed) -> np.ndarray:
        """The bodies after an answer that goes against the preview. The body keeps its label."""
        bodies = changed(history.graph, history.bodies, Change(posed.piece, posed.target))
        old, new = history.bodies[self.root], bodies[self.root]
        return np.select([bodies == new, bodies == old], [old, new], bodies)

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        assert posed.grounds is not None
        edit = edits.answer(history, posed.nodes, true, near)
        if goes_against(history, posed.nodes, true):
            edit = replace(edit, bodies=self._changed(history, posed))
        return as_evidence(history, edit, posed.grounds)
