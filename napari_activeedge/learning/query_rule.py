"""The base class of the query rules, with the first queries and the stopping rule of Parag 2014."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..graph import Graph
from ..registry import QUERY_RULES
from .knowledge import Knowledge
from .propagation import Affinity
from .settings import LearnSettings
from .sizes import change_in_vi

FIRST_COUNT = 30
_MOST_CLUSTERED = 3000
_RUN = 10  # answers in a row that both models must have had right
_FURTHER = 500  # answers after that run


class Evidence(NamedTuple):
    """What a round knows. The scores are probabilities that a boundary is true."""

    knowledge: Knowledge
    scores: np.ndarray  #: the forest's
    propagated: np.ndarray
    askable: np.ndarray  #: bool: the boundaries that are neither settled nor skipped


class QueryRule(ABC):
    """Chooses what to ask. One object serves all the rounds on a graph.

    Attributes
    ----------
    weights
        The weight in training of each boundary's answer.
    ranks_errors
        Whether `questions` supplies the queries and the advice on stopping, in place of `choose`
        and `should_stop`.
    """

    ranks_errors = False

    def __init__(
        self,
        graph: Graph,
        features: np.ndarray,
        settings: LearnSettings,
        affinity: Callable[[], Affinity],
    ) -> None:
        self.graph, self.features, self.settings = graph, features, settings
        self.weights, self._affinity = np.ones(len(features)), affinity

    @abstractmethod
    def choose(self, evidence: Evidence) -> np.ndarray:
        """The boundaries to ask about, best first."""

    def queue(self, evidence: Evidence) -> np.ndarray:
        """The result of `choose`, once the answers include both classes.

        Until then: the first set or, after a batch, the boundaries most like the missing class.
        """
        knowledge, askable, graph = evidence.knowledge, evidence.askable, self.graph
        if self.ranks_errors or (knowledge.true.any() and not knowledge.true.all()):
            return self.choose(evidence)
        # High for a boundary that matters and is easy to see.
        weight = change_in_vi(*graph.sizes[graph.edges].T) * np.sqrt(graph.areas)
        if len(knowledge.taught) >= self.settings.batch:
            membrane = graph.boundary_means("membrane")
            unlike = -membrane if knowledge.true[0] else membrane
            return by_rank(unlike + (weight >= np.median(weight[askable])), askable)
        rank = weight / weight.max()
        rank[self._first_set] = np.arange(len(self._first_set), 0, -1) + 1
        return by_rank(rank, askable)

    @cached_property
    def _first_set(self) -> np.ndarray:
        """Thirty boundaries that cover the feature space."""
        if self.settings.first == "degree":
            return _largest_degree(self._affinity())
        return _cluster_centres(self._affinity(), np.random.default_rng(self.settings.seed))

    def draw(self, evidence: Evidence) -> np.ndarray:
        """A number from 0 to 1 for each boundary, set by the seed and the count of answers."""
        seed = [self.settings.seed, len(evidence.knowledge.taught)]
        return np.random.default_rng(seed).random(len(evidence.scores))


def rule_of(settings: LearnSettings) -> type[QueryRule]:
    return QUERY_RULES.load(settings.strategy).Rule


def by_rank(rank: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The allowed indices, the highest rank first."""
    candidates = np.flatnonzero(allowed)
    return candidates[np.argsort(-rank[candidates], kind="stable")]


def _cluster_centres(affinity: Affinity, random: np.random.Generator) -> np.ndarray:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    candidates = random.permutation(affinity.pool)[:_MOST_CLUSTERED]
    distinct, rows = np.unique(affinity.points[candidates], axis=0, return_index=True)
    if len(distinct) <= FIRST_COUNT:
        return random.permutation(candidates[rows])
    clusters = KMeans(FIRST_COUNT, n_init=1, random_state=random.integers(2**32))
    with threadpool_limits(1, "openmp"):  # more threads would add up in a varying order
        distances = clusters.fit_transform(distinct)
    return candidates[rows[distances.argmin(axis=0)]]


def _largest_degree(affinity: Affinity) -> np.ndarray:
    """The boundaries of largest degree that are not neighbours of one another."""
    covered = np.zeros(len(affinity.pool), bool)
    chosen: list[int] = []
    for row in np.argsort(-affinity.weights.sum(axis=1), kind="stable"):
        if not covered[row]:
            chosen.append(row)
            covered[affinity.weights[[row]].indices] = True
            if len(chosen) == FIRST_COUNT:
                break
    return affinity.pool[chosen]


def should_stop(wrong: np.ndarray) -> bool:
    """Whether 500 answers have followed a round in which neither model erred.

    ``wrong`` has a row for each answered query, in order: whether the forest had it wrong, and
    whether propagation had.
    """
    erred = np.asarray(wrong, bool).reshape(-1, 2)[:-_FURTHER]
    rounds = erred[: len(erred) // _RUN * _RUN].reshape(-1, 2 * _RUN)
    return bool((~rounds.any(axis=1)).any())
