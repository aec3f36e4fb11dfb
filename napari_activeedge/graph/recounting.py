"""The region graph after voxels have moved among a few nodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._rows import add_surfaces
from .patched import with_rows
from .region_graph import Graph, key_pairs, pair_keys
from .statistics import COUNT, Statistics, add_statistics


class Recount(NamedTuple):
    """Some nodes, and the graph of a crop that holds them with a halo. Its ids are nodes."""

    nodes: np.ndarray
    crop: Graph


class _Splice(NamedTuple):
    """How the list of boundaries changes."""

    removed: np.ndarray  #: rows of the old graph
    places: np.ndarray  #: for each new boundary, its place among those that remain

    def apply(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.insert(np.delete(old, self.removed), self.places, new)


def recount(graph: Graph, recounts: Sequence[Recount], n_nodes: int) -> Graph:
    """The graph with the rows of the recounted nodes and their boundaries replaced.

    Nodes past its last are added, with unused ids, and those from ``n_nodes`` on are dropped. Nodes
    keep their numbers but boundaries do not. ``extras`` are kept for the boundaries that remain; a
    new boundary gets the mean row.

    ``graph`` stays as it is, and the result shares its statistics. Only the lists of a few numbers
    for each node and boundary are made anew, and the ``extras``.
    """
    changed = np.zeros(max(n_nodes, graph.n_nodes), bool)
    for nodes, _ in recounts:
        changed[nodes] = True
    new_nodes, new_regions = _measured_regions(graph, recounts, n_nodes)
    new_keys, new_boundaries = _measured_boundaries(graph, recounts, n_nodes)

    node_order = np.arange(n_nodes, dtype=np.int32)
    node_order[new_nodes] = ~np.arange(len(new_nodes))
    removed = np.flatnonzero(changed[graph.edges[:, 0]] | changed[graph.edges[:, 1]])
    places = np.searchsorted(graph.keys, new_keys)
    splice = _Splice(removed, places - np.searchsorted(removed, places))
    order = splice.apply(np.arange(graph.n_edges, dtype=np.int32), ~np.arange(len(new_keys)))
    boundaries = with_rows(graph.boundaries, new_boundaries, order)
    keys = splice.apply(graph.keys, new_keys)
    result = replace(
        graph,
        ids=grown_ids(graph.ids, n_nodes),
        edges=key_pairs(keys),
        regions=with_rows(graph.regions, new_regions, node_order),
        boundaries=boundaries,
        extras=_extras(graph, order, new_keys),
    )

    # Fill the result's cached properties from the graph's: afresh, they read every boundary.
    known, cache = vars(graph), vars(result)
    cache["keys"] = keys
    if "areas" in known:
        cache["areas"] = splice.apply(graph.areas, new_boundaries.sums[:, COUNT])
    if "surfaces" in known:
        surfaces = np.zeros((len(changed), graph.surfaces.shape[1]), np.int64)
        surfaces[: graph.n_nodes] = graph.surfaces
        add_surfaces(surfaces, graph.edges[removed], -graph.boundaries.take(removed).sums)
        add_surfaces(surfaces, key_pairs(new_keys), new_boundaries.sums)
        cache["surfaces"] = surfaces[:n_nodes]
    return result


def _measured_regions(
    graph: Graph, recounts: Sequence[Recount], n_nodes: int
) -> tuple[np.ndarray, Statistics]:
    """The recounted nodes that remain, and their rows. An added node that no crop has is empty."""
    parts = []
    for nodes, crop in recounts:
        rows = np.flatnonzero(_remaining(nodes, crop, n_nodes))
        parts.append((crop.ids[rows].astype(np.int64), crop.regions.take(rows)))
    added = np.arange(graph.n_nodes, n_nodes)
    parts.append((added, add_statistics(len(added), graph.regions, [])))
    return _distinct(graph, parts)


def _measured_boundaries(
    graph: Graph, recounts: Sequence[Recount], n_nodes: int
) -> tuple[np.ndarray, Statistics]:
    """The keys of the boundaries of those nodes, and their rows."""
    parts = []
    for nodes, crop in recounts:
        rows = np.flatnonzero(crop.touching(_remaining(nodes, crop, n_nodes)))
        parts.append((pair_keys(crop.ids[crop.edges[rows]]), crop.boundaries.take(rows)))
    return _distinct(graph, parts)


def _remaining(nodes: np.ndarray, crop: Graph, n_nodes: int) -> np.ndarray:
    """Which nodes of the crop are among ``nodes``, and are not dropped."""
    names = crop.ids.astype(np.int64)
    return np.isin(names, nodes) & (names < n_nodes)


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
        while (ids == np.uint64(following % 2**64)).any():  # it has wrapped round
            following += 1
        ids = np.append(ids, np.uint64(following % 2**64))
    return ids[:count]
