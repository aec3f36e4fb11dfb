"""The feature vector of a boundary, symmetric in its two regions."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ._features import Features
from ._tables import Tables
from .region_graph import Graph

#: Saved with each model. The channels and features of a released version must never change.
FEATURE_VERSION = 1

# "Small" and "large" are the two regions; a region's surface is all of its boundaries.
_SHAPE = [
    "area",
    "small size",
    "large size",
    "ratio of sizes",
    "share of small surface",
    "share of large surface",
    "share of faces across z",
    "small thickness",
    "large thickness",
    "compactness of boundary",
    "extent against small",
    "extent against large",
    "distance from small centre",
    "distance from large centre",
    "small points at boundary",
    "large points at boundary",
    "angle between centres",
    "boundary lies along centres",
    "boundary aligned with small",
    "boundary aligned with large",
    "small aligned with large",
]
_PER_CHANNEL = [
    "boundary mean",
    "boundary deviation",
    *(f"boundary {percent}%" for percent in (10, 30, 50, 70, 90)),
    *(
        f"{side} {name}"
        for side in ("small", "large")
        for name in ("mean", "deviation", "10%", "90%")
    ),
    "difference of means",
    "difference of deviations",
    "difference of medians",
    "above small",
    "above large",
    "above rest of small surface",
    "above large surface",
    "above both regions",
    "above weaker surface",
    "weaker surface",
]


def feature_names(graph: Graph) -> list[str]:
    """The name of each column of ``boundary_features``."""
    names = _SHAPE + [f"{channel}: {name}" for channel in graph.channels for name in _PER_CHANNEL]
    extras = 0 if graph.extras is None else graph.extras.shape[1]
    return names + [f"extra {i + 1}" for i in range(extras)]


def boundary_features(graph: Graph, boundaries: np.ndarray | None = None) -> np.ndarray:
    """A float32 row of features for each of ``boundaries`` (by default, for all)."""
    rows = np.arange(graph.n_edges) if boundaries is None else boundaries
    rows = np.ascontiguousarray(rows, np.int64)
    if rows.size and not 0 <= rows.min() <= rows.max() < graph.n_edges:
        raise InputError(f"Boundaries are numbered from 0 to {graph.n_edges - 1}.")
    if boundaries is not None and 20 * len(rows) < graph.n_nodes:  # Tables would copy all edges
        some, rows = np.unique(rows, return_inverse=True)
        graph = graph.part(np.union1d(graph.edges[some], [0]), some)
    features = Features(Tables(graph, copy=False))
    out = np.empty((len(rows), features.count), np.float32)
    features.fill(rows, out)
    return out


def feature_batches(graph: Graph) -> Iterator[np.ndarray]:
    """The features of all boundaries in order, a few megabytes at a time."""
    features = Features(Tables(graph, copy=False))
    for rows in np.array_split(np.arange(graph.n_edges), 1 + graph.n_edges // 2**15):
        out = np.empty((len(rows), features.count), np.float32)
        features.fill(rows, out)
        yield out
