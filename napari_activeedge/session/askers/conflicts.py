"""The places where merged copies of a project disagree, as a list and as queries."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..editing import edits
from ..editing.constraint_log import among, two_nodes
from ..editing.decisions import Decision, MergedCopies
from ..editing.edits import Edit
from ..editing.history import History
from .asking import Asker, Posed


@dataclass(frozen=True)
class Conflict:
    """Two places that one copy has in one cell, and another in two.

    Attributes
    ----------
    first, second : tuple of int
        A voxel of each: (z, y, x), or (y, x) in a 2-D image. For a refused cut or mark, the two may
        lie in one superpixel.
    text : str
        Who said what, and when.
    together : bool
        Whether they are one body now.
    """

    first: tuple[int, ...]
    second: tuple[int, ...]
    text: str
    together: bool
    nodes: tuple[int, int] = field(repr=False, compare=False)


def open_conflicts(history: History) -> list[Conflict]:
    """The conflicts that nobody has decided on since the copies were merged."""
    ndim, found = history.prepared.ndim, []
    for merge in history.made(MergedCopies):
        later = history.decisions[history.decisions.index(merge) + 1 :]
        for voxels, text in zip(merge.disputed, merge.accounts, strict=True):
            pair = history.effects.nodes_at(voxels)
            if pair.all() and not is_settled(history, pair, later):
                first, second = map(tuple, voxels[:, -ndim:].tolist())
                together = bool(np.equal(*history.bodies[pair]))
                found.append(Conflict(first, second, text, together, (int(pair[0]), int(pair[1]))))
    return found


def is_settled(history: History, pair: np.ndarray, later: Iterable[Decision]) -> bool:
    """Whether one of the ``later`` decisions is about a pair of nodes, or about one node twice."""
    chosen = set(later)
    if pair[0] == pair[1]:
        named = (
            history.effects.nodes_at(d.voxels) for d in chosen if d.affects_rounds and d.is_shared
        )
        return any(pair[0] in nodes for nodes in named)
    rows = among(history.constraints.nodes, pair[None])
    decisions = history.decisions
    return any(decisions[number] in chosen for number in history.row_decisions()[rows])


class ConflictReview(Asker):
    """Each answer binds. Those about a body that is done wait until it is released."""

    mode, blind = "conflict", True

    def _next(self, history: History) -> Posed | None:
        pairs = np.array([found.nodes for found in open_conflicts(history)], int).reshape(-1, 2)
        pairs = pairs[two_nodes(pairs) & ~history.constraints.finished[pairs].any(axis=1)]
        if not len(pairs):
            return None
        return Posed((int(pairs[0, 0]), int(pairs[0, 1])), pairs[0, 1:], pairs[:, 0], 0.5)

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        """Where it goes against the bodies, it must also overrule the rest of the losing edit."""
        first, second = posed.nodes
        if true is None or true == (history.bodies[first] != history.bodies[second]):
            return edits.answer(history, posed.nodes, true, near)
        if true:
            return edits.split(history, np.array([first]), np.array([second]))
        return edits.merge(history, first, second)
