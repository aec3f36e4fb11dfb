"""Simulating a user: the same rounds as in the window, with answers from a ground truth."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._work import Progress, silent
from ..errors import InputError
from ..io import as_volume
from ..messages import Message, Option, tell
from ..metrics import majority, split_vi
from ..pipeline import PreparedImage
from ..questions import can_be_judged
from .editing.anchors import spacing
from .query_queue import Query
from .results.tables import Scoreboard
from .session import Session

#: With errors="place", the side of the cubes that share an error, in the finest voxels.
_PLACE = 24


class Point(NamedTuple):
    """The errors of the segmentation, in bits, after so many simulated answers."""

    answers: int
    false_splits: float
    false_merges: float

    @property
    def vi(self) -> float:
        return self.false_splits + self.false_merges


class FinishedCell(NamedTuple):
    """A true cell, finished from its largest superpixel.

    An IoU compares the labelled voxels of that superpixel's body with those of all the superpixels
    that lie mostly in the cell, which is the best that they allow.
    """

    superpixel: int
    questions: int
    iou_before: float
    iou: float


@dataclass(frozen=True)
class Simulation:
    """How a simulation went.

    Attributes
    ----------
    curve
        A point at the start and after each round, with ``answers``, ``false_splits``,
        ``false_merges`` and their sum ``vi``. The last is the session's segmentation.
    superpixels_vi
        The VI of the superpixels alone.
    answers, proofread
        The training queries and guided questions that were answered: fewer than asked for if
        nothing was left to ask.
    stop_at
        The number of answers at which the stopping rule first held, if it did.
    finished
        For each cell that was finished, the largest first: its ``superpixel``, the ``questions``
        that it took, and its ``iou_before`` any cell was finished and its ``iou`` at the end.
    """

    curve: list[Point]
    superpixels_vi: float
    answers: int
    proofread: int
    stop_at: int | None
    finished: list[FinishedCell] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        """Plain values, with those of the last point at the top."""
        points = [point._asdict() | {"vi": point.vi} for point in self.curve]
        finished = [cell._asdict() for cell in self.finished]
        return points[-1] | vars(self) | {"curve": points, "finished": finished}


class SimulatedUser:
    """Answers queries from a truth. The arguments are those of `simulate`."""

    def __init__(self, error_rate: float, errors: str, unsure_rate: float, seed: int) -> None:
        for name, rate in (("error rate", error_rate), ('rate of "not sure"', unsure_rate)):
            if not 0 <= rate <= 1:
                raise InputError(f"The {name} must lie between 0 and 1, not {rate}.")
        if errors not in ("fresh", "sticky", "place"):
            wanted = f" must be 'fresh', 'sticky' or 'place', not {errors!r}."
            raise InputError(Message(Option("errors"), wanted))
        self._error_rate, self._errors, self._unsure_rate = error_rate, errors, unsure_rate
        self._seed, self._random = seed, np.random.default_rng(seed)

    def answer(self, query: Query, prepared: PreparedImage, cells: np.ndarray) -> bool | None:
        """``cells`` is the true body of each node, or -1 if it is not labelled."""
        random = self._random_for(query, prepared)
        errs = random.random() < self._error_rate
        unsure = bool(self._unsure_rate) and random.random() < self._unsure_rate
        first, second = cells[list(query.nodes)]
        unsure |= not can_be_judged(prepared.graph, np.array([query.nodes]))[0]
        return None if unsure or min(first, second) < 0 else bool(first != second) != errs

    def _random_for(self, query: Query, prepared: PreparedImage) -> np.random.Generator:
        """A generator that is seeded by the boundary or the cube, if errors stay with those."""
        if self._errors == "sticky":
            return np.random.default_rng([self._seed, *query.nodes])
        if self._errors == "place":
            cube = np.array(query.position) * spacing(prepared)[-prepared.ndim :] // _PLACE
            if prepared.separate_slices and prepared.ndim == 3:
                cube[0] = query.position[0]
            return np.random.default_rng([self._seed, *cube.astype(int).tolist()])
        return self._random


def simulate(
    session: Session,
    truth: Any,
    answers: int,
    *,
    proofread: int = 0,
    finish: int = 0,
    per_cell: int = 200,
    check: bool = False,
    error_rate: float = 0.0,
    errors: str = "fresh",
    unsure_rate: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> Simulation:
    """Answer a session's queries from a ground truth.

    A boundary is true if its two superpixels lie mostly in different true bodies, and "not sure"
    if one is not labelled or they lie over three sections apart. Every question counts, and
    nothing but its answer reaches the session.
    The built-in network adapts as it does in the window. With ``Options(network=True)``, a network
    is trained at those times instead, and new superpixels follow.

    Parameters
    ----------
    session : Session
        The work to answer for.
    truth : array or path
        Labels of the image's shape; 0 is "not labelled".
    answers : int
        How many training queries to answer.
    proofread : int
        How many guided questions to answer after them.
    finish : int
        How many of the largest true cells to finish after that, one by one, as with
        ``next_query(body=...)``.
    per_cell : int
        The most questions to answer about each of those.
    check : bool
        Last, answer the random sample that `Session.accuracy` needs.
    error_rate : float
        The share of answers to give wrongly.
    errors : {"fresh", "sticky", "place"}
        Whether each error is drawn afresh, as from haste; stays with its boundary when asked
        again, as from a misleading picture; or belongs to a place, a cube 24 pixels wide in which
        every query is answered wrongly.
    unsure_rate : float
        The share of queries to answer "not sure". These too are drawn as ``errors`` says.
    seed : int
        Picks the wrong answers.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    Simulation
        It has ``curve``, ``superpixels_vi``, ``answers``, ``proofread``, ``stop_at`` and
        ``finished``.

    Raises
    ------
    InputError
        If the truth has another shape or labels nothing, or a number is out of range.
    """
    counts = {"answers": answers, "guided questions": proofread, "cells to finish": finish}
    for name, count in (counts | {"questions about a cell": per_cell}).items():
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"The number of {name} must be a whole number from 0, not {count!r}.")
    engine, user = session.engine, SimulatedUser(error_rate, errors, unsure_rate, seed)
    truth = as_volume(truth, role="labels", like=engine.inputs.image)
    scoreboard = Scoreboard(engine.prepared, truth, engine.settings.options.unlabelled)
    tell(scoreboard.notes)
    overlaps = scoreboard.overlaps(engine.prepared)
    cells = majority(overlaps)
    curve: dict[int, Point] = {}
    given, stop_at = {False: 0, True: 0}, None
    questions: list[int] = []  # about each cell that is finished

    def measure() -> None:
        total = sum(given.values()) + sum(questions)
        curve[total] = Point(total, *scoreboard.vi(engine.prepared, engine.bodies))

    for guided, wanted in ((False, answers), (True, proofread)):
        while given[guided] < wanted:
            progress("Answering", sum(given.values()), answers + proofread)
            predictions = engine.predictions
            if engine.settings.options.network and engine.jobs.network_due:
                session.train_network(progress)
                cells = majority(scoreboard.overlaps(engine.prepared))
            query = session.next_query(guided=guided)
            if engine.predictions is not predictions or not curve:
                measure()
                if stop_at is None and not guided and engine.queries.can_stop:
                    stop_at = given[False]
            if query is None:
                break
            session.answer(user.answer(query, engine.prepared, cells))
            given[guided] += 1
    if engine.jobs.model_is_outdated:
        session.run_round()
    engine.jobs.run_due(progress)  # Without any answer, other merge settings are yet to show.
    if engine.jobs.is_behind:
        engine.jobs.run(engine.jobs.catch_up(), progress)
    measure()

    table, before = scoreboard.overlaps(engine.prepared), engine.history.bodies
    roots = _largest_cells(table, np.where(engine.bodies > 0, cells, -1), finish)
    for root in roots:
        progress("Finishing cells", len(questions), len(roots))
        questions.append(_finish(session, root, per_cell, user, cells))
        measure()
    finished = [
        FinishedCell(
            int(engine.history.ids[root]),
            count,
            iou_before=_iou(table, cells, before, root),
            iou=_iou(table, cells, engine.history.bodies, root),
        )
        for root, count in zip(roots, questions, strict=True)
    ]
    while check and (query := session.next_query(check=True)):
        session.answer(user.answer(query, engine.prepared, cells))
    progress("Answering", answers + proofread, answers + proofread)
    if engine.settings.options.network and engine.prepared.recipe.source != "network":
        tell(["No network was trained: that takes 100 answers, and cells that lie in pieces."])
    tell(engine.reports.warnings())
    alone = sum(split_vi(overlaps))
    return Simulation(list(curve.values()), alone, given[False], given[True], stop_at, finished)


def _largest_cells(overlaps: csr_array, cells: np.ndarray, count: int) -> list[int]:
    """For each of the largest true cells, the node that overlaps it most among its own nodes."""
    nodes = np.flatnonzero(cells >= 0)
    if not count or not len(nodes):
        return []
    nodes = nodes[np.argsort(-overlaps[nodes, cells[nodes]], kind="stable")]
    named, first = np.unique(cells[nodes], return_index=True)
    return nodes[first][np.argsort(-overlaps.sum(axis=0)[named], kind="stable")[:count]].tolist()


def _finish(session: Session, root: int, most: int, user: SimulatedUser, cells: np.ndarray) -> int:
    """Answer the queries about the body of a node. Return how many there were."""
    engine = session.engine
    place = engine.graph.regions.points[root, -engine.prepared.ndim :]
    for count in range(most):
        if (query := session.next_query(body=place)) is None:
            return count
        session.answer(user.answer(query, engine.prepared, cells))
    return most


def _iou(overlaps: csr_array, cells: np.ndarray, bodies: np.ndarray, root: int) -> float:
    labelled, ours, best = overlaps.sum(axis=1), bodies == bodies[root], cells == cells[root]
    return float(labelled[ours & best].sum() / labelled[ours | best].sum())
