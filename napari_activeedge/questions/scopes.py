"""What an error costs within each scope: the volume, its synapses, one body, or a chain."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..learning.sizes import change_in_vi
from .candidates import Candidates
from .evidence import GROUNDS, Reliability
from .measures import Looks
from .ranking import Question, Ranking
from .tuning import (
    BRANCH_POWER,
    LEAST_FINISH_GAIN,
    OF_VOLUME,
    OVERLOOKED,
    REACH,
    SLIVER,
    TESTED_AFTER,
)

#: A round's queue holds so many queries beyond its batch, for the time that the next round takes.
_SPARE = 12


class Plan(NamedTuple):
    """The results of a round that its queries need until the next round."""

    grounds: np.ndarray  #: a row of `Grounds` for each query in its queue
    reliability: Reliability
    least_gain: float  #: in bits: a follow-up is asked if its expected gain is higher
    by_synapses: bool = False  #: whether gains are weighted by synapses instead of voxels


def cost_in_bits(table: Candidates, weights: np.ndarray) -> np.ndarray:
    """The VI that each row costs if it is an error. The nodes count by their ``weights``."""
    piece, rest, target = table.sides(weights * ~Looks.of(table.known.graph).myelin)
    bits = sum(change_in_vi(piece, side) * (side > 0) for side in (rest, target))
    return bits * (piece > 0) / weights.sum()


def gains_in_volume(ranking: Ranking, weights: np.ndarray) -> np.ndarray:
    """For each row, the bits of VI that a query is expected to remove."""
    gains = ranking.share_gained(OVERLOOKED) * cost_in_bits(ranking.table, weights)
    if len(ranking.said.pairs) < TESTED_AFTER:  # The rows that are not worth their risk come last.
        gains = np.maximum(gains, 1e-9 * ranking.chance * (ranking.asked == 0))
    return gains


def synapse_weights(sizes: np.ndarray, sites: np.ndarray) -> np.ndarray | None:
    """The weight of each node if connections are the goal; None if no site lies in a node.

    Errors are then weighed by the synapses that they misplace, as NeuroProof does.
    """
    counts = np.bincount(sites[sites > 0], minlength=len(sizes))
    if not counts.any():
        return None
    return OF_VOLUME * sizes + (1 - OF_VOLUME) * sizes.sum() * counts / counts.sum()


def about_volume(
    ranking: Ranking, weights: np.ndarray | None, batch: int
) -> tuple[np.ndarray, Plan]:
    """A round's queue, as pairs of nodes, and its plan."""
    table, count = ranking.table, batch + _SPARE
    gains = gains_in_volume(ranking, table.known.graph.sizes if weights is None else weights)
    queue = list(islice(ranking.questions(ranking.distinct(gains, 0, 4 * count), gains), count))
    pairs = np.array([question.nodes for question in queue], np.int32).reshape(-1, 2)
    grounds = np.array([question.grounds for question in queue]).reshape(-1, GROUNDS)
    least = queue[batch].gain if len(queue) > batch else 0.0
    return np.sort(pairs), Plan(grounds, ranking.said.reliability, least, weights is not None)


def follow_up(ranking: Ranking, weights: np.ndarray, plan: Plan) -> Question | None:
    """The best query about the bodies that an answer has just changed, if it beats the queue."""
    gains = ranking.share_gained() * cost_in_bits(ranking.table, weights)
    return next(ranking.questions(ranking.distinct(gains, plan.least_gain), gains), None)


class Shortlist(NamedTuple):
    """The queries that are left about a body."""

    question: Question | None  #: the next one, or None
    places: np.ndarray  #: a node at each place that is open now
    left: int  #: the expected number of queries, including those that answers will lead to


def about_body(ranking: Ranking, root: int) -> Shortlist:
    """The queries about the body of the node ``root``. After a split, the body is root's side."""
    table, trees = ranking.table, ranking.table.trees
    position, sizes = int(trees.positions(np.array(root))), table.known.graph.sizes
    piece, rest, target = table.sides(sizes * ~Looks.of(table.known.graph).myelin)
    own, holds_root = trees.roots[position], trees.holds(table.tops, position)
    moved = np.select(
        [table.targets == own, trees.roots[table.tops] != own, ~table.apart, holds_root],
        [piece, 0, np.where(holds_root, rest, piece), target],
    )
    graph, size = table.known.graph, sizes[trees.branch(own)].sum()
    share = np.minimum(moved / size, 1)
    # Slivers along the membrane are in the wrong body more often than not, and do not matter.
    sliver = 2 * REACH ** (2 if Looks.of(graph).flat else 3) / np.prod(graph.spacing)
    solid = np.square(moved / (moved + min(sliver, SLIVER * size)))
    gains = ranking.share_gained() * share**BRANCH_POWER * solid
    rows = ranking.distinct(gains, LEAST_FINISH_GAIN)
    question = next(ranking.questions(rows, gains), None)
    if question is None:
        return Shortlist(None, rows[:0], 0)
    rows = rows[gains[rows] <= question.gain]
    # A piece that joins needs a confirmation, and adds possible errors of its own.
    brought = ranking.chance[rows] @ (1 + len(rows) * table.apart[rows] * share[rows])
    return Shortlist(question, trees.nodes[table.contacts[rows, 0]], len(rows) + round(brought))


def about_chain(ranking: Ranking, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes from one to another of its body, and the chance that each link between is wrong."""
    table, trees = ranking.table, ranking.table.trees
    start, end = trees.positions(np.array([first, second]))
    rows = np.flatnonzero(~table.apart & table.about(np.arange(len(table.tops)), start, end))
    rising = trees.holds(table.tops[rows], start)
    up, down = rows[rising][::-1], rows[~rising]
    path = np.concatenate([[start], trees.parents[table.tops[up]], table.tops[down]])
    return trees.nodes[path], ranking.chance[np.append(up, down)]
