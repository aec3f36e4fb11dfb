"""The one model of the chance that a candidate is an error. ``training.errors`` fits it."""

import os
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..forest import Forest
from ..weights import OTHER_WEIGHTS, learnt_in_advance
from .measures import Contact, Looks, Opinions, Piece

#: The kinds of candidate. A stray superpixel or a branch leaves its body; a whole body joins
#: another; a branch moves to another body.
STRAY, CUT, JOIN, MOVE = range(4)
#: The model's name in the file of weights.
ERRORS = "errors"


class CandidateSums(NamedTuple):
    """The model's input for some candidates: sums over a piece, the other side, and the contact."""

    kinds: np.ndarray | int
    piece: np.ndarray  #: sums for `Piece`
    other: np.ndarray  #: sums for the rest of the piece's body, or for the body that it would join
    contact: np.ndarray  #: sums for `Contact`, between those two
    #: The contact's nearness to an open end of each side, and `Gaps.overlaps` and `Gaps.damage`.
    ends: np.ndarray
    link: np.ndarray | float = 0.0  #: for a move: the log odds that the branch's link is wrong


def log_odds_of_error(known: Opinions, sums: CandidateSums) -> np.ndarray:
    return by_trees(_fitted_trees(os.environ.get(OTHER_WEIGHTS)), known, sums)


@lru_cache(maxsize=2)
def _fitted_trees(weights_file: str | None) -> Forest:
    return Forest.from_arrays(learnt_in_advance(ERRORS))


def by_trees(trees: Forest, known: Opinions, sums: CandidateSums) -> np.ndarray:
    """The log odds of an error. For every kind, the trees predict that the sides are two cells."""
    return trees.totals(describe(known, sums))[:, 1] * np.where(sums.kinds <= CUT, 1, -1)


def describe(known: Opinions, sums: CandidateSums) -> np.ndarray:
    """The model's features, a row for each candidate."""
    piece, other = Piece.view(sums.piece), Piece.view(sums.other)
    contact, flat = Contact.view(sums.contact), Looks.of(known.graph).flat
    area, opening = contact.area + 1e-3, contact.open + 1e-3
    section = piece.volume ** (1 / 2 if flat else 2 / 3)
    place = contact.position / opening[:, None]
    shapes = [_shape(side, place) for side in (piece, other)]
    towards = shapes[0].heading * shapes[1].heading
    columns = [
        sums.kinds,
        sums.link,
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
        *sums.ends.T,
        sums.ends[:, 2] / section,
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
