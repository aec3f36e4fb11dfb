"""What takes the place of the round's queue."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...questions import Grounds
from ..editing.decisions import Decision
from ..editing.edits import Edit
from ..editing.history import History

#: Undo brings back the very query for so many answers. Each holds on to its bodies and scores.
_MOST_REMEMBERED = 10


@dataclass(frozen=True, eq=False)
class Posed:
    """An asker's query.

    Attributes
    ----------
    nodes
        One on each side. They need not touch.
    piece
        The nodes that move if the answer goes against the preview.
    places
        A node at each place that is left to ask about, this one included.
    probability
        That the two are different cells.
    target
        A node of the body that the piece would join; 0 if it would stand alone.
    left
        How many queries are expected, if their answers may bring up more places.
    """

    nodes: tuple[int, int]
    piece: np.ndarray
    places: np.ndarray
    probability: float
    grounds: Grounds | None = None
    target: int = 0
    left: int | None = None


class Asker(ABC):
    """Works out each query from the decisions so far. Nothing of it is saved, but its answers are.

    ``root`` is a node of the body that it is about, or 0, and ``mode`` that of its queries. If it
    is ``blind``, the window must not show which bodies the two superpixels are in.
    """

    mode: str
    blind = False

    def __init__(self, root: int = 0) -> None:
        self.root = root
        self._shown: tuple[History, Posed | None] | None = None
        self._answered: WeakKeyDictionary[Decision, tuple[History, Posed]] = WeakKeyDictionary()

    def posed(self, history: History) -> Posed | None:
        """The query, or None if none is left. A round leaves it, and undo brings it back."""
        shown = self._shown
        if shown and shown[0].effects is history.effects and shown[0].bodies is history.bodies:
            return shown[1]
        undone = history.entries[history.cursor : history.cursor + 1]
        then, posed = (
            self._answered.get(undone[0].decision, (None, None)) if undone else (None, None)
        )
        if not (
            then and then.graph is history.graph and np.array_equal(then.bodies, history.bodies)
        ):
            usable = (
                self.root < history.graph.n_nodes and not history.constraints.finished[self.root]
            )
            posed = self._next(history) if usable else None
        self._shown = history, posed
        return posed

    @property
    def unanswered(self) -> Posed | None:
        """What `posed` gave last, unless that has been answered."""
        return self._shown[1] if self._shown else None

    def answer(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        """The edit that answers a query. ``near`` is the voxel that the user was looking at."""
        edit = self._edit(history, posed, true, near)
        self._shown = None
        if len(self._answered) >= _MOST_REMEMBERED:
            del self._answered[next(iter(self._answered))]
        self._answered[edit.decision] = history, posed
        return edit

    def looks(self, history: History, boundary: int) -> int:
        """How often it has shown a boundary before, so that another place of it can be shown."""
        return 0

    def plan_ahead(self, history: History) -> Callable[[], None]:
        """For a worker: prepare what the next query needs, whichever way this one is answered."""
        return lambda: None

    @abstractmethod
    def _next(self, history: History) -> Posed | None: ...

    @abstractmethod
    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit: ...
