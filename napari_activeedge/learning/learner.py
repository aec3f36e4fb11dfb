"""One round of active learning: fit, propagate, agglomerate, rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, implied_answers
from ..errors import InputError
from ..forest import Forest, fit_forest
from ..graph import Graph, boundary_features
from .affinity import build_affinity
from .propagation import Propagator
from .settings import LearnSettings


@dataclass(frozen=True, eq=False)
class Round:
    forest: Forest | None
    scores: np.ndarray
    propagated: np.ndarray
    bodies: np.ndarray
    queries: np.ndarray
    remaining: float
    expected_errors: float
    suspects: np.ndarray


class Learner:
    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings
        self._features = boundary_features(graph)
        self._propagator = Propagator(build_affinity(self._features, 0)) if graph.n_edges else None

    def run_round(
        self,
        constraints: Constraints,
        merge: MergeSettings,
        *,
        skip: Sequence[int] | np.ndarray = (),
        guided: bool = False,
        forest: Forest | None = None,
        progress: Progress = silent,
    ) -> Round:
        graph = self.graph
        implied = implied_answers(graph, constraints)
        known = np.flatnonzero(implied >= 0)
        if forest is None and len(np.unique(implied[known])) == 2:
            forest = fit_forest(self._features[known], implied[known], seed=self.settings.seed)
        scores = (
            forest.predict(self._features)[:, 1] if forest else graph.boundary_means("membrane")
        )
        y = (
            self._propagator.propagate(known, 2 * implied[known] - 1)
            if self._propagator
            else scores
        )
        bodies = agglomerate(graph, forest, merge, constraints, scores=scores)
        rank = (1 - (2 * scores - 1) * y) * np.sqrt(graph.sizes[graph.edges].min(axis=1))
        rank[known] = -1
        rank[np.asarray(skip, int)] = -1
        queries = np.argsort(-rank)[: min(100, (rank >= 0).sum())]
        propagated = ((y + 1) / 2).astype(np.float32)
        return Round(
            forest, scores.astype(np.float32), propagated, bodies, queries, 0, 0, known[:0]
        )


def train_on_answers(
    projects: Sequence[tuple[Graph, Constraints]], merge: MergeSettings, seed: int = 0
) -> Forest:
    samples, labels = [], []
    for graph, constraints in projects:
        implied = implied_answers(graph, constraints)
        samples.append(boundary_features(graph, np.flatnonzero(implied >= 0)))
        labels.append(implied[implied >= 0])
    if len(np.unique(np.concatenate(labels))) < 2:
        raise InputError("Training needs both a true and a false boundary. Answer more queries.")
    return fit_forest(np.concatenate(samples), np.concatenate(labels), seed=seed)
