"""A body as a tree that grows from one superpixel, so that each link may be a false merge."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order
from scipy.special import expit, logit

from ...agglomeration import Constraints, components
from ...agglomeration.contact_linkage import link_by_contact
from ...agglomeration.methods.multicut import log_odds
from ...agglomeration.splitting import nearest_nodes
from .contacts import Contacts, Opinions, best_of_each, moments, weigh

# The log odds that a link is a false merge: a constant, and the weights of its `Contacts` and of
# the log of the size of the larger part that it joins.
_CONSTANT, _BY_MEAN, _BY_WEAKEST, _BY_PROPAGATED = -1.7, 1.0, 1.0, 0.5
_BY_STAIN, _BY_AREA, _BY_SIZE = 4.0, -0.6, 0.3
# The forest learns from the bodies that are kept, and so may learn a false merge by heart. The
# image alone therefore gives a chance of up to the first of these, by the log odds after it.
_IMAGE_ALONE, _IMAGE_CONSTANT, _BY_MEMBRANE = 0.3, -4.0, 6.0
#: The log odds for a part that does not touch the rest. Something has joined it on other grounds.
_LOOSE = -1.0


@dataclass(frozen=True, eq=False)
class Branches:
    """A row for each link of the tree. Its branch is all that lies beyond it, seen from the root.

    Attributes
    ----------
    order
        The body's nodes, so that each branch is a run of them.
    place
        For each node of the graph, its index in ``order``; -1 outside the body.
    start, stop
        The run of each branch.
    links
        The node before each link, and the one beyond it.
    log_odds, worth
        By the models, that the link joins two cells; and what `weigh` gives for its branch.
    """

    order: np.ndarray
    place: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    links: np.ndarray
    log_odds: np.ndarray
    worth: np.ndarray

    @classmethod
    def of(cls, known: Opinions, inside: np.ndarray, root: int, same: np.ndarray) -> "Branches":
        """``same`` are the pairs within the body that no answer may part."""
        graph, nodes = known.graph, np.flatnonzero(inside)
        links, odds = _links(known, inside, same)
        joined = np.searchsorted(nodes, np.concatenate([links, same]))
        pieces = components(len(nodes), joined)
        if (loose := pieces != pieces[np.searchsorted(nodes, root)]).any():
            own, other = nearest_nodes(graph, nodes[loose], pieces[loose], nodes[~loose])
            links = np.concatenate([links, np.column_stack([other, own])])
            odds = np.append(odds, np.full(len(own), _LOOSE))

        ends = np.searchsorted(nodes, np.concatenate([links, same]))
        tree = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(nodes),) * 2)
        order, parents = depth_first_order(tree, np.searchsorted(nodes, root), directed=False)
        counts, parent_of = [1] * len(nodes), parents.tolist()
        for node in order[:0:-1].tolist():
            counts[parent_of[node]] += counts[node]
        place = np.full(graph.n_nodes, -1)
        place[nodes[order]] = np.arange(len(nodes))
        links = np.take_along_axis(links, np.argsort(place[links], axis=1), axis=1)
        start = place[links[:, 1]]
        stop = start + np.array(counts)[order][start]
        sums = np.pad(np.cumsum(moments(graph, nodes[order]), axis=0), ((1, 0), (0, 0)))
        worth = weigh(graph, sums[stop] - sums[start], sums[-1])
        return cls(nodes[order], place, start, stop, links, odds, worth)

    def nodes(self, branch: int) -> np.ndarray:
        return self.order[self.start[branch] : self.stop[branch]]

    def across(self, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each link, the total weight of the node pairs that its removal would part."""
        totals, places = np.zeros(len(self.links)), self.place[pairs]
        counted = (places >= 0).all(axis=1) & (weights != 0)
        for (first, second), weight in zip(places[counted], weights[counted], strict=True):
            one, other = ((self.start <= at) & (at < self.stop) for at in (first, second))
            totals[one != other] += weight
        return totals

    def trust(self, chances: np.ndarray) -> np.ndarray:
        """For each node, the chance that no link between it and the root is a false merge."""
        logs, length = np.log1p(-chances.clip(max=0.99)), len(self.order) + 1
        steps = np.bincount(self.start, logs, length) - np.bincount(self.stop, logs, length)
        trust = np.zeros(len(self.place))
        trust[self.order] = np.exp(np.cumsum(steps)[:-1])
        return trust


def _links(known: Opinions, inside: np.ndarray, same: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each step of merging the body anew: its firmest boundary as two nodes, and log odds."""
    graph = known.graph
    rows = np.flatnonzero(graph.within(inside))
    scores = known.scores[rows]
    tree = link_by_contact(graph, inside, rows, log_odds(scores), Constraints(same))
    count = len(tree.dissolved)
    step = np.full(len(rows), count)  # the last group holds what ``same`` has dissolved
    step[tree.dissolved] = np.arange(count)
    step = step[tree.wholes]
    firmest = best_of_each(step, graph.areas[rows] * (1 - scores), count + 1)[:count]
    contacts = Contacts(*(column[:count] for column in Contacts.of(known, rows, step, count + 1)))
    odds = (
        _CONSTANT
        + _BY_MEAN * contacts.mean
        + _BY_WEAKEST * contacts.weakest
        + _BY_PROPAGATED * contacts.propagated
        + _BY_STAIN * contacts.stain
        + _BY_AREA * contacts.log_area
        + _BY_SIZE * np.log((tree.sizes.max(axis=1) + 1) / known.looks.typical_size)
    )
    by_image = _IMAGE_ALONE * expit(_IMAGE_CONSTANT + _BY_MEMBRANE * contacts.membrane)
    chance = np.maximum(expit(odds), by_image).clip(1e-9, 0.99)
    return graph.edges[rows[firmest]].astype(np.intp), logit(chance)
