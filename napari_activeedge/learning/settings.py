"""How questions are chosen."""

from dataclasses import dataclass
from numbers import Integral

from ..errors import InputError
from ..registry import QUERY_RULES

FIRST_SETS = ("kmeans", "degree")
GOALS = ("finish", "connections")


@dataclass(frozen=True)
class LearnSettings:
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

    strategy: str = "impact"
    first: str = "kmeans"
    goal: str = "finish"
    batch: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        QUERY_RULES.check(self.strategy)
        for name, choices in (("first", FIRST_SETS), ("goal", GOALS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"Unknown {name} {value!r}. Use one of: {', '.join(choices)}.")
        for name, least in (("batch", 1), ("seed", 0)):
            if not isinstance(value := getattr(self, name), Integral) or value < least:
                raise InputError(f"The {name} must be a whole number from {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))
