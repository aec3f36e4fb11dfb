"""The region graph after voxels have moved among a few nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ._rows import add_surfaces
from .patched import with_rows
from .region_graph import Graph, key_pairs, pair_keys
from .statistics import COUNT, Statistics, add_statistics


def recount(graph: Graph, recounts: Sequence[tuple[np.ndarray, Graph]], n_nodes: int) -> Graph:
    """The graph with the rows of the recounted nodes and their boundaries replaced.

    Each recount is a pair: changed nodes, and the graph of a crop around them, whose ids are the
    whole graph's nodes.

    Any new nodes are added, with unused ids, and those from ``n_nodes`` on are dropped. Nodes
    keep their numbers but boundaries do not. ``extras`` are kept for the boundaries that remain; a
    new boundary gets the mean row.

    ``graph`` stays as it is, and the result shares its statistics. Only the ``extras`` and a few
    numbers for each node and boundary are copied.
    """
    changed = np.zeros(max(n_nodes, graph.n_nodes), bool)
    for nodes, _ in recounts:
        changed[nodes] = True
    added = np.arange(graph.n_nodes, n_nodes)  # These stay empty unless a crop holds them.
    region_parts, boundary_parts = [], []
    for nodes, crop in recounts:
        names = crop.ids.astype(np.int64)
        remaining = np.isin(names, nodes) & (names < n_nodes)
        region_parts.append((names[remaining], crop.regions.take(np.flatnonzero(remaining))))
        rows = np.flatnonzero(crop.touching(remaining))
        boundary_parts.append((pair_keys(names[crop.edges[rows]]), crop.boundaries.take(rows)))
    region_parts.append((added, add_statistics(len(added), graph.regions, [])))
    new_nodes, new_regions = _distinct(graph, region_parts)
    new_keys, new_boundaries = _distinct(graph, boundary_parts)

    node_order = np.arange(n_nodes, dtype=np.int32)
    node_order[new_nodes] = ~np.arange(len(new_nodes))
    removed = np.flatnonzero(changed[graph.edges[:, 0]] | changed[graph.edges[:, 1]])
    places = np.searchsorted(graph.keys, new_keys)
    places -= np.searchsorted(removed, places)  # among the boundaries that remain

    def splice(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.insert(np.delete(old, removed), places, new)

    order = splice(np.arange(graph.n_edges, dtype=np.int32), ~np.arange(len(new_keys)))
    boundaries = with_rows(graph.boundaries, new_boundaries, order)
    keys = splice(graph.keys, new_keys)
    result = replace(
        graph,
        ids=grown_ids(graph.ids, n_nodes),
        edges=key_pairs(keys),
        regions=with_rows(graph.regions, new_regions, node_order),
        boundaries=boundaries,
        extras=_extras(graph, order, new_keys),
    )

    # Fill the result's cached properties from the graph's, to avoid reading every boundary.
    known, cache = vars(graph), vars(result)
    cache["keys"] = keys
    if "areas" in known:
        cache["areas"] = splice(graph.areas, new_boundaries.sums[:, COUNT])
    if "surfaces" in known:
        surfaces = np.zeros((len(changed), graph.surfaces.shape[1]), np.int64)
        surfaces[: graph.n_nodes] = graph.surfaces
        add_surfaces(surfaces, graph.edges[removed], -graph.boundaries.take(removed).sums)
        add_surfaces(surfaces, key_pairs(new_keys), new_boundaries.sums)
        cache["surfaces"] = surfaces[:n_nodes]
    return result


def _distinct(
    graph: Graph, parts: list[tuple[np.ndarray, Statistics]]
) -> tuple[np.ndarray, Statistics]:
    """The keys of all parts, sorted, and the first row that is given for each."""
    parts = [(np.empty(0, np.int64), graph.regions.take(slice(0))), *parts]
    keys, first = np.unique(np.concatenate([keys for keys, _ in parts]), return_index=True)
    return keys, Statistics.concatenated([rows for _, rows in parts]).take(first)


def _extras(graph: Graph, order: np.ndarray, new_keys: np.ndarray) -> np.ndarray | None:
    """The extras of the boundaries in ``order``, which is as for `with_rows`."""
    if graph.extras is None:
        return None
    if not graph.n_edges:
        return np.zeros((len(order), graph.extras.shape[1]), np.float32)
    rows = order.copy()
    rows[order < 0] = graph.find(key_pairs(new_keys))
    extras = graph.extras[rows]
    extras[rows < 0] = graph.extras.sum(axis=0) / np.float32(graph.n_edges)
    return extras


def grown_ids(ids: np.ndarray, count: int) -> np.ndarray:
    """The first ``count`` of ``ids`` and of the unused ones that follow their largest."""
    while len(ids) < count:
        following = int(ids.max()) + 1
        while (ids == np.uint64(following % 2**64)).any():  # only after wrapping past 2**64
            following += 1
        ids = np.append(ids, np.uint64(following % 2**64))
    return ids[:count]
