"""Which boundaries to put to the user."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..graph import pair_keys
from .boundary_views import cut_off
from .editing.constraint_log import among
from .editing.history import History
from .project.state import Shown, State

#: The places in the queue that a boundary loses if the volume's edge cuts it off.
_SETBACK = 50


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

    @classmethod
    def of(cls, state: State, by_eye: bool = False) -> "Situation":
        seen = 0 if state.learnt_what_is_undone else state.schedule.seen or 0
        return cls(state.history, state.settings.mode, seen, by_eye)


def shown_after(
    now: Situation, shown: Shown | None, pairs: np.ndarray, ask_again: bool
) -> Shown | None:
    """What is on show after a decision about these node pairs. An undone answer is asked again."""
    if ask_again and now.history.graph.find(pairs)[0] >= 0:
        return (int(pairs.min()), int(pairs.max())), now.mode if _open(now, pairs)[0] else "click"
    if shown is None:
        return None
    nodes, mode = np.array([shown[0]]), shown[1]
    answered = mode == "click" or among(nodes, pairs)[0]
    return None if answered or not _open(now._replace(mode=mode), nodes)[0] else shown


def pending(now: Situation) -> np.ndarray:
    """The node pairs that are yet to be asked about, the first first."""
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


def query_of(history: History, nodes: tuple[int, int], mode: str) -> Query:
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
