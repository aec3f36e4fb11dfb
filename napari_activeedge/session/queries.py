"""Which boundary to put to the user, and what becomes of the answer."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..graph import pair_keys
from ..learning import should_stop
from .decisions import DIFFERENT, SAME, UNSURE, Decision
from .edits import Edit, refuse_done
from .ledger import among
from .places import anchor_pairs, as_voxels, nodes_at
from .views import View, boundary_near, view_of

if TYPE_CHECKING:
    from .core import Core

_WORDS = {DIFFERENT: "different cells", SAME: "the same cell", UNSURE: "not sure"}
_VIEWS_KEPT = 256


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


class Queries:
    """The query on show and those after it.

    Once ``current`` has been read, it stays until it is answered, dismissed or settled by
    another decision: a round that ends meanwhile never swaps it under the user's fingers.
    """

    def __init__(self, core: "Core") -> None:
        self._core = core
        self._views: dict[int, View] = {}
        #: The node pair on show, and the mode in which it was chosen.
        self.shown: tuple[tuple[int, int], str] | None = None

    @property
    def current(self) -> Query | None:
        """The query to show; None if nothing is left, or nothing until the next round."""
        if self.shown is None and len(pairs := self._pending()):
            self.shown = tuple(pairs[0].tolist()), self._core.settings.mode
        return None if self.shown is None else self._query(*self.shown)

    def upcoming(self, count: int) -> list[Query]:
        """The next queries, the one on show included, as far as they are known. For prefetching."""
        pairs = self._pending()[:count].tolist()
        return [self._query(tuple(pair), self._core.settings.mode) for pair in pairs]

    def view(self, query: Query) -> View:
        """Where the boundary shows best. It is kept, so a worker may call this in advance."""
        views, scene = self._views, self._core.scene
        if (view := views.get(query.boundary)) is None:
            if len(views) >= _VIEWS_KEPT:
                views.clear()
            view = views[query.boundary] = view_of(scene, query.boundary)
        return view

    def earlier_answer(self, query: Query) -> bool | None:
        """What stands about this very boundary: True (different cells), False or None."""
        ledger, pair = self._core.work.ledger, np.array([query.nodes])
        said = [verdict for verdict in (SAME, DIFFERENT) if among(pair, ledger.pairs(verdict))[0]]
        return said[0] == DIFFERENT if said else None

    def ask_near(self, position: object, axis: int = 0, radius: int = 20) -> Query | None:
        """Show the boundary nearest a click in its slice across ``axis``, if there is one."""
        scene = self._core.scene
        boundary = boundary_near(scene, as_voxels(scene, [position])[0], axis, radius)
        if boundary is None:
            return None
        self.shown = tuple(scene.graph.edges[boundary].tolist()), "click"
        self._core.events.query.emit()
        return self.current

    def dismiss(self) -> None:
        """Go back to the queue without answering a boundary that was clicked."""
        self.shown = None
        self._core.events.query.emit()

    def answer(
        self,
        true: bool | None,
        nodes: tuple[int, int] | None = None,
        near: tuple[int, ...] | None = None,
    ) -> str:
        """Answer the query on show, or else the pair ``nodes``. Return what to tell the user.

        ``near`` is the voxel (z, y, x) that the user was looking at. If one of the superpixels is
        cut later, the answer follows the part that lies there.
        """
        if true is not None and not isinstance(true, bool | np.bool_):
            raise InputError(
                f"An answer is True (different cells), False (same cell) or None, not {true!r}."
            )
        query = self.current if nodes is None else None
        if query is None and nodes is None:
            raise InputError("There is no query to answer. Ask for the next query first.")
        work = self._core.work
        pair = np.array([query.nodes if query else nodes], np.int32)
        verdict = UNSURE if true is None else DIFFERENT if true else SAME
        verdicts = np.array([verdict], np.int8)
        if work.ledger.against_done(pair, verdicts)[0]:
            refuse_done(work, pair)

        wrong = None
        beliefs = work.beliefs
        if query and query.mode == "train" and true is not None and beliefs.forest is not None:
            guesses = beliefs.scores[query.boundary], beliefs.propagated[query.boundary]
            wrong = bool((guesses[0] > 0.5) != true), bool((guesses[1] > 0.5) != true)
        if near is None and query and query.boundary in self._views:
            near = self.view(query).plane.centre
        points = anchor_pairs(work.scene, pair, None if near is None else np.array(near))
        first, second = work.ids[pair[0]]
        text = f'Answered "{_WORDS[verdict]}" for superpixels {first} and {second}'
        return self._core.commit(Edit(Decision("answer", text, points, verdicts, wrong=wrong)))

    @property
    def errors(self) -> np.ndarray:
        """``bool[k, 2]``: for each training query, were the forest and the propagation wrong?"""
        return self._core.work.errors

    @property
    def can_stop(self) -> bool:
        """Whether the stopping rule says that further training answers will add little."""
        return should_stop(self.errors)

    def follow(self, decision: Decision, undone: bool) -> None:
        """Move on after a decision; after the undo of an answer, ask that again."""
        work = self._core.work
        pairs = nodes_at(work.scene.labels, decision.pairs)
        if undone and decision.answers == 1 and work.graph.find(pairs)[0] >= 0:
            mode = self._core.settings.mode
            mode = mode if self._open(pairs, mode)[0] else "click"
            self.shown = (int(pairs.min()), int(pairs.max())), mode
        elif self.shown is not None:
            shown, mode = np.array([self.shown[0]]), self.shown[1]
            if mode == "click" or among(shown, pairs)[0] or not self._open(shown, mode)[0]:
                self.shown = None

    def forget(self) -> None:
        """Drop all that depends on the numbering of the boundaries."""
        self._views = {}
        self.shown = None

    def _pending(self) -> np.ndarray:
        beliefs, mode = self._core.work.beliefs, self._core.settings.mode
        pairs = beliefs.suspects if mode == "review" else beliefs.queue
        if mode != "review" and beliefs.guided != (mode == "guided"):
            pairs = pairs[:0]
        return pairs[self._open(pairs, mode)]

    def _open(self, pairs: np.ndarray, mode: str) -> np.ndarray:
        ledger = self._core.work.ledger
        if mode != "review":
            # A round queues a pair that it knew to be answered only for a second look.
            again = ledger.last_judged_before(pairs, self._core.jobs.schedule.seen or 0)
            again &= ~ledger.finished[pairs].any(axis=1)
            return (again | ~ledger.implied(pairs)) & ~among(pairs, ledger.unsure())
        # An answer is doubted once: whoever has judged a boundary twice is not asked again.
        _, rows, times = np.unique(pair_keys(ledger.nodes), return_index=True, return_counts=True)
        once = rows[(times == 1) & ledger.standing[rows]]
        return among(pairs, ledger.nodes[once]) & ~ledger.finished[pairs].any(axis=1)

    def _query(self, nodes: tuple[int, int], mode: str) -> Query:
        work = self._core.work
        graph = work.graph
        boundary = int(graph.find(np.array([nodes]))[0])
        if mode != "click" and among(np.array([nodes]), work.ledger.nodes)[0]:
            mode = "review"
        return Query(
            superpixels=(int(work.ids[nodes[0]]), int(work.ids[nodes[1]])),
            position=tuple(graph.boundaries.points[boundary, -work.scene.ndim :].tolist()),
            probability=float(work.beliefs.scores[boundary]),
            nodes=nodes,
            boundary=boundary,
            mode=mode,
        )
