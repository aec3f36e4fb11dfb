"""The query on show: reading it, seeing it, answering it."""

import weakref
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..graph import Graph
from ..learning import should_stop
from .boundary_views import BoundaryView, boundary_near, view_of
from .editing import edits
from .editing.anchors import as_voxels
from .editor import Editor
from .query_queue import Query, Situation, pending, query_of
from .work import Work

_VIEWS_KEPT = 256


class Queries:
    """Once `current` has been read, it stays until it is answered, dismissed or settled by another
    decision: a round that ends meanwhile never swaps it under the user's fingers.

    Attributes
    ----------
    by_eye
        Whether a person answers. Boundaries that the volume's edge cuts off are then put back.
    """

    def __init__(self, work: Work, editor: Editor) -> None:
        self._work, self._editor = work, editor
        self.by_eye = False
        self._views: weakref.WeakKeyDictionary[Graph, dict[int, BoundaryView]]
        self._views = weakref.WeakKeyDictionary()

    @property
    def current(self) -> Query | None:
        """The query to show; None if nothing is left, or nothing until the next round."""
        state = self._work.state
        if (shown := state.shown) is None:
            if not len(pairs := pending(Situation.of(state, self.by_eye))):
                return None
            self._work.show(shown := (tuple(pairs[0].tolist()), state.settings.mode))
        return query_of(state.history, *shown)

    def upcoming(self, count: int) -> list[Query]:
        """The next queries, the one on show included, as far as they are known."""
        now = Situation.of(self._work.state, self.by_eye)
        pairs = pending(now)[:count].tolist()
        return [query_of(now.history, tuple(pair), now.mode) for pair in pairs]

    def view(self, query: Query) -> BoundaryView:
        """Where the boundary shows best."""
        return self.plan_view(query)()

    def plan_view(self, query: Query) -> Callable[[], BoundaryView]:
        """`view` for a worker. It is then at hand, unless the superpixels have changed."""
        prepared = self._work.state.history.prepared
        views = self._views.setdefault(prepared.graph, {})

        def find() -> BoundaryView:
            if (view := views.get(query.boundary)) is None:
                if len(views) >= _VIEWS_KEPT:
                    views.clear()
                view = views[query.boundary] = view_of(prepared, query.boundary)
            return view

        return find

    def answer(self, true: bool | None, near: tuple[int, ...] | None = None) -> str:
        """Answer the query on show. ``near`` is the voxel that the user was looking at."""
        if (query := self.current) is None:
            raise InputError("There is no query to answer. Ask for the next query first.")
        history = self._work.state.history
        if near is None and (view := self._views.get(history.graph, {}).get(query.boundary)):
            near = view.plane.centre
        predictions, guesses = history.predictions, None
        if query.mode == "train" and predictions.forest is not None:
            guesses = predictions.scores[query.boundary], predictions.propagated[query.boundary]
        return self._editor.commit(edits.answer(history, query.nodes, true, near, guesses))

    def earlier_answer(self, query: Query) -> bool | None:
        return self._work.state.history.constraints.verdict(query.nodes)

    def ask_near(self, position: object, axis: int = 0, radius: int = 20) -> Query | None:
        """Show the boundary nearest a click in its slice across ``axis``, if there is one."""
        prepared = self._work.state.history.prepared
        voxel = as_voxels(prepared, [position])[0]
        if (boundary := boundary_near(prepared, voxel, axis, radius)) is None:
            return None
        return self.ask_about(tuple(prepared.graph.edges[boundary].tolist()))

    def ask_about(self, nodes: tuple[int, int]) -> Query | None:
        """Show the boundary between two nodes, if they touch. It counts as clicked."""
        if self._work.state.history.graph.find(np.array([nodes]))[0] < 0:
            return None
        self._work.show(((min(nodes), max(nodes)), "click"))
        self._work.events.query.emit()
        return self.current

    def dismiss(self) -> None:
        """Go back to the queue without answering a boundary that was clicked."""
        self._work.show(None)
        self._work.events.query.emit()

    @property
    def learner_errors(self) -> np.ndarray:
        """``bool[k, 2]``: for each training query, were the forest and the propagation wrong?"""
        return self._work.state.history.errors

    @property
    def can_stop(self) -> bool:
        """Whether the stopping rule says that further training answers will add little."""
        return should_stop(self.learner_errors)
