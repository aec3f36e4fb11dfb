"""Measures of superpixels and boundaries that add up over a piece, or over a contact."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import logit

from ..agglomeration import components
from ..agglomeration.contact_linkage import true_areas
from ..graph import Graph
from ..graph.statistics import FACES, MOMENT, POSITION
from ..learning.prior import THICK
from .tuning import ALL_MEMBRANE, LEAST_SHEATH, MYELIN_DARKNESS, MYELIN_MEMBRANE, POCKET


class Opinions(NamedTuple):
    """A graph, with the chance that each boundary is true by the forest and by propagation."""

    graph: Graph
    scores: np.ndarray
    propagated: np.ndarray

    def equals(self, other: "Opinions") -> bool:
        return self.graph is other.graph and all(map(np.array_equal, self[1:], other[1:]))


class Looks(NamedTuple):
    """Measures that depend on the image alone. They are computed once for each graph."""

    stain: np.ndarray  #: by node: its membrane value, in deviations from that of boundaries
    mitochondrion: np.ndarray  #: by node: the mean of that map; -1 if there is none
    membrane: np.ndarray  #: by boundary, on the scale of ``stain``
    exits: np.ndarray  #: ``bool[n, 7]``: whether a node meets each face, and the background
    myelin: np.ndarray  #: by node: whether it is myelin or the like, about which nobody can tell
    flat: bool  #: whether bodies lie within slices

    @classmethod
    def of(cls, graph: Graph) -> "Looks":
        if (looks := _LOOKS.get(graph)) is None:
            looks = _LOOKS[graph] = cls._measure(graph)
        return looks

    @classmethod
    def _measure(cls, graph: Graph) -> "Looks":
        membrane, boxes = graph.boundary_means("membrane"), graph.regions.boxes
        level, spread = (membrane.mean(), membrane.std() + 1e-3) if graph.n_edges else (0, 1)
        flat = not graph.faces[:, 0].any()
        ends = boxes[:, 3:].max(axis=0)
        # A gap between cells is no exit: a superpixel must face the background with a whole side.
        open_faces = graph.regions.columns(FACES, 3)[:, flat:].max(axis=1)
        masked = open_faces > graph.surfaces[:, 0] / 4
        exits = np.column_stack([boxes[:, :3] == 0, boxes[:, 3:] == ends, masked])
        exits[:, [0, 3]] &= not flat
        has_map = "mito" in graph.channels
        stain = graph.region_means("membrane")
        myelin = has_map & (stain > ALL_MEMBRANE)
        if has_map and (flat or graph.spacing[0] >= THICK):  # In FIB-SEM, neurites are as dark.
            myelin |= _sheaths(graph, stain, flat)
        return cls(
            (stain - level) / spread,
            graph.region_means("mito") if has_map else np.full(graph.n_nodes, -1.0),
            ((membrane - level) / spread).astype(np.float32),
            exits,
            myelin,
            flat,
        )


def _sheaths(graph: Graph, stain: np.ndarray, flat: bool) -> np.ndarray:
    """For each node of sections, whether it lies in a large, dark band, or in a pocket of one."""
    dark = (stain > MYELIN_MEMBRANE) & (graph.region_means("image") > MYELIN_DARKNESS)
    bands = components(graph.n_nodes, graph.edges[graph.within(dark)])
    dark &= np.bincount(bands, graph.sizes)[bands] > LEAST_SHEATH
    beside = (dark[graph.edges[:, ::-1]] - POCKET) * graph.areas[:, None]
    pockets = np.bincount(graph.edges.ravel(), beside.ravel(), graph.n_nodes) > 0
    return dark if flat else dark | pockets  # In one slice, a sheath encloses its axon too.


_LOOKS: WeakKeyDictionary[Graph, Looks] = WeakKeyDictionary()


class Piece(NamedTuple):
    """Sums over sets of superpixels, as a view of the table that `piece_columns` makes."""

    volume: np.ndarray
    superpixels: np.ndarray
    stain: np.ndarray
    mitochondrion: np.ndarray
    open_ends: np.ndarray
    outer_area: np.ndarray  #: of its boundaries with other bodies
    outer_open: np.ndarray  #: the `Contact.open` of those boundaries
    outer_clear: np.ndarray  #: the `Contact.clear` of those boundaries
    position: np.ndarray  #: three columns
    moments: np.ndarray  #: zz, yy, xx, zy, zx, yx
    exits: np.ndarray  #: as in `Looks`

    @classmethod
    def view(cls, sums: np.ndarray) -> "Piece":
        return cls(*sums.T[:8], *np.split(sums[:, 8:], [3, 9], axis=1))


class Contact(NamedTuple):
    """Sums over sets of boundaries. All but ``boundaries`` are weighted by area."""

    area: np.ndarray
    boundaries: np.ndarray
    log_odds: np.ndarray
    propagated: np.ndarray
    membrane: np.ndarray
    stain: np.ndarray  #: of the more stained superpixel
    open: np.ndarray  #: the area times (1 − score)⁴, so the area that looks free of membrane
    clear: np.ndarray  #: the area times (1 − score)¹²
    area_across: np.ndarray  #: across z
    open_across: np.ndarray
    open_solid: np.ndarray  #: ``open``, times the length of the smaller superpixel
    position: np.ndarray  #: three columns, weighted by ``open``

    @classmethod
    def view(cls, sums: np.ndarray) -> "Contact":
        return cls._make([*sums.T[:11], sums[:, 11:14]])


def contact_columns(known: Opinions, rows: np.ndarray) -> np.ndarray:
    """The table behind `Contact`, with a row for each of these boundaries."""
    graph, looks = known.graph, Looks.of(known.graph)
    area, scores, ends = true_areas(graph, rows), known.scores[rows], graph.edges[rows].T
    across = graph.faces[rows, 0] * (graph.spacing[1] * graph.spacing[2])
    openness = np.square(np.square(1 - scores))
    boxes = graph.boundaries.boxes[rows]
    middles = (boxes[:, :3] + boxes[:, 3:] - 1) * (np.array(graph.spacing) / 2)
    columns = [
        area,
        np.ones(len(rows)),
        area * logit(scores.clip(1e-3, 1 - 1e-3)),
        area * known.propagated[rows],
        area * looks.membrane[rows],
        area * np.maximum(*looks.stain[ends]),
        opening := area * openness,
        opening * openness * openness,
        across,
        across * openness,
        opening * np.cbrt(np.minimum(*volumes(graph, ends))),
        *(opening * middles.T),
    ]
    return np.stack(columns, axis=1)


def piece_columns(graph: Graph, nodes: np.ndarray, tips: np.ndarray, outer: Contact) -> np.ndarray:
    """The table behind `Piece`, with a row for each of ``nodes``, which ``tips`` index."""
    looks, volume, spacing = Looks.of(graph), volumes(graph, nodes), np.array(graph.spacing)
    sums = graph.regions.sums[nodes, POSITION : MOMENT + 6] * spacing.prod()
    lengths = np.concatenate([spacing, spacing[[0, 1, 2, 0, 0, 1]] * spacing[[0, 1, 2, 1, 2, 2]]])
    own = [volume, np.ones(len(nodes)), volume * looks.stain[nodes]]
    own += [volume * looks.mitochondrion[nodes], np.bincount(tips, minlength=len(nodes))]
    outside = outer.area, outer.open, outer.clear
    return np.column_stack([*own, *outside, sums * lengths, looks.exits[nodes]])


def volumes(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    return np.maximum(graph.sizes[nodes], 1) * float(np.prod(graph.spacing))


def centres(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    sums = graph.regions.sums[nodes, POSITION : POSITION + 3]
    return sums / np.maximum(graph.sizes[nodes], 1)[..., None] * graph.spacing
