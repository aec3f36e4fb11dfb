"""The seeds and synapses that are in force, and the superpixels that seeds hold apart."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

#: Every two seeds are a constraint, so more would slow each answer down.
MOST_SEEDS = 1000


class Placement(NamedTuple):
    """Seeds or synapses that one decision places or, without ``flag``, takes away."""

    points: np.ndarray
    flag: bool
    cells: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Seeds:
    """The seeds that result from some placements. A later seed replaces one at the same voxel."""

    placements: tuple[Placement, ...] = ()

    @cached_property
    def _cell_at(self) -> dict[tuple[int, ...], str]:
        found: dict[tuple[int, ...], str] = {}
        for points, flag, cells in self.placements:
            for voxel, cell in zip(map(tuple, points.tolist()), cells, strict=True):
                found.pop(voxel, None)
                if flag:
                    found[voxel] = cell
        return found

    @cached_property
    def points(self) -> np.ndarray:
        """``int32[k, 3]``: the voxel of each seed."""
        return np.array(list(self._cell_at), np.int32).reshape(-1, 3)

    @property
    def cells(self) -> np.ndarray:
        """The name of each seed's cell, or "" for a cell of its own."""
        return np.array(list(self._cell_at.values()), str)

    def on(self, nodes: np.ndarray) -> "Seeded":
        """The seeds as constraints, given the node under each. Cell names ignore letter case."""
        names = np.unique([cell.casefold() for cell in self._cell_at.values()], False, True)[1]
        return Seeded(nodes, np.where(self.cells == "", -1 - np.arange(len(names)), names))


@dataclass(frozen=True, eq=False)
class Seeded:
    """For each seed: the node under it, and a number for its cell."""

    nodes: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    cells: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def of_two_cells(self, among: np.ndarray | bool = True) -> np.ndarray:
        """The pairs of seeds, by their index, of different cells. ``among`` marks those to take."""
        placed = np.flatnonzero((self.nodes > 0) & among)
        pairs = placed[np.column_stack(np.triu_indices(len(placed), 1))]
        return pairs[np.not_equal(*self.cells[pairs].T)]

    def sharing(self, bodies: np.ndarray) -> np.ndarray:
        """The pairs of seeds, by their index, that are of different cells but in one body."""
        labels = bodies[self.nodes]
        _, body, counts = np.unique(labels, return_inverse=True, return_counts=True)
        pairs = self.of_two_cells((counts[body] > 1) & (labels > 0))
        return pairs[np.equal(*labels[pairs].T)]

    @cached_property
    def apart(self) -> np.ndarray:
        """The node pairs that must be in different bodies, if they are two nodes."""
        return self.nodes[self.of_two_cells()]


@dataclass(frozen=True, eq=False)
class Synapses:
    """The synapses that result from some placements. A later step adds no duplicate."""

    placements: tuple[Placement, ...] = ()

    @cached_property
    def points(self) -> np.ndarray:
        """``int32[k, 2, 3]``: the voxels of each synapse's pre and post site."""
        parts = [placement.points for placement in self.placements]
        points = np.concatenate([np.empty((0, 2, 3), np.int32), *parts])
        steps = np.repeat(np.arange(len(parts)), np.array([len(part) for part in parts], int))
        added = np.array([placement.flag for placement in self.placements], bool)[steps]
        places = np.unique(points.reshape(-1, 6).view("V24").ravel(), return_inverse=True)[1]
        # At each place, keep the synapses of the first step that added any since the last removal.
        removed, first = np.full(len(points), -1), np.full(len(points), len(parts))
        np.maximum.at(removed, places[~added], steps[~added])
        since = steps > removed[places]
        np.minimum.at(first, places[since], steps[since])
        return points[steps == first[places]]
