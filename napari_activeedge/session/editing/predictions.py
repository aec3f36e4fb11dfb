"""What the latest round believes about the boundaries, and what it would ask next."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...agglomeration import MergeSettings
from ...forest import Forest
from ...graph import Graph, boundary_features
from ...questions import AnatomyCache, Forecast, Plan


def _no_pairs() -> np.ndarray:
    return np.empty((0, 2), np.int32)


@dataclass(frozen=True, eq=False)
class Predictions:
    """A round without its bodies. Boundaries are listed as node pairs, which a cut leaves valid.

    Attributes
    ----------
    scores, propagated
        For each boundary, the probability that it is true, by the forest and by propagation.
    queue, suspects
        What to ask, best first, and the answers to review, worst first.
    guided
        Whether the queue is for guided proofreading.
    forecast
        What is left to fix; None if there is no estimate yet.
    apart, merge
        Which boundaries lay between the round's bodies, and the settings that made those. The next
        round stays near them.
    behind
        In a large graph: for each node, the rounds since it was last scored and merged.
    plan
        The grounds of the queue's queries, if their answers count as evidence.
    background
        For each node, whether the model finds it to be in no cell; None if it has not learnt that.
    anatomies
        A cache for ranking the errors of bodies. It is not saved, and changes no result.
    """

    scores: np.ndarray
    propagated: np.ndarray
    forest: Forest | None = None
    queue: np.ndarray = field(default_factory=_no_pairs)
    suspects: np.ndarray = field(default_factory=_no_pairs)
    guided: bool = False
    forecast: Forecast | None = None
    apart: np.ndarray | None = None
    merge: MergeSettings | None = None
    behind: np.ndarray | None = None
    plan: Plan | None = None
    background: np.ndarray | None = None
    anatomies: AnatomyCache = field(default_factory=AnatomyCache)

    @classmethod
    def untrained(cls, graph: Graph) -> "Predictions":
        scores = graph.boundary_means("membrane").astype(np.float32)
        return cls(scores, scores)

    def following(self, old: Graph, new: Graph, node: int) -> "Predictions":
        """The same for the graph after ``node`` was cut or put back together.

        The forest scores the boundaries of the parts anew. Propagation has to wait for a round:
        until then a part's boundary counts as like that of the whole.
        """
        found = old.find(np.where(new.edges < old.n_nodes, new.edges, node))
        known = found >= 0
        scores = (
            np.zeros_like(found, np.float32) if self.forest else Predictions.untrained(new).scores
        )
        parts = (new.edges == node) | (new.edges == old.n_nodes)
        changed = parts[:, 0] | parts[:, 1]
        scores[~changed] = self.scores[found[~changed]]
        if self.forest:
            features = boundary_features(new, np.flatnonzero(changed))
            scores[changed] = self.forest.predict(features)[:, -1]
        propagated = scores.copy()
        propagated[known] = self.propagated[found[known]]
        queued, background = (self.queue != node).all(axis=1), self.background
        queued &= self.queue.max(axis=1) < new.n_nodes
        if background is not None:
            background = np.append(background, background[node])[: new.n_nodes]
        return replace(
            self,
            scores=scores,
            propagated=propagated,
            apart=None if self.apart is None else np.append(self.apart, True)[found],
            behind=None if self.behind is None else np.resize(self.behind, new.n_nodes),
            background=background,
            queue=self.queue[queued],
            plan=self.plan and self.plan._replace(grounds=self.plan.grounds[queued]),
            suspects=self.suspects[new.find(self.suspects) >= 0],
        )
