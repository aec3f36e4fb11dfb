"""What a merge method is given, and the agglomeration that several of them share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..forest import Forest
from ..graph import Graph, feature_batches, feature_names
from ..graph._tables import Tables
from ._bodies import Bodies
from ._merge import merge_bodies
from ._scorers import AverageScorer, BlendScorer, Excluding, ForestScorer, MeanScorer, Scorer
from .constraints import Constraints
from .context import all_members
from .settings import MergeSettings


@dataclass(frozen=True, eq=False)
class MergeProblem:
    """The argument of a method's ``merge``, which returns `Bodies` or the part of each node."""

    graph: Graph
    forest: Forest | None  #: without one, the mean membrane value is the score
    settings: MergeSettings
    constraints: Constraints  #: as pairs; the result must obey them
    known_scores: np.ndarray | None  #: the forest's scores, if they are computed already
    mitochondria: np.ndarray | None  #: in context-aware merging, the nodes to leave alone
    overwrite: bool  #: whether merging may overwrite the graph's statistics
    notes: list[str]  #: for sentences to the user
    has_second_stage: bool = False  #: whether pairs of whole bodies are judged afterwards

    @cached_property
    def scores(self) -> np.ndarray:
        """The score of each superpixel boundary."""
        known = self.known_scores
        return score_boundaries(self.graph, self.forest) if known is None else known

    @property
    def fixed_scores(self) -> np.ndarray:
        """`scores` for a method that never scores again, with 1 at the borders of mitochondria."""
        if self.mitochondria is None:
            return self.scores
        return np.where(self.graph.touching(self.mitochondria), 1, self.scores)

    def agglomerate(self, *, delayed: bool, blended: bool = False) -> Bodies:
        """Dissolve the boundary of lowest score, and score the merged regions anew."""
        graph, constraints = self.graph, self.constraints
        blended = blended and self.forest is not None
        known = self._still_valid(self.scores if blended else self.known_scores)
        bodies = Bodies(Tables(graph, not self.overwrite), constraints.same, constraints.different)
        scorer: Scorer
        if self.forest is None:
            scorer = MeanScorer(bodies.tables, graph.channel_index("membrane"))
        else:
            scorer = ForestScorer(bodies.tables, self.forest)
            if blended:
                scorer = BlendScorer(scorer, AverageScorer(bodies, self.scores, graph.areas))
        if self.mitochondria is not None:
            scorer = Excluding(scorer, all_members(bodies, self.mitochondria).view(np.uint8))
        merge_bodies(bodies, scorer, self.settings.threshold, delayed, known)
        return bodies

    def _still_valid(self, scores: np.ndarray | None) -> np.ndarray | None:
        """The scores, with NaN where a constraint has changed a region or one is excluded."""
        if scores is None:
            return None
        excluded = self.mitochondria
        changed = np.zeros(self.graph.n_nodes, bool) if excluded is None else excluded.copy()
        changed[self.constraints.same] = True
        valid = np.array(scores, float)
        valid[self.graph.touching(changed)] = np.nan
        return valid


def score_boundaries(graph: Graph, forest: Forest | None) -> np.ndarray:
    """The forest's score of each superpixel boundary or, without one, its mean membrane value."""
    if forest is None:
        return graph.boundary_means("membrane").astype(np.float32)
    check_forest(graph, forest)
    return np.concatenate([forest.predict(rows)[:, -1] for rows in feature_batches(graph)])


def check_forest(graph: Graph, forest: Forest) -> None:
    if forest.n_features != (count := len(feature_names(graph))):
        raise InputError(
            f"The forest needs {forest.n_features} features, but these channels "
            f"({', '.join(graph.channels)}) give {count}. Use the inputs that it was trained with."
        )
