"""Rounds on a large graph. Each works on some of its bodies, and the others follow later.

A `Part` is a graph of its own, whose boundaries have the features that they have in the whole, so
the `Learner` runs on it unchanged. A part takes bodies whole. Only a round takes a huge body
in pieces, as it would otherwise last as long as one on the whole graph.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._work import Progress, silent
from ..agglomeration import Constraints, MergeSettings, agglomerate, score_boundaries
from ..agglomeration.constraints import implied_answers, name_bodies
from ..agglomeration.running import first_stage, second_stage
from ..forest import Forest
from ..graph import Graph, boundary_features, contract
from .focus import Focus, in_space
from .learner import Learner, Round, RoundTask
from .prior import Prior, caution_for
from .settings import LearnSettings
from .steadiness import merge_steadily

#: A graph with more boundaries is large. A part of one has about `PART` of them.
LARGE, PART = 300_000, 60_000
_PIECES = 4  # to a part
_FROM_DONE_BODIES = 2000  # boundaries that a round learns from
_FOR_CAUTION = 20_000  # boundaries that set the prior's caution
_MOST_BEHIND = np.iinfo(np.uint8).max
_NONE = np.empty(0, np.intp)


def is_large(graph: Graph) -> bool:
    return graph.n_edges > LARGE


def largest_bodies(graph: Graph, bodies: np.ndarray) -> np.ndarray:
    """For each node, whether it is in one of the largest bodies, with `LARGE` boundaries in all.

    The costliest errors lie among these. A body that would fill over a quarter is left out.
    """
    room, members = LARGE * graph.n_nodes / graph.n_edges, np.bincount(bodies)
    order = np.argsort(-np.bincount(bodies, graph.sizes), kind="stable")
    order = order[(members[order] <= room / _PIECES) & (order > 0)]
    return np.isin(bodies, order[np.cumsum(members[order]) <= room])


class GraphState(NamedTuple):
    """The bodies, the scores, and the rounds since each node was last updated."""

    bodies: np.ndarray
    scores: np.ndarray
    propagated: np.ndarray
    behind: np.ndarray  #: uint8: for each node, how many rounds have left it out

    def outdated(self) -> "GraphState":
        """The state with every node one more round behind."""
        behind = np.minimum(self.behind, _MOST_BEHIND - 1) + np.uint8(1)
        behind[0] = 0
        return self._replace(behind=behind)


@dataclass(frozen=True, eq=False)
class Part:
    """A subgraph of the ``active`` nodes, and of the decisions' nodes, to learn from."""

    graph: Graph
    nodes: np.ndarray  #: for each node here, its number in the whole graph
    boundaries: np.ndarray  #: for each boundary here, its number in the whole graph
    active: np.ndarray  #: bool, by node here
    constraints: Constraints

    @classmethod
    def of(
        cls, whole: Graph, active: np.ndarray, constraints: Constraints, settled: np.ndarray = _NONE
    ) -> "Part":
        """``settled`` are further boundaries to include, for their answers."""
        present = active.copy()
        present[0] = present[constraints.same] = present[constraints.different] = True
        present[whole.edges[settled]] = True
        taken = whole.within(active)
        taken[settled] = True
        nodes, boundaries = np.flatnonzero(present), np.flatnonzero(taken)
        here = np.cumsum(present) - 1
        local = Constraints(
            here[constraints.same],
            here[constraints.different],
            [here[body[present[body]]] for body in constraints.done if present[body].any()],
            {int(here[n]): kind for n, kind in constraints.mitochondria.items() if present[n]},
            here[constraints.background[present[constraints.background]]],
        )
        return cls(whole.part(nodes, boundaries), nodes, boundaries, active[nodes], local)

    def lift(self, bodies: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The whole graph's ``bodies``, with the part's ``own`` bodies for the active nodes."""
        lifted = bodies.astype(np.int64)
        lifted[self.nodes[self.active]] = own[self.active] + lifted.max() + 1
        return lifted


def agglomerate_in_parts(
    graph: Graph,
    forest: Forest | None,
    merge: MergeSettings,
    constraints: Constraints,
    scores: np.ndarray,
    progress: Progress = silent,
) -> np.ndarray:
    """`agglomerate` each region of a large graph, and then their bodies, in little memory."""
    pairs = constraints.as_pairs(graph)
    regions, bodies = in_space(graph, PART), np.arange(graph.n_nodes)
    named, second = np.union1d(pairs.same, pairs.different), second_stage(forest, merge)
    for region in range(count := int(regions.max()) + 1):
        progress("Agglomerating", region, count + 1)
        # What earlier regions have joined may close a chain between two different cells.
        _, first, body = np.unique(bodies[named], return_index=True, return_inverse=True)
        same = np.concatenate([pairs.same, np.column_stack([named[first][body], named])])
        part = Part.of(graph, regions == region, replace(pairs, same=same))
        within = scores[part.boundaries]
        if second:
            own = first_stage(part.graph, forest, merge, part.constraints, within)
        else:
            own = agglomerate(part.graph, forest, merge, part.constraints, scores=within)
        bodies = part.lift(bodies, own)
    progress("Agglomerating", count, count + 1)
    bodies = name_bodies(graph, bodies)
    if second:
        return agglomerate(graph, forest, merge, constraints, scores=scores, cautious=bodies)
    names, dense = np.unique(bodies, return_inverse=True)
    merged, rows = contract(graph, dense, names)
    between, areas = rows >= 0, graph.areas
    means = np.bincount(rows[between], (scores * areas)[between], merged.n_edges) / merged.areas
    across = Constraints(dense[pairs.same], dense[pairs.different])
    # Mitochondria have been absorbed by now, and bodies are no profiles to link.
    method = "blended" if merge.method == "sections" else merge.method
    last = replace(merge, method=method, context=False)
    joined = agglomerate(merged, forest, last, across, scores=means)
    return name_bodies(graph, joined[dense])


def _sewn_on(before: np.ndarray, after: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """``after``, in which each new body that holds a node of the ``seam`` rejoins its old one.

    The seam is where a piece of a huge body touches the rest. Two huge bodies are never joined.
    """
    label = np.zeros(after.max() + 1, np.int64)
    label[after[seam]] = before[seam]
    own = np.isin(after << 32 | before, after[seam] << 32 | before[seam], kind="sort")
    return np.where(own, before, np.where(label[after] > 0, label[after], after))


class PartLearner:
    """Runs rounds on a large graph, each at a cost that is mostly that of one part."""

    def __init__(self, graph: Graph, settings: LearnSettings) -> None:
        self.graph, self.settings = graph, settings

    @cached_property
    def _prior(self) -> Prior:
        """The prior of an ordinary region, with the caution from a sample of the whole graph.

        The bodies of a part would not do: they are chosen for being unusual.
        """
        regions = in_space(self.graph, PART)
        middle = regions == regions.max() // 2
        sample = Part.of(self.graph, middle, Constraints()).graph
        prior = Prior.of(sample, boundary_features(sample), self.settings.seed)
        rows = np.arange(0, self.graph.n_edges, 1 + self.graph.n_edges // _FOR_CAUTION)
        odds = prior.on(boundary_features(self.graph, rows)).totals
        return replace(prior, caution=caution_for(self.graph, odds, self.graph.areas[rows]))

    def start(self, task: RoundTask, progress: Progress = silent) -> GraphState:
        """Score and merge the whole graph, with a model's forest or else with the prior."""
        progress("Scoring the boundaries", 0, 1)
        graph, forest, kept = self.graph, task.forest or self._prior.untaught, task.kept
        scores = score_boundaries(graph, forest)
        if kept is None:
            constraints = task.constraints
            kept = agglomerate_in_parts(graph, forest, task.merge, constraints, scores, progress)
        return GraphState(kept, scores, scores, np.zeros(graph.n_nodes, np.uint8))

    def run_round(
        self, now: GraphState, task: RoundTask, named: np.ndarray, progress: Progress = silent
    ) -> tuple[Round, np.ndarray, np.ndarray]:
        """`Learner.run_round` on the bodies of the nodes ``named`` and on the most doubtful.

        Also returns `GraphState.behind`, and a mask of the nodes that the round has worked on.
        """
        graph, constraints, bodies = self.graph, task.constraints, now.bodies
        implied = implied_answers(graph, constraints)
        closed = implied >= 0
        closed[task.skip] = True
        pieces, threshold = self._in_pieces(bodies), task.merge.threshold
        seams = graph.apart(pieces) & ~graph.apart(bodies)
        focus = Focus(graph, pieces, now.scores, closed | seams, now.behind, threshold, PART)
        active = focus.for_round(named, np.random.default_rng([self.settings.seed, closed.sum()]))
        part = Part.of(graph, active, constraints, self._settled_sample(implied, constraints))
        skip = np.isin(part.boundaries, task.skip) | ~part.graph.within(part.active)
        near, kept = (None if each is None else each[part.nodes] for each in (task.near, task.kept))
        own = RoundTask(part.constraints, task.merge, np.flatnonzero(skip), task.forest, near, kept)
        found = Learner(part.graph, self.settings, self._prior).run_round(own, progress=progress)

        scores, propagated = now.scores.copy(), now.propagated.copy()
        scores[part.boundaries], propagated[part.boundaries] = found.scores, found.propagated
        if kept is None:
            ends = graph.edges[seams]
            ends = ends[np.not_equal(*active[ends].T)]
            bodies = _sewn_on(bodies, part.lift(bodies, found.bodies), ends[active[ends]])
        queries = part.boundaries[found.queries]
        whole = Round(found.forest, scores, propagated, name_bodies(graph, bodies), queries)
        return whole, now.behind * ~active, active

    def catch_up(
        self,
        now: GraphState,
        task: RoundTask,
        forest: Forest,
        enough: Callable[[], bool],
        progress: Progress = silent,
    ) -> GraphState:
        """Score and merge the bodies that are behind, part by part, until ``enough()``."""
        graph, merge, total = self.graph, task.merge, int(np.count_nonzero(now.behind))
        bodies, scores, behind = now.bodies, now.scores.copy(), now.behind
        closed = implied_answers(graph, task.constraints) >= 0
        focus = Focus(graph, bodies, scores, closed, behind, merge.threshold, PART)
        for active in focus.for_catching_up():
            progress("Updating the rest", total - int(np.count_nonzero(behind)), total)
            rows, behind = np.flatnonzero(graph.touching(active)), behind * ~active
            for some in np.array_split(rows, 1 + len(rows) // (2 * PART)):
                scores[some] = forest.predict(boundary_features(graph, some))[:, -1]
            if task.kept is None:
                part = Part.of(graph, active, task.constraints)
                within, near = scores[part.boundaries], bodies[part.nodes]
                own = merge_steadily(part.graph, forest, merge, part.constraints, within, near)
                bodies = part.lift(bodies, own)
            if enough():
                break
        return GraphState(name_bodies(graph, bodies), scores, now.propagated, behind)

    @cached_property
    def _cells(self) -> np.ndarray:
        return in_space(self.graph, PART // _PIECES)

    def _in_pieces(self, bodies: np.ndarray) -> np.ndarray:
        """The bodies, with each that would fill much of a part cut up in space."""
        graph = self.graph
        huge = np.bincount(bodies)[bodies] > PART // _PIECES * graph.n_nodes / graph.n_edges
        if not huge.any():
            return bodies
        pieces = bodies.astype(np.int64)
        keys = pieces[huge] << 32 | self._cells[huge]
        pieces[huge] = np.unique(keys, return_inverse=True)[1] + pieces.max() + 1
        return pieces

    def _settled_sample(self, implied: np.ndarray, constraints: Constraints) -> np.ndarray:
        """The boundaries that the decisions settle; from done bodies, only a sample."""
        settled = np.flatnonzero(implied >= 0)
        named = np.zeros(self.graph.n_nodes, bool)
        named[constraints.same] = named[constraints.different] = True
        direct = named[self.graph.edges[settled]].all(axis=1)
        others = np.random.default_rng(self.settings.seed).permutation(settled[~direct])
        return np.concatenate([settled[direct], others[:_FROM_DONE_BODIES]])
