"""How questions are chosen."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from ..checks import Checked, one_of
from ..registry import QUERY_RULES

FIRST_SETS = ("kmeans", "degree")
GOALS = ("finish", "connections")


@dataclass(frozen=True)
class LearnSettings(Checked):
    """Which boundaries the user is asked about.

    Parameters
    ----------
    strategy : str
        ``impact`` weights the disagreement of forest and label propagation by what a wrong
        decision would cost. ``disagreement``, ``uncertain``, ``random``, ``cotrain`` and ``iwal``
        are the rules of Parag 2014.
    first : str
        The first questions of the paper's rules: the centres of ``kmeans`` clusters, or the
        boundaries of largest ``degree`` in the affinity graph.
    goal : str
        For ``impact``: ``finish`` this volume, or get the ``connections`` right, which weighs each
        error by the synapses that it misplaces.
    batch : int
        Answers in a round.
    seed : int
        Seed of everything random.

    Raises
    ------
    InputError
        If a name is unknown or a number is out of range.
    """

    strategy: Annotated[str, AfterValidator(QUERY_RULES.check)] = "impact"
    first: Annotated[str, one_of(FIRST_SETS)] = "kmeans"
    goal: Annotated[str, one_of(GOALS)] = "finish"
    batch: Annotated[int, Field(ge=1)] = 10
    seed: Annotated[int, Field(ge=0)] = 0
