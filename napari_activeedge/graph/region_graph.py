"""The region graph: superpixels, the boundaries between them, and the statistics of both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ._rows import add_surfaces
from .packed import PackedStatistics
from .statistics import CHANNEL, COUNT, FACES, Statistics, are_tables

_WHITE = 255  # the highest value of a channel


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    """One integer for each unordered pair of nodes, which sorts as the rows of ``edges`` do."""
    a, b = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
    return np.minimum(a, b) << 32 | np.maximum(a, b)


def key_pairs(keys: np.ndarray) -> np.ndarray:
    """The inverse of ``pair_keys``."""
    pairs = np.empty((len(keys), 2), np.int32)
    pairs[:, 0] = keys >> 32
    pairs[:, 1] = keys & 0xFFFFFFFF
    return pairs


@dataclass(frozen=True, eq=False)
class Graph:
    """Superpixels (nodes) and their boundaries (edges). Node 0 is background and has no edge.

    Construction checks shapes, types and indices, so kernels can trust any ``Graph``.
    """

    ids: np.ndarray  #: uint64: the user's id of each node
    edges: np.ndarray  #: int32 pairs of nodes, the smaller first, in sorted order
    channels: tuple[str, ...]
    regions: Statistics
    boundaries: Statistics | PackedStatistics
    #: Voxel size relative to that along x, so that features do not depend on the unit.
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    #: Further float32 features; a merged boundary keeps the row whose first column is lowest.
    extras: np.ndarray | None = None
    #: In a part of a graph: the `surfaces` that each node has with the rest.
    outer: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not self._is_sound():
            raise InputError("The region graph is damaged. Compute it again from the image.")

    def _is_sound(self) -> bool:
        channels = len(self.channels)
        if not (channels and self.ids.ndim == 1 and self.edges.ndim == 2):
            return False
        nodes, edges = self.n_nodes, self.n_edges
        sums, bins = CHANNEL + 2 * channels, channels * self.bins
        tables = (self.regions, nodes), (self.boundaries, edges)
        if not all(table.is_sound(rows, sums, bins) for table, rows in tables):
            return False
        expected = [(self.ids, (nodes,), "u8"), (self.edges, (edges, 2), "i4")]
        if self.extras is not None:
            columns = self.extras.shape[1] if self.extras.ndim == 2 else 0
            expected.append((self.extras, (edges, max(columns, 1)), "f4"))
        if self.outer is not None:
            expected.append((self.outer, (nodes, 1 + channels), "i8"))
        if not are_tables(expected):
            return False
        u, v = self.edges.T
        return bool(
            nodes > 0
            and self.bins > 0
            and np.all((u > 0) & (u < v) & (v < nodes))
            and np.all((u[:-1] < u[1:]) | ((u[:-1] == u[1:]) & (v[:-1] < v[1:])))
            and len(self.spacing) == 3
            and all(0 < step < np.inf for step in self.spacing)
        )

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Refuse a graph from a file whose positions do not lie in a volume of this shape."""
        for rows, counts in ((self.regions, self.sizes), (self.boundaries, self.areas)):
            boxes, points = rows.boxes[counts != 0], rows.points[counts != 0]
            places = np.concatenate([boxes[:, :3], boxes[:, 3:] - 1, points])
            if counts.min(initial=0) < 0 or not ((places >= 0) & (places < shape)).all():
                raise InputError("The region graph does not fit the image.")

    @property
    def n_nodes(self) -> int:
        """The number of superpixels, plus one for the background."""
        return len(self.ids)

    @property
    def n_edges(self) -> int:
        return len(self.edges)

    @property
    def bins(self) -> int:
        return self.regions.n_bins // len(self.channels)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The voxels of each node."""
        return self.regions.columns(COUNT, 1)[:, 0].copy()

    @cached_property
    def areas(self) -> np.ndarray:
        """The voxel faces of each boundary."""
        return np.ascontiguousarray(self.boundaries.columns(COUNT, 1)[:, 0])

    @cached_property
    def faces(self) -> np.ndarray:
        """The voxel faces of each boundary, across z, y and x."""
        return self.boundaries.columns(FACES, 3)

    @cached_property
    def surfaces(self) -> np.ndarray:
        """For each node, over all its boundaries: the faces, then the sum of each channel."""
        shape = self.n_nodes, 1 + len(self.channels)
        totals = np.zeros(shape, np.int64) if self.outer is None else self.outer.copy()
        for rows, batch in self.boundaries.batches():
            add_surfaces(totals, self.edges[rows], batch.sums)
        return totals

    def apart(self, bodies: np.ndarray) -> np.ndarray:
        """Which boundaries lie between two of ``bodies``."""
        ends = bodies.take(self.edges)
        return ends[:, 0] != ends[:, 1]

    def touching(self, marked: np.ndarray) -> np.ndarray:
        """Which boundaries have a ``marked`` node on either side."""
        ends = marked.astype(bool, copy=False).take(self.edges)
        return ends[:, 0] | ends[:, 1]

    def within(self, marked: np.ndarray) -> np.ndarray:
        """Which boundaries have ``marked`` nodes on both sides."""
        return ~self.touching(np.logical_not(marked))

    def part(self, nodes: np.ndarray, boundaries: np.ndarray) -> "Graph":
        """The subgraph of sorted ``nodes``, starting with 0, and sorted ``boundaries`` among them.

        The boundaries have the same features in the subgraph as in this graph.
        """
        edges = np.searchsorted(nodes, self.edges[boundaries]).astype(np.int32)
        regions, selected = self.regions.take(nodes), self.boundaries.select(boundaries)
        extras = None if self.extras is None else self.extras[boundaries]
        ids = self.ids[nodes]
        alone = Graph(ids, edges, self.channels, regions, selected, self.spacing, extras)
        return replace(alone, outer=self.surfaces[nodes] - alone.surfaces)

    @cached_property
    def keys(self) -> np.ndarray:
        return pair_keys(self.edges)

    def find(self, pairs: np.ndarray) -> np.ndarray:
        """The boundary between each pair of nodes, or -1 where they do not touch."""
        keys = pair_keys(pairs)
        if not self.n_edges:
            return np.full(len(keys), -1)
        rows = np.minimum(np.searchsorted(self.keys, keys), self.n_edges - 1)
        return np.where(self.keys[rows] == keys, rows, -1)

    def region_means(self, channel: str) -> np.ndarray:
        """The mean of a channel over each node, from 0 to 1."""
        totals = self.regions.columns(self._column(channel), 1)[:, 0]
        return totals / (_WHITE * np.maximum(self.sizes, 1))

    def region_deviations(self, channel: str) -> np.ndarray:
        """The standard deviation of a channel over each node, on the scale of `region_means`."""
        squares = self.regions.columns(self._column(channel) + 1, 1)[:, 0]
        mean_square = squares / (_WHITE**2 * np.maximum(self.sizes, 1))
        return np.sqrt(np.maximum(mean_square - self.region_means(channel) ** 2, 0))

    def boundary_means(self, channel: str) -> np.ndarray:
        """The mean of a channel over each boundary, from 0 to 1."""
        totals = self.boundaries.columns(self._column(channel), 1)[:, 0]
        voxels = 2 * np.maximum(self.areas, 1)  # one on each side of a face
        return totals / (_WHITE * voxels)

    def _column(self, channel: str) -> int:
        return CHANNEL + 2 * self.channel_index(channel)

    def channel_index(self, channel: str) -> int:
        if channel not in self.channels:
            known = ", ".join(self.channels)
            raise InputError(f"There is no '{channel}' channel. The graph has: {known}.")
        return self.channels.index(channel)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that ``from_arrays`` turns back into this graph."""
        arrays = {"ids": self.ids, "edges": self.edges}
        arrays |= {"channels": np.array(self.channels), "spacing": np.array(self.spacing)}
        arrays |= {f"region_{name}": a for name, a in self.regions._asdict().items()}
        arrays |= {f"boundary_{name}": a for name, a in self.boundaries._asdict().items()}
        return arrays if self.extras is None else arrays | {"extras": self.extras}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Graph":
        """Rebuild a graph from untrusted arrays."""
        try:
            z, y, x = map(float, arrays["spacing"])
            ids, edges, channels = arrays["ids"], arrays["edges"], map(str, arrays["channels"])
            regions = Statistics.from_arrays(arrays, "region_")
            boundaries: Statistics | PackedStatistics
            if "boundary_data" in arrays:
                names = PackedStatistics._fields
                boundaries = PackedStatistics._make(arrays[f"boundary_{name}"] for name in names)
            else:
                boundaries = Statistics.from_arrays(arrays, "boundary_")
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("The region graph is incomplete. Compute it again.") from error
        extras = arrays.get("extras")
        return cls(ids, edges, tuple(channels), regions, boundaries, (z, y, x), extras)
