"""Choosing the bodies of a large graph that are worked on next."""

from collections.abc import Iterator

import numpy as np

from ..agglomeration import components
from ..graph import Graph, pair_keys
from .sizes import change_in_vi

#: The shares of a round's part up to which it takes the bodies that the latest decisions name, and
#: then the most doubtful. The rest goes to those that have waited longest.
_NAMED, _DOUBTFUL = 0.35, 0.75
#: A body is updated with its likeliest larger partner, if their score is below threshold + this.
_LIKELY = 0.15
_PAIRS = 5000  # the most doubtful pairs of bodies that are considered
_CELLS = 8**3  # of the grid that orders the bodies in space


def in_space(graph: Graph, boundaries: int) -> np.ndarray:
    """Divide the nodes into compact regions of about so many boundaries, and number these."""
    boxes = graph.regions.boxes
    centres = (boxes[:, :3] + boxes[:, 3:]) * np.array(graph.spacing)
    if not graph.faces[:, 0].any():  # separate slices are parted at no cost
        centres[:, 0] *= 1e6
    regions = np.full(graph.n_nodes, -1)
    todo = [(np.arange(1, graph.n_nodes), 0, max(1, round(graph.n_edges / boundaries)))]
    while todo:
        nodes, first, count = todo.pop()
        regions[nodes] = first
        if count > 1 and len(nodes) >= count:
            along = centres[nodes, np.ptp(centres[nodes], axis=0).argmax()]
            low, high = np.split(
                nodes[along.argsort(kind="stable")], [len(nodes) * (count // 2) // count]
            )
            todo += [(low, first, count // 2), (high, first + count // 2, count - count // 2)]
    return regions


def _doubt(against: np.ndarray) -> np.ndarray:
    """Roughly the chance of an error, from the score that speaks against the preview."""
    return against**3


class Focus:
    """Ranks all bodies by their existing scores, which is far cheaper than scoring them again.

    ``closed`` marks the boundaries that will not be asked about. ``behind`` is as in `GraphState`.
    The methods return masks of the nodes of whole bodies, with about ``boundaries`` among them.
    """

    def __init__(
        self,
        graph: Graph,
        bodies: np.ndarray,
        scores: np.ndarray,
        closed: np.ndarray,
        behind: np.ndarray,
        threshold: float,
        boundaries: int,
    ) -> None:
        self._graph, self._threshold = graph, threshold
        self._room = boundaries * graph.n_nodes / graph.n_edges
        self._bodies = dense = np.cumsum(np.bincount(bodies) > 0, dtype=np.int32)[bodies] - 1
        self._members, self._sizes = np.bincount(dense), np.bincount(dense, graph.sizes)
        self._behind = np.zeros(len(self._sizes), np.uint8)
        np.maximum.at(self._behind, dense[1:], behind[1:])

        ends = dense[graph.edges]
        rows = np.flatnonzero(ends[:, 0] != ends[:, 1])
        keys, pair = np.unique(pair_keys(ends[rows]), return_inverse=True)
        areas = graph.areas[rows]
        means = np.bincount(pair, scores[rows] * areas) / np.bincount(pair, areas)
        unsettled = np.bincount(pair, closed[rows]) == 0
        self._pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])[unsettled]
        self._means = means[unsettled]
        self._chance = _doubt(1 - self._means)
        self._cost = change_in_vi(*self._sizes[self._pairs].T) / graph.sizes.sum()

        inner = np.flatnonzero((ends[:, 0] == ends[:, 1]) & ~closed)
        doubt = _doubt(scores[inner])
        within = np.bincount(ends[inner, 0], doubt, len(self._sizes))
        self._leaky = within / np.maximum(np.bincount(ends[inner, 0], None, len(within)), 1)

    def for_round(self, named: np.ndarray, random: np.random.Generator) -> np.ndarray:
        chosen, every = np.zeros(len(self._sizes), bool), np.arange(len(self._sizes))
        self._take(chosen, self._bodies[named], _NAMED)
        pairs = np.concatenate([self._pairs, np.column_stack([every, every])])
        rank = np.append(self._chance * self._cost, self._leaky * self._sizes / self._sizes.sum())
        rank *= random.random(len(rank))  # or pairs that are never asked about would stay on top
        self._take(chosen, pairs[np.argsort(-rank)[:_PAIRS]].ravel(), _DOUBTFUL, at_least=2)
        self._take(chosen, self._longest_waiting(every > 0, int(random.integers(_CELLS))), 1)
        return self._nodes_of(chosen)

    def for_catching_up(self) -> Iterator[np.ndarray]:
        """Masks that together hold each body that is behind exactly once."""
        order = self._longest_waiting(self._behind > 0, 0)
        parts = (np.cumsum(self._members[order]) - self._members[order]) // self._room
        for bodies in np.split(order, np.flatnonzero(np.diff(parts)) + 1) if len(order) else ():
            yield self._nodes_of(np.bincount(bodies, minlength=len(self._sizes)) > 0)

    def _nodes_of(self, chosen: np.ndarray) -> np.ndarray:
        active = chosen[self._bodies]
        active[0] = False
        return active

    def _take(
        self, chosen: np.ndarray, wanted: np.ndarray, share: float, at_least: int = 0
    ) -> None:
        """Choose more bodies, in order, until all that are chosen fill ``share`` of the room."""
        chosen[wanted[:at_least]] = True
        wanted = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
        room = share * self._room - self._members[chosen].sum()
        wanted = wanted[~chosen[wanted] & (self._members[wanted] <= room)]
        chosen[wanted[np.cumsum(self._members[wanted]) <= room]] = True

    def _longest_waiting(self, due: np.ndarray, start: int) -> np.ndarray:
        """The ``due`` bodies and those they might join, by waiting time and then by position."""
        likely = np.flatnonzero(self._means < self._threshold + _LIKELY)
        pairs = self._pairs[likely[np.argsort(self._means[likely], kind="stable")]]
        smaller = pairs[np.arange(len(pairs)), self._sizes[pairs].argmin(axis=1)]
        group = components(len(due), pairs[np.unique(smaller, return_index=True)[1]])
        waiting, place = (np.zeros(group.max() + 1, np.int64) for _ in range(2))
        np.maximum.at(waiting, group, self._behind)
        corners = self._graph.regions.points[1:] * np.array(self._graph.spacing)
        cells = (corners * 7.99 / max(corners.max(), 1)).astype(np.int64)
        # Interleaving the bits of the three positions keeps neighbours close in one order.
        curve = sum((cells >> bit & 1) << 3 * bit for bit in range(3)) @ np.array([4, 2, 1])
        np.maximum.at(place, group[self._bodies[1:]], (curve + start) % _CELLS)
        order = np.lexsort((~due, group, place[group], -waiting[group]))
        return order[(np.bincount(group, due) > 0)[group[order]]]
