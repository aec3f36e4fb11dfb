"""The decisions and the bodies, in the form that `questions` ranks."""

from collections.abc import Sequence

import numpy as np

from ...agglomeration import Constraints, find_mitochondria
from ...graph import Graph
from ...questions import Candidates, Grounds, Made, Opinions, Ranking, Reliability, Said
from ...questions.tuning import BINDING
from .bodies import NO_MOVE
from .constraint_log import two_nodes
from .history import History
from .words import DIFFERENT, UNSURE

#: A score at which a boundary is neither plainly false nor plainly true.
_NO_OPINION = np.float32(0.3)


def said_in(history: History, reliability: Reliability | None = None) -> Said:
    """All pairs with their votes. Without a ``reliability``, that is learnt from the answers."""
    log = history.constraints
    signs = np.select([log.verdicts == UNSURE, log.verdicts == DIFFERENT], [0, 1], -1)
    answers = signs[log.evidence], Grounds(*log.grounds.T)
    reliability = reliability or Reliability.of(*answers)
    votes = BINDING * signs * log.standing
    votes[log.evidence] = reliability.votes(*answers)
    rows, seeded = two_nodes(log.nodes) & ((votes != 0) | (signs == 0)), log.seeds_apart()
    pairs = np.concatenate([log.nodes[rows], seeded])
    votes = np.append(votes[rows], np.full(len(seeded), BINDING))
    return Said(pairs, votes, reliability, _changes(history, reliability))


def _changes(history: History, reliability: Reliability) -> Made:
    log, entries = history.constraints, history.entries[: history.cursor]
    moves = [entry.move.nodes for entry in entries if entry.decision.grounds is not None]
    answer = np.repeat(np.arange(len(moves)), np.array([len(nodes) for nodes in moves], int))
    sizes = history.graph.sizes.take(np.concatenate([NO_MOVE.nodes, *moves]), mode="clip")
    made = log.standing[log.evidence] & (np.bincount(answer, None, len(moves)) > 0)
    moved, grounds = np.bincount(answer, sizes, len(moves)).clip(1), Grounds(*log.grounds[made].T)
    odds = reliability.calibrated(grounds.model, grounds.apart)
    return Made(log.nodes[log.evidence[made]], moved[made], odds)


def opinions(
    graph: Graph, scores: np.ndarray, propagated: np.ndarray, merged_last: Constraints | None
) -> Opinions:
    """``merged_last`` are the constraints, if mitochondria are merged last.

    The forest then takes a mitochondrion's border for a membrane, so its scores say nothing there.
    """
    if merged_last is not None:
        border = graph.touching(find_mitochondria(graph, merged_last))
        scores, propagated = (np.where(border, _NO_OPINION, s) for s in (scores, propagated))
    return Opinions(graph, scores, propagated)


def rank_bodies(
    history: History,
    nodes: Sequence[int] | np.ndarray,
    bodies: np.ndarray | None = None,
    *,
    around: bool = False,
    earlier: Sequence[Candidates] = (),
) -> Ranking:
    """Rank the errors of the bodies of some nodes, as `Candidates.of` finds them."""
    log, known = history.constraints, history.predictions
    bodies = history.bodies if bodies is None else bodies
    context = log.in_force() if known.merge and known.merge.context else None
    inside = np.isin(bodies, bodies[list(nodes)])
    bodies = bodies * (inside | (history.cells > 0) & (log.finished == 0))
    earlier = [table for table in earlier if table.known.scores is known.scores]
    table = next((table for table in earlier if np.array_equal(table.bodies, bodies)), None)
    if table is None:
        believed = opinions(history.graph, known.scores, known.propagated, context)
        table = Candidates.of(believed, bodies, inside, around=around, cache=known.anatomies)
    return Ranking(table, said_in(history, known.plan and known.plan.reliability))
