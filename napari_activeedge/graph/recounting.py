"""The region graph after voxels have moved among a few nodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .region_graph import Graph, key_pairs, pair_keys
from .statistics import Statistics


class Recount(NamedTuple):
    """Some nodes, and the graph of a crop that holds them with a halo. Its ids are nodes."""

    nodes: np.ndarray
    crop: Graph


def recount(graph: Graph, recounts: Sequence[Recount], n_nodes: int) -> Graph:
    """The graph with the rows of the recounted nodes and their boundaries replaced.

    Nodes past its last are added, with unused ids, and those from ``n_nodes`` on are dropped. Nodes
    keep their numbers but boundaries do not. ``extras`` are kept for the boundaries that remain; a
    new boundary gets the mean row. It costs one copy of the graph, however many the recounts are.
    """
    changed = np.zeros(max(n_nodes, graph.n_nodes), bool)
    regions = graph.regions.take(np.minimum(np.arange(n_nodes), graph.n_nodes - 1))
    keys, parts = [], []
    for nodes, crop in recounts:
        changed[nodes] = True
        names = crop.ids.astype(np.int64)
        own = np.isin(names, nodes) & (names < n_nodes)
        for table, measured in zip(regions, crop.regions, strict=True):
            table[names[own]] = measured[own]
        rows = np.flatnonzero(own[crop.edges].any(axis=1))
        keys.append(pair_keys(names[crop.edges[rows]]))
        parts.append(crop.boundaries.take(rows))
    fresh, first = np.unique(np.concatenate(keys), return_index=True)

    kept = np.flatnonzero(~graph.touching(changed))
    at = np.searchsorted(graph.keys[kept], fresh)
    edges = key_pairs(np.insert(graph.keys[kept], at, fresh))
    new = Statistics(*map(np.concatenate, zip(*parts, strict=True))).take(first)
    boundaries = graph.boundaries.spliced(kept, at, new)
    extras = graph.extras
    if extras is not None:
        mean = extras.sum(axis=0, keepdims=True) / np.float32(max(len(extras), 1))
        extras = np.concatenate([extras, mean])[graph.find(edges)]
    ids = grown_ids(graph.ids, n_nodes)
    return replace(
        graph, ids=ids, edges=edges, regions=regions, boundaries=boundaries, extras=extras
    )


def grown_ids(ids: np.ndarray, count: int) -> np.ndarray:
    """The first ``count`` of ``ids`` and of the unused ones that follow their largest."""
    while len(ids) < count:
        following = int(ids.max()) + 1
        while (ids == np.uint64(following % 2**64)).any():  # it has wrapped round
            following += 1
        ids = np.append(ids, np.uint64(following % 2**64))
    return ids[:count]
