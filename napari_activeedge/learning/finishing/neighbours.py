"""What a body may lack: the bodies beside it, parts of those, and the bodies beyond a gap."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...agglomeration.contact_linkage import link_by_contact
from ...agglomeration.methods.multicut import log_odds
from ...graph import pair_keys
from ..evidence.places import Places
from .contacts import Contacts, Opinions, best_of_each, moments, weigh
from .gaps import damage, find_gaps

# Two estimates of the log odds that a piece belongs to the body, whose chances are averaged. The
# first trusts propagation and knows that large pieces are seldom missing. The second knows that a
# cell goes on through a narrow contact without a membrane, whatever lies beyond it.
_CONSTANT, _BY_PROPAGATED, _BY_CLEAREST, _BY_SIZE, _BY_STAIN = -1.2, -2.3, -0.7, -0.45, 6.0
_NARROW_CONSTANT, _BY_WEAKEST, _BY_AREA = -2.5, -2.0, -0.5
#: Added to both for a part of another body, which the model has put there.
_IF_A_PART = -0.5
#: Such a part holds together up to these log odds, and is at most this share of its body.
_FIRM, _LARGEST_PART = -0.85, 0.7
#: A neighbour is worth this share of what it may lead on to.
_ONWARD = 0.5
# The log odds across a gap: a constant, and the weights of the overlap and of the `damage`.
_GAP_CONSTANT, _BY_OVERLAP, _BY_DAMAGE = -6.0, 4.5, 4.0
#: The clarity of a boundary falls at this rate with the stain of its superpixels.
STAINED = 8.0


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A row for each of some pieces outside a body, no two of which share a node.

    Attributes
    ----------
    piece_of
        For each node of the graph, its row; -1 if it has none.
    log_odds, worth
        By the models, that the piece belongs to the body; and what it would bring, in voxels.
    pairs, rows, clarity
        The places to ask at: a node of the body and one of a piece, that piece's row, and how well
        the place would show that they are one cell.
    whole
        Whether the pieces are bodies, or else parts of bodies.
    """

    piece_of: np.ndarray
    log_odds: np.ndarray
    worth: np.ndarray
    pairs: np.ndarray
    rows: np.ndarray
    clarity: np.ndarray
    whole: bool

    def nodes(self, piece: int) -> np.ndarray:
        return np.flatnonzero(self.piece_of == piece)

    def across(self, inside: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each piece, the total weight of the node pairs between it and the body."""
        pieces = self.piece_of[pairs].max(axis=1)
        counted = inside[pairs].any(axis=1) & (pieces >= 0)
        return np.bincount(pieces[counted], weights[counted], len(self.worth))


def find_neighbours(
    known: Opinions, bodies: np.ndarray, inside: np.ndarray, *, across_gaps: bool
) -> list[Neighbours]:
    """The kinds of piece that there are around the body ``inside``."""
    graph, found = known.graph, []
    ends = inside[graph.edges]
    if len(rim := np.flatnonzero(ends[:, 0] != ends[:, 1])):
        pairs = np.where(ends[rim, :1], graph.edges[rim], graph.edges[rim, ::-1])
        near = np.zeros(graph.n_nodes, bool)
        near[pairs] = True
        around = np.flatnonzero(graph.touching(near))
        places = Places.of(graph, around, bodies, known.scores, np.empty((0, 2), int))
        clarity = places.clarity[np.searchsorted(around, rim)] * (1 - known.scores[rim]) ** 2
        clarity *= np.exp(-STAINED * known.looks.stain[pairs].max(axis=1))
        for whole in (True, False):
            labels = bodies if whole else _firm_parts(known, bodies, inside, around)
            found.append(_touching(known, bodies, labels, inside, rim, pairs, clarity))
    if across_gaps:
        pairs, overlaps = find_gaps(graph, bodies, inside)
        if len(pairs):
            piece_of, rows, sums = _pieces(known, bodies, pairs[:, 1])
            odds = (
                _GAP_CONSTANT + _BY_OVERLAP * overlaps + _BY_DAMAGE * damage(graph, bodies, pairs)
            )
            odds = odds[best_of_each(rows, odds, len(sums))]
            worth = weigh(graph, sums, moments(graph, np.flatnonzero(inside)).sum(axis=0))
            clarity = overlaps * np.sqrt(graph.sizes[pairs].min(axis=1))
            found.append(Neighbours(piece_of, odds, worth, pairs, rows, clarity, whole=True))
    return found


def _touching(
    known: Opinions,
    bodies: np.ndarray,
    labels: np.ndarray,
    inside: np.ndarray,
    rim: np.ndarray,
    pairs: np.ndarray,
    clarity: np.ndarray,
) -> Neighbours:
    """The pieces, by their ``labels``, that the body meets at the boundaries ``rim``."""
    graph, whole = known.graph, labels is bodies
    piece_of, rows, sums = _pieces(known, labels, pairs[:, 1])
    contacts = Contacts.of(known, rim, rows, len(sums))
    clearest = best_of_each(rows, clarity, len(sums))
    offset = 0 if whole else _IF_A_PART
    by_likeness = (
        _CONSTANT
        + _BY_PROPAGATED * contacts.propagated
        + _BY_CLEAREST * log_odds(known.scores[rim[clearest]])
        + _BY_SIZE * np.log(sums[:, 0] / known.looks.typical_size)
        + _BY_STAIN * contacts.stain
    )
    by_contact = _NARROW_CONSTANT + _BY_WEAKEST * contacts.weakest + _BY_AREA * contacts.log_area
    chance = (expit(by_likeness + offset) + expit(by_contact + offset)) / 2

    body = moments(graph, np.flatnonzero(inside)).sum(axis=0)
    worth, sizes = weigh(graph, sums, body), np.bincount(bodies, graph.sizes)
    if whole:
        worth += _ONWARD * _onward(known, bodies, inside, piece_of, np.minimum(sizes, body[0]))
    else:
        worth *= sums[:, 0] < _LARGEST_PART * sizes[bodies[pairs[clearest, 1]]]
    odds = logit(chance.clip(1e-6, 0.99))
    return Neighbours(piece_of, odds, worth, pairs, rows, clarity, whole)


def _pieces(
    known: Opinions, labels: np.ndarray, met: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the pieces with the nodes ``met``: the row of each node and of those, and moments."""
    names, rows = np.unique(labels[met], return_inverse=True)
    row_of = np.full(int(labels.max()) + 1, -1)
    row_of[names] = np.arange(len(names))
    piece_of = row_of[labels]
    nodes = np.flatnonzero(piece_of >= 0)
    sums = [np.bincount(piece_of[nodes], column) for column in moments(known.graph, nodes).T]
    return piece_of, rows, np.column_stack(sums)


def _firm_parts(
    known: Opinions, bodies: np.ndarray, inside: np.ndarray, around: np.ndarray
) -> np.ndarray:
    """Labels for the parts of other bodies that hold together firmly, near the body."""
    graph, band = known.graph, np.zeros(known.graph.n_nodes, bool)
    band[graph.edges[around]] = True
    band &= ~inside
    rows = np.flatnonzero(graph.within(band))
    rows = rows[np.equal(*bodies[graph.edges[rows].T])]
    labels = np.zeros(graph.n_nodes, np.intp)
    tree = link_by_contact(graph, band, rows, log_odds(known.scores[rows]), up_to=_FIRM)
    labels[band] = tree.partition + 1
    return labels


def _onward(
    known: Opinions, bodies: np.ndarray, inside: np.ndarray, piece_of: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """For each neighbouring body, the most voxels that it is expected to lead on to."""
    graph, onward = known.graph, np.zeros(piece_of.max() + 1)
    kinds = (2 * (piece_of >= 0) + 4 * inside).astype(np.uint8)[graph.edges]
    rows = np.flatnonzero(kinds[:, 0] + kinds[:, 1] == 2)
    pairs = np.where(kinds[rows, :1] > 0, graph.edges[rows], graph.edges[rows, ::-1])
    _, first, group = np.unique(pair_keys(bodies[pairs]), return_index=True, return_inverse=True)
    chance = expit(_BY_WEAKEST * Contacts.of(known, rows, group, len(first)).weakest - 1)
    np.maximum.at(onward, piece_of[pairs[first, 0]], chance * sizes[bodies[pairs[first, 1]]])
    return onward
