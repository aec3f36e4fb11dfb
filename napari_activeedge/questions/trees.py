"""Each body as a tree of superpixels, in which every link may be a false merge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from ..agglomeration.constraints import components, first_of_each
from ..agglomeration.contact_linkage import link_by_contact
from ..agglomeration.methods.multicut import log_odds
from .measures import Opinions


@dataclass(frozen=True, eq=False)
class Trees:
    """Some whole bodies. Arrays are indexed by *position*, a superpixel's rank in preorder.

    A *branch* is the subtree of a superpixel, so its positions are consecutive. The root is the
    middle of the tree, so no other branch holds over half of a body. The links are the merges of
    the same linkage that splits a body.
    """

    nodes: np.ndarray
    back: np.ndarray  #: each superpixel's position minus its parent's; 0 for a root
    members: np.ndarray  #: the number of superpixels in each branch

    @classmethod
    def of(
        cls, known: Opinions, bodies: np.ndarray, inside: np.ndarray, rows: np.ndarray
    ) -> "Trees":
        """``inside`` marks whole bodies, and ``rows`` are the boundaries within each of those."""
        graph, nodes, scores = known.graph, np.flatnonzero(inside), known.scores[rows]
        merges = link_by_contact(graph, inside, rows, log_odds(scores))
        firmest = first_of_each(merges.wholes(), graph.areas[rows] * (scores - 1.0))
        links = np.searchsorted(nodes, graph.edges[rows[firmest]])
        # Parts of a body that do not touch are linked by their largest superpixels.
        sizes, body = graph.sizes[nodes], np.unique(bodies[nodes], return_inverse=True)[1]
        heads = first_of_each(body, -sizes)
        parts = first_of_each(components(len(nodes), links), -sizes)
        loose = np.column_stack([parts, heads[body[parts]]])
        links = np.concatenate([links, loose[loose[:, 0] != loose[:, 1]]])

        trees = _rooted(links, heads, len(nodes))
        beyond = trees.over_branches(sizes[trees.nodes])
        heavy = np.flatnonzero(2 * beyond > beyond[trees.roots])
        middles = trees.nodes[heavy[first_of_each(trees.roots[heavy], beyond[heavy])]]
        trees = _rooted(links, np.sort(middles), len(nodes))
        return cls(nodes[trees.nodes], trees.back, trees.members)

    @cached_property
    def parents(self) -> np.ndarray:
        return np.arange(len(self.nodes)) - self.back

    @cached_property
    def roots(self) -> np.ndarray:
        """For each position, the position of its body's root."""
        return np.maximum.accumulate(np.where(self.back == 0, np.arange(len(self.nodes)), 0))

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.full(self.nodes.max(initial=0) + 2, -1)
        positions[self.nodes] = np.arange(len(self.nodes))
        return positions

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """The positions of some nodes; -1 for a node that is in no tree."""
        return self._positions.take(nodes, mode="clip")

    def holds(self, tops: np.ndarray | int, positions: np.ndarray | int) -> np.ndarray:
        """Whether the branches that start at ``tops`` hold these positions."""
        return (tops <= positions) & (positions < tops + self.members[tops])

    def branch(self, top: int) -> np.ndarray:
        return self.nodes[top : top + self.members[top]]

    def over_branches(self, values: np.ndarray) -> np.ndarray:
        """For each branch, the sum of the values of its positions."""
        starts = np.arange(len(self.nodes))
        return _range_sums(values, starts, starts + self.members)

    def across_links(self, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each branch, the sum of the values of the pairs that cutting it off would part.

        The two positions of a pair lie in one body.
        """
        forks = self._forks(*np.sort(pairs).T)
        ends = np.column_stack([pairs, forks])
        return self.over_branches(spread(ends, (1, 1, -2), len(self.nodes)) @ values)

    def towards(
        self, pairs: np.ndarray, values: np.ndarray, tops: np.ndarray, targets: np.ndarray
    ) -> np.ndarray:
        """For some branches, the sum of the values of the pairs that lead to another body's root.

        Each pair of positions leads from its first to its second.
        """
        keys = self.roots[pairs[:, 1]] << 32 | pairs[:, 0]
        order, first = np.argsort(keys, kind="stable"), targets << 32 | tops
        return _range_sums(
            values[order], *np.searchsorted(keys[order], [first, first + self.members[tops]])
        )

    def _forks(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The lowest common ancestor of each pair: the first parent of the positions between."""
        levels = np.log2(later - earlier).astype(int)
        forks, lowest = np.empty_like(earlier), self.parents
        for level in range(levels.max(initial=-1) + 1):
            rows, span = np.flatnonzero(levels == level), 1 << level
            forks[rows] = np.minimum(lowest[earlier[rows] + 1], lowest[later[rows] + 1 - span])
            lowest = np.minimum(lowest[:-span], lowest[span:])
        return forks


def spread(ends: np.ndarray, weights: tuple[int, ...], count: int) -> csr_array:
    """The matrix that adds each row's value to its ``ends``, times the weight of each column."""
    starts = np.arange(len(ends) + 1) * len(weights)
    data = np.tile(np.array(weights, float), len(ends))
    return csr_array((data, ends.ravel(), starts), shape=(len(ends), count)).T


def _range_sums(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    totals = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[1:])
    return (totals[stops] - totals[starts]).round(4)  # so that a sum of 0 is exactly 0


def _rooted(links: np.ndarray, roots: np.ndarray, count: int) -> Trees:
    """The trees of ``count`` nodes that grow from these roots."""
    # A chain of further nodes holds the roots together. One hub would make the search quadratic.
    hubs = count + np.arange(len(roots))
    chain = np.column_stack([hubs[:-1], hubs[1:]])
    ends = np.concatenate([links, np.column_stack([hubs, roots]), chain])
    matrix = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count + len(roots),) * 2)
    order, parents = depth_first_order(matrix, count, directed=False)
    order = order[order < count].astype(np.intp)
    position = np.empty(count + len(roots), np.intp)
    position[order] = np.arange(count)
    position[hubs] = position[roots]
    above = position[parents[order]]
    counts, parent_of = [1] * count, above.tolist()
    for at in np.flatnonzero(above < np.arange(count))[::-1].tolist():
        counts[parent_of[at]] += counts[at]
    return Trees(order, np.arange(count) - above, np.array(counts))
