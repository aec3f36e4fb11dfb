"""Open ends, orphans and gaps: where the shape of a body says that something is missing."""

from typing import NamedTuple

import numpy as np
from bioimage_cpp.utils import UnionFind
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..agglomeration.constraints import components, first_of_each
from ..graph import Graph, pair_keys
from .measures import Looks, centres, volumes
from .tuning import MOST_SECTIONS_APART, REACH


class Ends(NamedTuple):
    """The places where neurites stop inside the volume."""

    tips: np.ndarray  #: the last superpixel of each open end
    nearness: np.ndarray  #: for each superpixel, 1 at a tip and falling to 0 away from all

    @classmethod
    def of(cls, graph: Graph, nodes: np.ndarray, pairs: np.ndarray) -> "Ends":
        """Find the tips. ``pairs``, the boundaries inside bodies, and the result index ``nodes``.

        A tip is a local maximum of the path length from the middle of its body. Its prominence must
        exceed twice its own width and twice `REACH`, and it must be wider than half of `REACH`.
        """
        count, places = len(nodes), centres(graph, nodes)
        steps = np.linalg.norm(np.subtract(*places[pairs.T]), axis=1) + 1e-3
        both_ways = np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int32)
        paths = csr_array((np.tile(steps, 2), tuple(both_ways.T)), shape=(count, count))

        def distance_from(sources: np.ndarray, limit: float = np.inf) -> np.ndarray:
            if not len(sources):
                return np.full(count, np.inf)
            return dijkstra(paths, True, sources, limit=limit, min_only=True)

        sizes, part = volumes(graph, nodes), components(count, pairs)
        middles = np.stack([np.bincount(part, sizes * axis) for axis in places.T], axis=1)
        middles = middles[part] / np.bincount(part, sizes)[part, None]
        height = distance_from(first_of_each(part, np.linalg.norm(places - middles, axis=1)))
        peak = _peaks(height, pairs)

        length, volume = _prominence(height, peak, pairs, sizes)
        flat = Looks.of(graph).flat
        width = (volume / np.maximum(length, 1)) ** (1 if flat else 1 / 2)
        tips = np.flatnonzero((length > 2 * np.maximum(width, REACH)) & (width > REACH / 2))
        to_exit = distance_from(np.flatnonzero(Looks.of(graph).exits[nodes].any(axis=1)))
        tips = tips[to_exit[tips] > 2 * np.maximum(width[tips], REACH)]
        return cls(tips, np.exp(-distance_from(tips, 10 * REACH) / (2 * REACH)))


def _peaks(height: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each node, the peak that climbing to the highest neighbour leads to."""
    low, high = np.where(np.less(*height[pairs].T), pairs.T, pairs.T[::-1])
    rising = height[high] > height[low]
    low, high = low[rising], high[rising]
    steepest = first_of_each(low, -height[high])
    peak = np.arange(len(height))
    peak[low[steepest]] = high[steepest]
    while not np.array_equal(further := peak[peak], peak):
        peak = further
    return peak


def _prominence(
    height: np.ndarray, peak: np.ndarray, pairs: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each peak stands above the pass to a higher one, and the volume around it."""
    pairs = pairs[np.not_equal(*peak[pairs].T)]
    pairs = pairs[np.argsort(-height[pairs].min(axis=1), kind="stable")]
    pairs = pairs[np.sort(np.unique(pair_keys(peak[pairs]), return_index=True)[1])]
    length = height * (peak == np.arange(len(peak)))
    volume, ridges = np.bincount(peak, sizes, len(peak)), UnionFind(len(peak))
    for ends, level in zip(peak[pairs].tolist(), height[pairs].min(axis=1).tolist(), strict=True):
        low, high = sorted(map(ridges.find, ends), key=height.item)
        if low != high:
            ridges.merge_to(high, low)
            length[low] = height[low] - level
            volume[high] += volume[low]
    return length, volume


def count_open_ends(graph: Graph, bodies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By label: the open ends of each body, and whether it is an orphan.

    An orphan touches no face of the volume, as a whole neurite would. Slices have no orphans.
    """
    nodes = np.flatnonzero(bodies)
    inner = graph.edges[~graph.apart(bodies) & graph.within(bodies > 0)]
    tips = Ends.of(graph, nodes, np.searchsorted(nodes, inner)).tips
    exits = np.bincount(bodies, Looks.of(graph).exits.any(axis=1))
    ends = np.bincount(bodies[nodes[tips]], minlength=len(exits))
    return ends, (exits == 0) & (not Looks.of(graph).flat)


class Gaps(NamedTuple):
    """Where one body ends and another begins a few sections on, as across a lost section."""

    pairs: np.ndarray  #: a superpixel of each
    overlaps: np.ndarray  #: the area that the two share, seen along z
    damage: np.ndarray  #: the share of the tissue that ends in the same section

    @classmethod
    def of(cls, graph: Graph, bodies: np.ndarray, inside: np.ndarray, around: bool) -> "Gaps":
        """The gaps with both sides ``inside`` or, with ``around``, at least one."""
        nodes = np.flatnonzero((bodies > 0) & (graph.sizes > 0))
        if Looks.of(graph).flat or not len(nodes):
            return cls(np.empty((0, 2), np.intp), np.empty(0), np.empty(0))
        boxes, labels = graph.regions.boxes[nodes].astype(np.intp), bodies[nodes]
        first, last = np.full(labels.max() + 1, boxes.max()), np.zeros(labels.max() + 1, np.intp)
        np.minimum.at(first, labels, boxes[:, 0])
        np.maximum.at(last, labels, boxes[:, 3])
        ends = np.flatnonzero(boxes[:, 3] == last[labels])
        starts = np.flatnonzero(boxes[:, 0] == first[labels])
        footprints = graph.sizes[nodes] / (depths := boxes[:, 3] - boxes[:, 0])
        ended = np.bincount(boxes[ends, 3], footprints[ends]) * boxes[:, 3].max()

        def in_section(rows: np.ndarray, sections: np.ndarray) -> np.ndarray:
            return np.column_stack([1e6 * sections, centres(graph, nodes[rows])[:, 1:]])

        # Only the sections in which a side that is inside may lie are searched.
        own, losses = inside[nodes], np.arange(1, MOST_SECTIONS_APART)
        ends, sections = np.tile(ends, len(losses)), (boxes[ends, 3] + losses[:, None]).ravel()
        facing = np.isin(sections, boxes[starts[own[starts]], 0])
        sought = own[ends] | facing if around else own[ends] & facing
        ends, sections = ends[sought], sections[sought]
        starts = starts[np.isin(boxes[starts, 0], sections)]
        if not len(starts):
            return cls(np.empty((0, 2), np.intp), np.empty(0), np.empty(0))
        beginnings = KDTree(in_section(starts, boxes[starts, 0]))
        pairs = np.column_stack([ends, starts[beginnings.query(in_section(ends, sections))[1]]])
        pairs = pairs[(boxes[pairs[:, 1], 0] == sections) & (own[pairs].sum(axis=1) > (not around))]
        shared = (boxes[pairs, 4:].min(axis=1) - boxes[pairs, 1:3].max(axis=1)).clip(0).prod(axis=1)
        overlaps = np.minimum(shared, footprints[pairs].min(axis=1))
        # The box of a superpixel of many sections does not show where it ends.
        aside = np.linalg.norm(np.subtract(*centres(graph, nodes[pairs.T]))[:, 1:], axis=1)
        kept = (overlaps > 0) & ((depths[pairs] == 1).all(axis=1) | (aside < REACH))
        pairs, overlaps = pairs[kept], overlaps[kept]
        return cls(nodes[pairs], overlaps, ended[boxes[pairs[:, 0], 3]] / graph.sizes.sum())
