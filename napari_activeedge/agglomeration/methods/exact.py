"""The multicut solved to proven optimality, by cutting planes on HiGHS.

Each edge has a variable that is 1 if it is cut. A choice is a partition unless some cycle has
exactly one cut edge. There are too many cycles to list, so the program starts with none, and
those that a solution breaks are added until it breaks no more.
"""

import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import breadth_first_order

from ...graph import Graph
from ...graph.region_graph import pair_keys
from ..constraints import Constraints, components
from ..problem import MergeProblem
from .multicut import CutProblem

_TOLERANCE = 1e-6


def merge(problem: MergeProblem) -> np.ndarray:
    bias, limit = problem.settings.threshold, problem.settings.time_limit
    partition, proved = exact_multicut(
        problem.graph, problem.fixed_scores, bias, problem.constraints, limit
    )
    problem.notes.append(
        "The multicut is proved optimal."
        if proved
        else f"The multicut is the best found in {limit:g} s; it is not proved optimal."
    )
    return partition


def exact_multicut(
    graph: Graph, scores: np.ndarray, bias: float, constraints: Constraints, time_limit: float = 60
) -> tuple[np.ndarray, bool]:
    """Partition the nodes by the best multicut, and say whether it was proved to be the best.

    The arguments are those of `multicut`. When ``time_limit`` seconds have passed, the result is
    the best partition so far, which is never worse than the heuristic's.
    """
    deadline = time.monotonic() + time_limit
    whole = CutProblem.from_scores(graph, scores, bias, constraints)
    best = whole.search()
    problem = _contract_sure_edges(whole)
    reduced = np.empty(whole.count, np.intp)
    reduced[whole.groups] = problem.groups

    attractive = (problem.costs > 0) & ~problem.apart
    cut = ~attractive
    cycles: list[csr_array] = []
    while True:
        # ``cut`` is optimal under the cycles so far, so no partition can cost less than it does.
        parts = components(problem.count, problem.edges[attractive & ~cut])
        best = min(best, parts[reduced], key=whole.cost)
        broken = ~attractive & cut & ~problem.cut_by(parts)
        if not broken.any() or whole.cost(best) <= problem.costs[cut].sum() + _TOLERANCE:
            return best[whole.groups], True
        cycles.append(_close_cycles(problem, attractive & ~cut, broken, deadline))
        solution = _solve(problem, cycles, deadline)
        if solution is None:
            return best[whole.groups], False
        cut = solution


def _contract_sure_edges(problem: CutProblem) -> CutProblem:
    """Join each group to a neighbour that attracts it more than all its other edges weigh."""
    while True:
        weights = np.where(problem.apart, np.inf, np.abs(problem.costs))
        totals = np.bincount(problem.edges.ravel(), weights.repeat(2), problem.count)
        sure = 2 * problem.costs > totals[problem.edges].min(axis=1) + _TOLERANCE
        if not sure.any():
            return problem
        problem = problem.contract(components(problem.count, problem.edges[sure]))


def _close_cycles(
    problem: CutProblem, joined: np.ndarray, broken: np.ndarray, deadline: float
) -> csr_array:
    """For each broken edge a row: that edge, minus a shortest joined path between its ends.

    Cycles of one repulsive edge and an attractive path are the only ones that can matter to the
    optimum, which keeps the program small.
    """
    ends = np.concatenate([problem.edges[joined], problem.edges[joined, ::-1]])
    links = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(problem.count,) * 2)
    steps: list[tuple[int, int]] = []
    starts, searched = [0], -1
    for source, target in problem.edges[broken].tolist():
        if time.monotonic() > deadline:
            break
        if source != searched:
            searched, parents = source, breadth_first_order(links, source)[1]
        steps.append((source, target))
        while target != source:
            steps.append((target, parents[target]))
            target = parents[target]
        starts.append(len(steps))
    columns = np.searchsorted(pair_keys(problem.edges), pair_keys(np.array(steps)))
    signs = np.where(broken[columns], 1.0, -1.0)
    return csr_array((signs, columns, starts), shape=(len(starts) - 1, len(broken)))


def _solve(problem: CutProblem, cycles: list[csr_array], deadline: float) -> np.ndarray | None:
    """The cheapest cut that respects ``cycles``, or None if the time runs out first."""
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return None
    result = milp(
        problem.costs,
        integrality=np.ones(len(problem.costs)),
        bounds=Bounds(problem.apart.astype(float), 1),
        constraints=LinearConstraint(vstack(cycles), ub=0),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return result.x > 0.5 if result.success else None
