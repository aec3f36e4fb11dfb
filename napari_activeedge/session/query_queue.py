"""Which boundaries to put to the user."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ..questions import Grounds, Question
from .boundary_views import ViewFinder, cut_off
from .editing.answering import next_follow_up
from .editing.constraint_log import among, two_nodes
from .editing.decisions import Answer, Decision
from .editing.history import History
from .editing.words import DIFFERENT, UNSURE
from .project.state import Shown, State

#: A boundary that the volume's edge cuts off moves this many places back in the queue.
_SETBACK = 50
#: Cached, as finding a follow-up is slow and the queue is read several times for each answer.
_follow_ups: WeakKeyDictionary[History, Question | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class Query:
    """A boundary to be judged.

    Attributes
    ----------
    superpixels : (int, int)
        The ids of the superpixels on its two sides. They may lie a little apart: across a gap, or
        where those that touch have been asked about or are too thin to judge.
    position : tuple of int
        The voxel on it where it is best seen: (z, y, x), or (y, x) in a 2-D image.
    probability : float
        How likely the forest thinks it is that the two are different cells.
    confirms : bool
        Whether it checks earlier answers about the same two sides, at another place.

    Notes
    -----
    ``nodes``, ``boundary`` (-1 if they do not touch), ``mode`` (one of ``MODES``, "click", or
    that of an `Asker`) and ``view`` are internal.
    """

    superpixels: tuple[int, int]
    probability: float = field(compare=False)
    confirms: bool = field(compare=False)
    nodes: tuple[int, int] = field(repr=False)
    boundary: int = field(repr=False)
    mode: str = field(repr=False, compare=False)
    view: ViewFinder = field(repr=False, compare=False)

    @property
    def position(self) -> tuple[int, ...]:
        """The voxel on the boundary where it is best seen. Finding it reads a small crop."""
        return self.view().point[-self.view.prepared.ndim :]


def shown_after(state: State, pairs: np.ndarray, undone: Decision | None) -> Shown | None:
    """The query on show after a decision about these pairs. An undone answer is asked again."""
    history, mode, shown = state.history, state.settings.mode, state.shown
    if undone and undone.answers == 1 and two_nodes(pairs)[0]:
        nodes = int(pairs.min()), int(pairs.max())
        if undone.grounds is not None:
            return Shown(nodes, mode, undone.grounds)
        if history.graph.find(pairs)[0] >= 0:
            return Shown(nodes, mode if _open(history, pairs)[0] else "click")
    if shown is None or shown.mode == "click":
        return None
    # A confirmation follows straight on the answer that it checks.
    if len(pairs) and shown.grounds is not None and shown.grounds.confirms:
        return None
    pair, again = np.array([shown.nodes]), bool(shown.grounds and shown.grounds.earlier)
    settled = among(pair, pairs)[0] or not _open(history, pair, again)[0]
    return None if settled else shown


def pending(state: State, count: int, by_eye: bool = False, follow_up: bool = True) -> list[Shown]:
    """The next queries, as far as they are known. ``by_eye`` is as in `Queries`."""
    history, predictions, mode = state.history, state.history.predictions, state.settings.mode
    if predictions.guided != (mode == "guided"):
        return []
    pairs, plan = predictions.queue, predictions.plan
    again = plan is not None and Grounds(*plan.grounds.T).earlier != 0
    rows = np.flatnonzero(_open(history, pairs, again) & ~_overtaken(state))
    if by_eye:
        boundaries = history.graph.find(pairs[rows])
        hidden = cut_off(history.prepared, boundaries) & (boundaries >= 0)
        rows = rows[np.argsort(rows + _SETBACK * hidden, kind="stable")]
    if follow_up and history not in _follow_ups:
        _follow_ups[history] = next_follow_up(history)
    check = _follow_ups.get(history)
    found = [Shown((min(check.nodes), max(check.nodes)), mode, check.grounds)] if check else []
    found += [Shown(nodes, mode) for nodes in _doubtful(history)]
    for row in rows[:count]:
        first, second = pairs[row].tolist()
        found.append(Shown((first, second), mode, plan and Grounds.checked(plan.grounds[row])))
    return found[:count]


def _doubtful(history: History) -> list[tuple[int, int]]:
    """The pairs at answers that were not carried over to new superpixels, and are now disobeyed."""
    log = history.constraints
    if not len(rows := np.flatnonzero(~log.nodes.all(axis=1) & (log.verdicts != UNSURE))):
        return []
    rows = rows[history.row_kinds()[rows] == Answer.kind]
    pairs = np.sort(history.effects.nodes_at(log.points[rows]))
    disobeyed = np.equal(*history.bodies[pairs].T) == (log.verdicts[rows] == DIFFERENT)
    pairs = pairs[disobeyed & (history.graph.find(pairs) >= 0) & ~among(pairs, log.nodes)]
    return [(first, second) for first, second in pairs[_open(history, pairs)].tolist()]


def _open(history: History, pairs: np.ndarray, again: np.ndarray | bool = False) -> np.ndarray:
    """Which pairs may be asked about. Those marked ``again`` are meant to check earlier answers."""
    log = history.constraints
    done = ((log.finished[pairs] > 0) | (history.cells[pairs] == 0)).any(axis=1)
    return (again | ~log.implied(pairs)) & ~done & ~among(pairs, log.unsure())


def _overtaken(state: State) -> np.ndarray:
    """For each query in the queue, whether decisions since the round have outdated its grounds."""
    history, log, predictions = state.history, state.history.constraints, state.history.predictions
    seen = 0 if state.learnt_what_is_undone else state.schedule.seen or 0
    pairs, since = predictions.queue, log.named_since(seen).reshape(-1, 2)
    if predictions.plan is None or not len(since):
        return np.zeros(len(pairs), bool)
    grounds = Grounds(*predictions.plan.grounds.T)
    bodies, first_time = history.bodies, grounds.earlier == 0
    sides = bodies[pairs]
    apart = sides[:, 0] != sides[:, 1]
    answered = among(sides, bodies[since]) | first_time & among(sides, bodies[log.apart()])
    overtaken = among(pairs, since) | apart & answered
    return overtaken | (apart != grounds.apart)
