"""Building a region graph from voxels: whole, or from blocks."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._work import Progress, map_threads, silent, spans, thread_count
from ..errors import InputError
from ._rows import add_rows
from ._scan import scan
from .lines import close_lines
from .packed import PackedStatistics
from .region_graph import Graph, key_pairs, pair_keys
from .statistics import CHANNEL, FACES, LONGEST_AXIS, Statistics, add_statistics

#: Voxels that a block needs beyond its high sides: one for a face, two more to cross a line of 0.
GRAPH_HALO = 3

_VOXELS_PER_TASK = 2**23


def relative_spacing(voxel_size: Sequence[float] | None) -> tuple[float, float, float]:
    """A (y, x) or (z, y, x) voxel size in units of its x."""
    if voxel_size is None:
        return 1.0, 1.0, 1.0
    if len(voxel_size) not in (2, 3) or not all(0 < step < np.inf for step in voxel_size):
        raise InputError(f"The voxel size must be two or three positive numbers, not {voxel_size}.")
    z, y, x = (voxel_size[-1], *voxel_size)[-3:]
    return float(z / x), float(y / x), 1.0


def build_graph(
    labels: np.ndarray,
    channels: Mapping[str, np.ndarray],
    *,
    ids: np.ndarray | None = None,
    per_slice: bool = False,
    bridge: bool = False,
    lines: Sequence[int] = (0, 0, 0),
    bins: int = 16,
    voxel_size: Sequence[float] | None = None,
    origin: Sequence[int] = (0, 0, 0),
    core: Sequence[slice] | None = None,
    progress: Progress = silent,
) -> Graph:
    """Find every boundary and gather all statistics, in one pass over the voxels.

    Parameters
    ----------
    labels : uint32 array (z, y, x)
        Dense labels: each is a node. 0 is background.
    channels : mapping of name to uint8 array
        The values to gather, each of the shape of ``labels``.
    ids : array, optional
        The user's id of each node; by default the node itself.
    per_slice : bool
        Make no boundaries across z.
    bridge : bool
        Let superpixels touch across lines of 0 up to two voxels wide.
    lines : sequence of int
        In place of ``bridge``, for lines of any width: the reach of `close_lines`. Boundaries then
        lie in the middle of the lines, and a block needs their `line_halo` on every side as well.
    bins : int
        Bins of each histogram, a power of two up to 256.
    voxel_size : sequence of float, optional
        Only its proportions matter.
    origin, core
        For a block: where ``labels[0, 0, 0]`` lies in the whole volume, and the part that this
        block counts. It needs ``GRAPH_HALO`` voxels beyond the core's high sides.
    """
    _check_voxels(labels, channels, origin)
    if bins not in [2**power for power in range(9)]:
        raise InputError(f"The number of bins must be a power of two up to 256, not {bins}.")
    labels = np.ascontiguousarray(labels)
    closed = close_lines(labels, lines)
    planes = [np.ascontiguousarray(channel) for channel in channels.values()]
    box = zip(core or [slice(None)] * 3, labels.shape, strict=True)
    limits = np.array([part.indices(length)[:2] for part, length in box], np.int64)
    extent = np.maximum(limits[:, 1] - limits[:, 0], 0)
    tasks = min(thread_count(), 1 + extent.prod() // 2**16)
    tasks *= 1 + extent.prod() // (tasks * _VOXELS_PER_TASK)
    axis = 0 if extent[0] >= tasks else 1
    start, shift = np.array(origin, np.int64), 9 - int(bins).bit_length()

    def scan_part(part: slice) -> tuple[tuple[np.ndarray, ...], ...]:
        inner = limits.copy()
        inner[axis] = limits[axis, 0] + np.array([part.start, part.stop])
        regions, boundaries = scan(closed, planes, inner, start, shift, per_slice, bridge)
        if closed is labels:
            return regions, boundaries, regions
        # The lines belong to no region, but a face towards a line does not count as background.
        return scan(labels, planes, inner, start, shift, per_slice, False)[0], boundaries, regions

    parts = spans(int(extent[axis]), int(tasks)) or [slice(0, 0)]
    scanned = map_threads(scan_part, parts, progress, "Measuring boundaries")
    regions, boundaries, solids = ([_keyed(part[kind]) for part in scanned] for kind in range(3))
    keys = np.unique(np.concatenate([part for part, _ in boundaries]))
    largest = max(int(part.max(initial=0)) for part in [keys & 0xFFFFFFFF, *(k for k, _ in solids)])
    if largest >= (min(2**31, max(2**24, labels.size + 1)) if ids is None else len(ids)):
        raise InputError(f"Label {largest} is out of range. Number the superpixels from 1 to n.")
    ids = np.arange(largest + 1) if ids is None else ids
    placed = ((np.searchsorted(keys, part), table) for part, table in boundaries)
    nodes = add_statistics(len(ids), regions[0][1], regions)
    if closed is not labels:
        solid = add_statistics(len(ids), nodes, solids)
        nodes.sums[:, FACES:CHANNEL] = solid.sums[:, FACES:CHANNEL]
    return Graph(
        np.ascontiguousarray(ids, np.uint64),
        key_pairs(keys),
        tuple(channels),
        nodes,
        add_statistics(len(keys), regions[0][1], placed),
        relative_spacing(voxel_size),
    )


def combine_graphs(graphs: Sequence[Graph], packed: bool = False) -> Graph:
    """Add up the graphs of blocks, matching nodes by their ``ids`` (distinct within a block).

    The blocks are walked twice and held one at a time, so the sequence may load them lazily. If
    the result is to be ``packed``, only the boundaries that blocks share are ever held unpacked.
    """
    outlines = [(graph.ids, graph.edges, (graph.channels, graph.bins)) for graph in graphs]
    if len({kind for _, _, kind in outlines}) != 1:
        raise InputError("The blocks were measured on different channels. Compute them again.")
    if any(len(np.unique(own)) < len(own) for own, _, _ in outlines):
        raise InputError("Two superpixels of one block have the same id. Give each its own.")
    ids = np.unique(np.concatenate([own for own, _, _ in outlines]))
    keys = [pair_keys(np.searchsorted(ids, own)[edges]) for own, edges, _ in outlines]
    del outlines
    all_keys, times = np.unique(np.concatenate(keys), return_counts=True)
    summed = np.flatnonzero(times > 1) if packed else np.arange(len(times))
    rows = np.full(len(times), -1, np.int32)
    rows[summed] = np.arange(len(summed))
    del times
    first = graphs[0]
    regions = add_statistics(len(ids), first.regions, [])
    boundaries = add_statistics(len(summed), first.regions, [])
    parts, places = [], []
    for graph, own_keys in zip(graphs, keys, strict=True):
        add_rows(regions, np.searchsorted(ids, graph.ids), graph.regions)
        own = np.searchsorted(all_keys, own_keys)
        for span, batch in graph.boundaries.batches():
            add_rows(boundaries, (targets := rows[own[span]].astype(np.int64)), batch)
            if packed:
                parts.append(PackedStatistics.of(batch.take(targets < 0)))
                places.append(own[span][targets < 0])
    whole: Statistics | PackedStatistics = boundaries
    if packed:
        parts.append(PackedStatistics.of(boundaries))
        whole = PackedStatistics.joined(parts, np.concatenate([*places, summed]).argsort())
    return Graph(ids, key_pairs(all_keys), first.channels, regions, whole, first.spacing)


def contract(
    graph: Graph, bodies: np.ndarray, names: np.ndarray | None = None
) -> tuple[Graph, np.ndarray]:
    """The graph of ``bodies``, and for each boundary of ``graph`` its row in that graph.

    A boundary inside a body has the row -1. A node whose number is no body's label is left empty.
    If the bodies are numbered without gaps, ``names`` may give one node of each, for its id.
    """
    ids = graph.ids if names is None else graph.ids[names]
    pairs = bodies[graph.edges]
    between = pairs[:, 0] != pairs[:, 1]
    rows = np.full(graph.n_edges, -1)
    keys, rows[between] = np.unique(pair_keys(pairs[between]), return_inverse=True)
    extras = graph.extras
    if extras is not None:
        order = np.lexsort((extras[:, 0], rows))
        extras = extras[order[np.searchsorted(rows[order], np.arange(len(keys)))]]
    regions = add_statistics(len(ids), graph.regions, graph.regions.parts(bodies))
    boundaries = add_statistics(len(keys), graph.regions, graph.boundaries.parts(rows))
    outer = None
    if graph.outer is not None:
        outer = np.zeros_like(graph.outer[: len(ids)])
        np.add.at(outer, bodies, graph.outer)
    edges = key_pairs(keys)
    merged = Graph(ids, edges, graph.channels, regions, boundaries, graph.spacing, extras, outer)
    return merged, rows


def _keyed(scanned: tuple[np.ndarray, ...]) -> tuple[np.ndarray, Statistics]:
    keys, sums, histograms, places = scanned
    return keys.view(np.int64), Statistics(sums, histograms, places[:, :6], places[:, 6:])


def _check_voxels(
    labels: np.ndarray, channels: Mapping[str, np.ndarray], origin: Sequence[int]
) -> None:
    if labels.ndim != 3 or labels.dtype != np.uint32 or labels.size == 0:
        raise InputError("Labels must be a non-empty uint32 array with the axes z, y, x.")
    if not channels:
        raise InputError("A region graph needs at least one channel to measure.")
    for name, channel in channels.items():
        if channel.shape != labels.shape or channel.dtype != np.uint8:
            raise InputError(
                f"The '{name}' channel is {channel.dtype} of shape {channel.shape}; it must be "
                f"uint8 with the shape of the superpixels, {labels.shape}."
            )
    if len(origin) != 3 or min(origin) < 0 or max(np.add(origin, labels.shape)) >= LONGEST_AXIS:
        raise InputError(f"Voxel positions must lie between 0 and {LONGEST_AXIS:,} on each axis.")
