"""The window's own rounds, with a ground truth in the user's place."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from .._work import Progress, silent
from ..errors import InputError
from ..io import as_volume
from ..messages import tell
from ..metrics import majority, split_vi
from .results.tables import Scoreboard
from .session import Session
from .simulated_user import SimulatedUser


class Point(NamedTuple):
    """The errors of the segmentation, in bits, after so many simulated answers."""

    answers: int
    false_splits: float
    false_merges: float

    @property
    def vi(self) -> float:
        return self.false_splits + self.false_merges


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
    """

    curve: list[Point]
    superpixels_vi: float
    answers: int
    proofread: int
    stop_at: int | None

    def to_json(self) -> dict[str, Any]:
        """Plain values, with those of the last point at the top."""
        points = [point._asdict() | {"vi": point.vi} for point in self.curve]
        return points[-1] | vars(self) | {"curve": points}


def simulate(
    session: Session,
    truth: Any,
    answers: int,
    *,
    proofread: int = 0,
    error_rate: float = 0.0,
    errors: str = "fresh",
    unsure_rate: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> Simulation:
    """Answer a session's queries from a ground truth.

    A boundary is true if its two superpixels lie mostly in different true bodies, and "not sure"
    if one is not labelled. Every question counts, and nothing but its answer reaches the session.
    With ``Options(network=True)``, a network is trained on the window's schedule.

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
    error_rate : float
        The share of answers to give wrongly.
    errors : {"fresh", "sticky", "place"}
        Whether each slip is drawn afresh, as from haste; stays with its boundary when that is asked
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
        It has ``curve``, ``superpixels_vi``, ``answers``, ``proofread`` and ``stop_at``.

    Raises
    ------
    InputError
        If the truth has another shape or labels nothing, or a number is out of range.
    """
    for name, count in (("answers", answers), ("guided questions", proofread)):
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"The number of {name} must be a whole number from 0, not {count!r}.")
    engine, user = session.engine, SimulatedUser(error_rate, errors, unsure_rate, seed)
    if engine.settings.options.network:
        engine.prepared.storage.require_recompute("A network needs")
    truth = as_volume(truth, role="labels", like=engine.inputs.image)
    scoreboard = Scoreboard(engine.prepared, truth)
    tell(scoreboard.notes)
    overlaps = scoreboard.overlaps(engine.prepared)
    cells = majority(overlaps)
    curve: dict[int, Point] = {}
    given, stop_at = {False: 0, True: 0}, None

    def measure() -> None:
        total = sum(given.values())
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
    if engine.jobs.unseen or "round" in engine.jobs.due:
        session.run_round()
    if engine.jobs.is_behind:
        engine.jobs.run(engine.jobs.catch_up(), progress)
    measure()
    progress("Answering", answers + proofread, answers + proofread)
    if engine.settings.options.network and engine.prepared.recipe.source != "network":
        tell(["No network was trained: that takes 100 answers, and cells that lie in pieces."])
    tell(engine.reports.warnings())
    alone = sum(split_vi(overlaps))
    return Simulation(list(curve.values()), alone, given[False], given[True], stop_at)
