"""Where to ask about a candidate: two superpixels that can be judged, at a new place."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..agglomeration.contact_linkage import true_areas
from ..graph import Graph, pair_keys
from ..learning.prior import THICK
from .candidates import Candidates
from .evidence import Said
from .measures import Looks, centres, volumes
from .tuning import BINDING, MOST_SECTIONS_APART, NO_MEMBRANE, OF_PURITY, OF_SIZE, REACH

_STEPS_ASIDE = 3  # the best pairs, whose neighbours are tried too


class Place(NamedTuple):
    """Two superpixels to show. ``stray`` and ``novelty`` are as in `Grounds`."""

    nodes: tuple[int, int]  #: one that would stay where it is, and one of the piece
    stray: float
    novelty: float


class Places:
    """Chooses among the pairs of superpixels on the two sides of a table's candidates."""

    def __init__(self, table: Candidates, said: Said) -> None:
        self._table, self._graph = table, table.known.graph
        ends = table.trees.positions(said.pairs)
        shown = (ends >= 0).all(axis=1) & (abs(said.votes) < BINDING)
        self._earlier = ends[shown]
        self._asked = np.sort(np.append(pair_keys(ends[shown]), -1))
        self._appeal = OF_PURITY * log_expit(-table.anatomy.stray)

    def best(self, row: int) -> Place | None:
        """The place for a row; None if every pair has been shown, or none can be judged.

        Two cells often meet through a speck or a sliver of membrane, about which nobody can tell.
        So the superpixels next to those at the contact are tried too, though they do not touch.
        """
        table, trees, top = self._table, self._table.trees, self._table.tops[row]
        owners, beside = self._beside(np.arange(top, top + trees.members[top]))
        touching = np.column_stack([owners + top, beside])
        earlier = self._earlier[table.about(row, *self._earlier.T)]
        pairs = np.vstack([touching[table.about(row, *touching.T)], table.contacts[row]])
        for side in (0, 1):
            leading = pairs[np.argsort(-self._merits(pairs, earlier[:0])[0])[:_STEPS_ASIDE]]
            owners, beside = self._beside(leading[:, side])
            aside = leading[owners]
            aside[:, side] = beside
            aside = aside[table.about(row, *aside.T) & trees.holds(top, aside[:, 0])]
            # The window can show every section between the two only if there is at most one.
            aside = aside[_gaps(self._graph, trees.nodes[aside])[:, 0] <= 1]
            pairs = np.concatenate([pairs, aside])
        merit, novelty = self._merits(pairs, earlier)
        keys = pair_keys(pairs)
        merit[self._asked.take(self._asked.searchsorted(keys), mode="clip") == keys] = -np.inf
        if not np.isfinite(merit[best := merit.argmax()]):
            return None
        far, near = trees.nodes[pairs[best]].tolist()
        strays = expit(table.anatomy.stray[pairs[best]])
        # A superpixel cannot mislead about a piece that is little more than itself.
        strays[0] *= 1 - volumes(self._graph, far) / table.anatomy.pieces[top, 0]
        stray = np.clip(1 - np.prod(1 - strays), 0, 1)
        return Place((near, far), float(stray), float(novelty[best]))

    def _beside(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each neighbour of some positions: an index into ``positions``, and the neighbour."""
        matrix = self._table.neighbours
        starts = matrix.indptr[positions]
        counts = matrix.indptr[positions + 1] - starts
        owners = np.repeat(np.arange(len(positions)), counts)
        offsets = starts - counts.cumsum() + counts
        return owners, matrix.indices[np.arange(len(owners)) + offsets[owners]]

    def _merits(self, pairs: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of each pair's merit, and its novelty against the ``earlier`` pairs."""
        graph, nodes = self._graph, self._table.trees.nodes[pairs]
        rows, novelty = graph.find(nodes), np.ones(len(pairs))
        if len(earlier):
            shown = _middles(graph, self._table.trees.nodes[earlier])
            steps = _middles(graph, nodes)[:, None] - shown
            novelty = -np.expm1(-np.linalg.norm(steps, axis=2).min(axis=1) / REACH - 1e-3)
        in_plane = graph.faces[rows, 0] < graph.areas[rows]
        membrane = (rows >= 0) & (in_plane | (graph.spacing[0] < THICK))
        area = np.where(rows >= 0, true_areas(graph, rows), 1)
        merit = self._appeal[pairs].sum(axis=1) + np.log(novelty) + np.log(NO_MEMBRANE) * ~membrane
        merit += OF_SIZE * np.log(area * volumes(graph, nodes).prod(axis=1))
        clear = can_be_judged(graph, nodes) & ~Looks.of(graph).myelin[nodes].any(axis=1)
        return np.where(clear, merit, -np.inf), novelty


def can_be_judged(graph: Graph, pairs: np.ndarray) -> np.ndarray:
    """Whether the two superpixels of each pair are near enough to be compared in one view."""
    gaps = _gaps(graph, pairs)
    return (gaps[:, 0] < MOST_SECTIONS_APART) & (gaps[:, 1:].max(axis=1) < REACH)


def _gaps(graph: Graph, pairs: np.ndarray) -> np.ndarray:
    """The voxels that lie between the boxes of each pair, along z, y and x."""
    boxes = graph.regions.boxes[pairs]
    return boxes[..., :3].max(axis=1) - boxes[..., 3:].min(axis=1)


def _middles(graph: Graph, pairs: np.ndarray) -> np.ndarray:
    """Where each pair meets: in the middle of its boundary, or else between the two."""
    rows = graph.find(pairs)
    boxes = graph.boundaries.boxes[rows]
    on_boundary = (boxes[:, :3] + boxes[:, 3:]) * (np.array(graph.spacing) / 2)
    return np.where(rows[:, None] >= 0, on_boundary, centres(graph, pairs).mean(axis=1))
