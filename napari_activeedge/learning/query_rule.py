"""What a query rule is given, and what it must do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..graph import Graph
from .knowledge import Knowledge
from .settings import LearnSettings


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
    """

    def __init__(self, graph: Graph, features: np.ndarray, settings: LearnSettings) -> None:
        self.graph, self.features, self.settings = graph, features, settings
        self.weights = np.ones(len(features))

    @abstractmethod
    def choose(self, evidence: Evidence) -> np.ndarray:
        """The boundaries to ask about, best first."""

    def is_ready(self, knowledge: Knowledge) -> bool:
        """Whether `choose` can take over from the first set."""
        return knowledge.has_both_classes

    def draw(self, evidence: Evidence) -> np.ndarray:
        """A number from 0 to 1 for each boundary, set by the seed and the count of answers."""
        seed = [self.settings.seed, len(evidence.knowledge.taught)]
        return np.random.default_rng(seed).random(len(evidence.scores))


def by_rank(rank: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The allowed indices, the highest rank first."""
    candidates = np.flatnonzero(allowed)
    return candidates[np.argsort(-rank[candidates], kind="stable")]
