"""The one model of the chance that a candidate is an error. ``training.errors`` fits it."""

from typing import NamedTuple

import numpy as np

from ..forest import Forest
from ..weights import learnt_in_advance
from .measures import Contact, Looks, Opinions, Piece

#: The kinds of candidate. A stray superpixel or a branch leaves its body; a whole body joins
#: another; a branch moves to another body.
STRAY, CUT, JOIN, MOVE = range(4)
#: The model's name in the file of weights.
ERRORS = "errors"


class Evidence(NamedTuple):
    """What the model sees of some candidates. Each is about a piece and the side that it meets."""

    kinds: np.ndarray | int
    piece: np.ndarray  #: sums for `Piece`
    other: np.ndarray  #: the same for the rest of its body, or for the body that it would join
    contact: np.ndarray  #: sums for `Contact`, between those two
    #: How near the contact lies to an open end of each side; the overlap across a gap; its damage.
    ends: np.ndarray
    link: np.ndarray | float = 0.0  #: for a move: the log odds that the branch's link is wrong


def log_odds_of_error(known: Opinions, evidence: Evidence) -> np.ndarray:
    return by_trees(Forest.from_arrays(learnt_in_advance(ERRORS)), known, evidence)


def by_trees(trees: Forest, known: Opinions, evidence: Evidence) -> np.ndarray:
    """The trees give the log odds that two sides should be apart, so all kinds teach alike."""
    return trees.totals(describe(known, evidence))[:, 1] * np.where(evidence.kinds <= CUT, 1, -1)


def describe(known: Opinions, evidence: Evidence) -> np.ndarray:
    """The model's features, a row for each candidate."""
    piece, other = Piece.view(evidence.piece), Piece.view(evidence.other)
    contact, flat = Contact.view(evidence.contact), Looks.of(known.graph).flat
    area, opening = contact.area + 1e-3, contact.open + 1e-3
    section = piece.volume ** (1 / 2 if flat else 2 / 3)
    place = contact.position / opening[:, None]
    shapes = [_shape(side, place) for side in (piece, other)]
    towards = shapes[0].heading * shapes[1].heading
    columns = [
        evidence.kinds,
        evidence.link,
        0 if flat else known.graph.spacing[0],
        contact.area,
        contact.boundaries,
        *(np.array(contact[2:8]) / area),
        contact.area_across / area,
        contact.open,
        contact.clear,
        contact.area / section,
        contact.open / section,
        contact.clear / section,
        contact.open_across / (contact.area_across + 1e-3),
        (contact.open - contact.open_across) / (area - contact.area_across),
        contact.open_solid / opening,
        contact.area / (piece.outer_area + 1),
        contact.open / (piece.outer_open + 1e-3),
        contact.clear / (piece.outer_clear + 1e-3),
        contact.open / (other.outer_open + 1e-3),
        piece.outer_open / section,
        piece.volume / np.maximum(other.volume, 1),
        abs(piece.stain / piece.volume - other.stain / np.maximum(other.volume, 1)),
        towards.sum(axis=1),
        *evidence.ends.T,
        evidence.ends[:, 2] / section,
        *shapes[0].columns,
        *shapes[1].columns,
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=1, dtype=np.float32)


class _Shape(NamedTuple):
    heading: np.ndarray  #: the direction from the middle of a side to the contact
    columns: list[np.ndarray]


def _shape(side: Piece, place: np.ndarray) -> _Shape:
    """The size and length of a side, whether it leaves the volume, and where ``place`` lies."""
    volume = np.maximum(side.volume, 1)
    middle = side.position / volume[:, None]
    first, second = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
    spread = side.moments / volume[:, None] - middle[:, first] * middle[:, second]
    distance = np.linalg.norm(place - middle, axis=1) + 1e-3
    heading = (place - middle) / distance[:, None]
    along = (spread * heading[:, first] * heading[:, second]) @ (1, 1, 1, 2, 2, 2)
    along, total = along.clip(0) + 1, spread[:, :3].sum(axis=1).clip(0) + 1
    columns = [volume, side.superpixels, side.stain / volume, side.mitochondrion / volume]
    columns += [side.open_ends, np.count_nonzero(side.exits, axis=1)]
    columns += [volume / (side.outer_area + 1), total / np.cbrt(volume) ** 2]
    return _Shape(heading, [*columns, along / total, distance / np.sqrt(along)])
