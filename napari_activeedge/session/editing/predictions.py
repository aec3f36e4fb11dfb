"""The latest round's scores of the boundaries, and its queue of queries."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...agglomeration import MergeSettings
from ...forest import Forest
from ...graph import Graph, boundary_features
from ...questions import AnatomyCache, Forecast, Plan
from .constraint_log import NO_PAIRS


@dataclass(frozen=True, eq=False)
class Predictions:
    """A round's results, without its bodies. Queries are node pairs, which a cut leaves valid."""

    scores: np.ndarray  #: for each boundary, the forest's probability that it is true
    propagated: np.ndarray  #: that probability by label propagation
    forest: Forest | None = None
    queue: np.ndarray = field(default_factory=NO_PAIRS.copy)  #: the queries, best first
    guided: bool = False  #: whether the queue is for guided proofreading
    forecast: Forecast | None = None  #: of the errors that are left; None if there is none yet
    #: Which boundaries lay between the round's bodies. The next round stays near those bodies.
    apart: np.ndarray | None = None
    merge: MergeSettings | None = None  #: the settings that made the round's bodies
    behind: np.ndarray | None = None  #: in a large graph: each node's rounds without an update
    plan: Plan | None = None  #: the grounds of the queries, if their answers count as evidence
    #: For each node, whether the model finds it to be in no cell; None if it has not learnt that.
    background: np.ndarray | None = None
    anatomies: AnatomyCache = field(default_factory=AnatomyCache)  #: only for speed; not saved

    @property
    def is_behind(self) -> bool:
        return self.behind is not None and bool(self.behind.any())

    @classmethod
    def untrained(cls, graph: Graph) -> "Predictions":
        scores = graph.boundary_means("membrane").astype(np.float32)
        return cls(scores, scores)

    def following(self, old: Graph, new: Graph, node: int) -> "Predictions":
        """The predictions for the ``new`` graph, in which ``node`` was cut or put back together.

        The forest scores the boundaries of the parts anew. Propagation has to wait for a round:
        until then a part's boundary keeps the value of the uncut boundary.
        """
        found = old.find(np.where(new.edges < old.n_nodes, new.edges, node))
        known = found >= 0
        scores = np.zeros(new.n_edges, np.float32) if self.forest else self.untrained(new).scores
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
        )
