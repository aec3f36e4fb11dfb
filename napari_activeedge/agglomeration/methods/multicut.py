"""The global multicut: all boundaries are decided at once, so that the kept ones close up."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...graph import Graph
from ...graph.region_graph import key_pairs, pair_keys
from ..constraints import Constraints, components
from ..problem import MergeProblem

#: A forest's vote of 0 or 1 is no certainty, and would make a cost infinite.
_SUREST = 0.001


def log_odds(probability: np.ndarray | float) -> np.ndarray:
    """The logit, bounded at both ends."""
    bounded = np.clip(np.asarray(probability, float), _SUREST, 1 - _SUREST)
    return np.log(bounded / (1 - bounded))


def checked_scores(graph: Graph, scores: np.ndarray) -> np.ndarray:
    """``scores`` as an array, if it holds a finite number for each boundary."""
    scores = np.asarray(scores)
    if scores.shape != (graph.n_edges,) or not np.isfinite(scores).all():
        raise InputError(f"Each of the {graph.n_edges} boundaries needs one finite score.")
    return scores


@dataclass(frozen=True)
class CutProblem:
    """Partition groups of nodes so that the edges between parts cost the least in total."""

    groups: np.ndarray  #: the group of each node; a group is never divided
    edges: np.ndarray  #: distinct pairs of groups
    costs: np.ndarray  #: the price of cutting each edge; negative where cutting pays
    apart: np.ndarray  #: bool: the edges that must be cut

    @classmethod
    def from_scores(
        cls, graph: Graph, scores: np.ndarray, bias: float, constraints: Constraints
    ) -> "CutProblem":
        """Cutting a boundary pays if its score is above ``bias``; answers are absolute."""
        costs = log_odds(bias) - log_odds(checked_scores(graph, scores))
        pairs = constraints.as_pairs(graph)
        groups, different = components(graph.n_nodes, pairs.same), pairs.different
        edges = np.concatenate([graph.edges, different])
        costs = np.concatenate([costs, np.zeros(len(different))])
        apart = np.arange(len(edges)) >= graph.n_edges
        return cls(np.arange(graph.n_nodes), edges, costs, apart).contract(groups)

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.groups.max()) + 1

    def contract(self, parts: np.ndarray) -> "CutProblem":
        """The problem that is left when the groups of each part are joined for good."""
        pairs = parts[self.edges]
        between = pairs[:, 0] != pairs[:, 1]
        keys, rows = np.unique(pair_keys(pairs[between]), return_inverse=True)
        costs = np.bincount(rows, self.costs[between], len(keys)).astype(float)
        apart = np.bincount(rows, self.apart[between], len(keys)) > 0
        return CutProblem(parts[self.groups], key_pairs(keys), costs, apart)

    def cut_by(self, parts: np.ndarray) -> np.ndarray:
        """Which edges lie between two parts."""
        return parts[self.edges[:, 0]] != parts[self.edges[:, 1]]

    def cost(self, parts: np.ndarray) -> float:
        """The total cost of a partition of the groups; infinite if it breaks an answer."""
        cut = self.cut_by(parts)
        return float(self.costs[cut].sum()) if cut[self.apart].all() else np.inf

    def search(self) -> np.ndarray:
        """A good partition of the groups: greedy contraction, improved by Kernighan-Lin moves."""
        from bioimage_cpp.graph import UndirectedGraph
        from bioimage_cpp.graph import multicut as solvers

        if not len(self.edges):
            return np.arange(self.count)
        # Both solvers only ever lower the total, and nothing can make up for this much.
        costs = np.where(self.apart, -1 - 2 * np.abs(self.costs).sum(), self.costs)
        objective = solvers.MulticutObjective(
            UndirectedGraph.from_edges(self.count, self.edges), costs
        )
        chain = [solvers.GreedyAdditiveMulticut(), solvers.KernighanLinMulticut()]
        parts = solvers.ChainedMulticutSolvers(chain).optimize(objective)
        return components(self.count, self.edges[~self.cut_by(parts)])


def multicut(graph: Graph, scores: np.ndarray, bias: float, constraints: Constraints) -> np.ndarray:
    """Number the parts of a heuristic multicut that obeys the constraints.

    ``scores`` are the probabilities that the boundaries are true. A boundary is neutral at the
    score ``bias``, so a higher bias merges more.
    """
    problem = CutProblem.from_scores(graph, scores, bias, constraints)
    return problem.search()[problem.groups]


def merge(problem: MergeProblem) -> np.ndarray:
    bias = problem.settings.threshold
    return multicut(problem.graph, problem.fixed_scores, bias, problem.constraints)
