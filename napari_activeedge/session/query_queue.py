"""Which boundary to put to the user, and what becomes of the answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..graph import pair_keys
from ..pipeline import PreparedImage
from .boundary_views import BoundaryView, cut_off, view_of
from .editing import edits
from .editing.anchors import nodes_at
from .editing.constraint_log import among
from .editing.decisions import Decision
from .editing.history import History

_VIEWS_KEPT = 256
#: The places in the queue that a boundary loses if the volume's edge cuts it off.
_SETBACK = 50

#: The node pair on show, and the mode in which it was chosen.
Shown = tuple[tuple[int, int], str]


@dataclass(frozen=True)
class Query:
    """A boundary to be judged.

    Attributes
    ----------
    superpixels : (int, int)
        The ids of the superpixels on its two sides.
    position : tuple of int
        A voxel on it: (z, y, x), or (y, x) in a 2-D image.
    probability : float
        How likely the forest thinks it is that the two are different cells.

    Notes
    -----
    ``nodes``, ``boundary`` and ``mode`` (one of ``MODES``, or "click") are internal.
    """

    superpixels: tuple[int, int]
    position: tuple[int, ...]
    probability: float = field(compare=False)
    nodes: tuple[int, int] = field(repr=False)
    boundary: int = field(repr=False)
    mode: str = field(repr=False, compare=False)


class Situation(NamedTuple):
    """What decides which queries are open."""

    history: History
    mode: str
    seen: int  #: the decisions that the last round has learned from
    by_eye: bool = False  #: whether a person answers, who needs to see around a boundary


class QueryQueue:
    """The query on show and those after it. It changes nothing but its own ``shown``.

    Once ``current`` has been read, it stays until it is answered, dismissed or settled by
    another decision: a round that ends meanwhile never swaps it under the user's fingers.
    """

    def __init__(self, shown: Shown | None) -> None:
        self.shown = shown
        self._views: dict[int, BoundaryView] = {}

    def current(self, now: Situation) -> Query | None:
        """The query to show; None if nothing is left, or nothing until the next round."""
        if self.shown is None and len(pairs := _pending(now)):
            self.shown = tuple(pairs[0].tolist()), now.mode
        return None if self.shown is None else _query(now.history, *self.shown)

    def upcoming(self, now: Situation, count: int) -> list[Query]:
        """The next queries, the one on show included, as far as they are known."""
        pairs = _pending(now)[:count].tolist()
        return [_query(now.history, tuple(pair), now.mode) for pair in pairs]

    def plan_view(self, prepared: PreparedImage, query: Query) -> Callable[[], BoundaryView]:
        """A function that finds where the boundary shows best, and keeps that."""
        views = self._views

        def find() -> BoundaryView:
            if (view := views.get(query.boundary)) is None:
                if len(views) >= _VIEWS_KEPT:
                    views.clear()
                view = views[query.boundary] = view_of(prepared, query.boundary)
            return view

        return find

    def answer(self, now: Situation, true: bool | None, near: tuple[int, ...] | None) -> edits.Edit:
        """The decision that answers the query on show."""
        if (query := self.current(now)) is None:
            raise InputError("There is no query to answer. Ask for the next query first.")
        if near is None and query.boundary in self._views:
            near = self._views[query.boundary].plane.centre
        predictions, guesses = now.history.predictions, None
        if query.mode == "train" and predictions.forest is not None:
            guesses = predictions.scores[query.boundary], predictions.propagated[query.boundary]
        return edits.answer(now.history, query.nodes, true, near, guesses)

    def show_clicked(self, nodes: np.ndarray) -> None:
        self.shown = (int(nodes[0]), int(nodes[1])), "click"

    def dismiss(self) -> None:
        self.shown = None

    def follow(self, now: Situation, decision: Decision, undone: bool) -> None:
        """Move on after a decision; after the undo of an answer, ask that again."""
        pairs = nodes_at(now.history.prepared.labels, decision.pairs)
        if undone and decision.answers == 1 and now.history.graph.find(pairs)[0] >= 0:
            mode = now.mode if _open(now, pairs)[0] else "click"
            self.shown = (int(pairs.min()), int(pairs.max())), mode
        elif self.shown is not None:
            shown, mode = np.array([self.shown[0]]), self.shown[1]
            answered = mode == "click" or among(shown, pairs)[0]
            if answered or not _open(now._replace(mode=mode), shown)[0]:
                self.shown = None

    def forget(self) -> None:
        """Drop all that depends on the numbering of the boundaries."""
        self._views = {}
        self.shown = None


def _pending(now: Situation) -> np.ndarray:
    predictions = now.history.predictions
    pairs = predictions.suspects if now.mode == "review" else predictions.queue
    if now.mode != "review" and predictions.guided != (now.mode == "guided"):
        pairs = pairs[:0]
    if now.by_eye and now.mode != "review":
        hidden = cut_off(now.history.prepared, now.history.graph.find(pairs))
        pairs = pairs[np.argsort(np.arange(len(pairs)) + _SETBACK * hidden, kind="stable")]
    return pairs[_open(now, pairs)]


def _open(now: Situation, pairs: np.ndarray) -> np.ndarray:
    log = now.history.constraints
    done = log.finished[pairs].any(axis=1)
    if now.mode != "review":
        # A round queues a pair that it knew to be answered only for a second look.
        again = log.last_judged_before(pairs, now.seen) & ~done
        return (again | ~log.implied(pairs)) & ~among(pairs, log.unsure())
    # An answer is doubted once: whoever has judged a boundary twice is not asked again.
    _, rows, times = np.unique(pair_keys(log.nodes), return_index=True, return_counts=True)
    once = rows[(times == 1) & log.standing[rows]]
    return among(pairs, log.nodes[once]) & ~done


def _query(history: History, nodes: tuple[int, int], mode: str) -> Query:
    graph = history.graph
    boundary = int(graph.find(np.array([nodes]))[0])
    if mode != "click" and among(np.array([nodes]), history.constraints.nodes)[0]:
        mode = "review"
    return Query(
        superpixels=(int(history.ids[nodes[0]]), int(history.ids[nodes[1]])),
        position=tuple(graph.boundaries.points[boundary, -history.prepared.ndim :].tolist()),
        probability=float(history.predictions.scores[boundary]),
        nodes=nodes,
        boundary=boundary,
        mode=mode,
    )
