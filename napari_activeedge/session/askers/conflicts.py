"""The places where merged copies of a project disagree, as a list and as queries."""

from dataclasses import dataclass, field

import numpy as np

from ..editing import edits
from ..editing.constraint_log import among, two_nodes
from ..editing.decisions import Reconciliation
from ..editing.edits import Edit
from ..editing.history import History
from .asking import Asker, Posed


@dataclass(frozen=True)
class Conflict:
    """Two places that one copy has in one cell, and another in two.

    Attributes
    ----------
    first, second : tuple of int
        A voxel of each: (z, y, x), or (y, x) in a 2-D image.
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
    """Those that nobody has decided on since the copies were merged."""
    log, ndim, found = history.constraints, history.prepared.ndim, []
    for number, decision in enumerate(history.decisions, 1):
        if isinstance(decision, Reconciliation):
            pairs = history.effects.nodes_at(decision.disputed)
            settled = among(pairs, log.named_since(number).reshape(-1, 2))
            for row in np.flatnonzero(two_nodes(pairs) & ~settled).tolist():
                first, second = map(tuple, decision.disputed[row, :, -ndim:].tolist())
                (one, other), text = pairs[row].tolist(), decision.accounts[row]
                together = bool(history.bodies[one] == history.bodies[other])
                found.append(Conflict(first, second, text, together, (one, other)))
    return found


class ConflictReview(Asker):
    """Each answer binds. Those about a body that is done wait until it is released."""

    mode, blind = "conflict", True

    def _next(self, history: History) -> Posed | None:
        pairs = np.array([found.nodes for found in open_conflicts(history)], int).reshape(-1, 2)
        pairs = pairs[~history.constraints.finished[pairs].any(axis=1)]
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
