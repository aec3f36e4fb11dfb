"""The seeds that are in force, and the superpixels that they hold apart."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

#: Every two seeds are a constraint, so more would slow each answer down.
MOST_SEEDS = 1000


@dataclass(frozen=True, eq=False)
class SeedSet:
    """Of each seed: its voxel, the name of its cell or "", and the node under it."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.int32))
    cells: np.ndarray = field(default_factory=lambda: np.empty(0, str))
    nodes: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))

    @cached_property
    def of_two_cells(self) -> np.ndarray:
        """The pairs of seeds, by their index, that are of different cells and in superpixels."""
        placed = np.flatnonzero(self.nodes)
        pairs = placed[np.column_stack(np.triu_indices(len(placed), 1))]
        names = np.unique(self.cells, return_inverse=True)[1]
        numbers = np.where(self.cells == "", -1 - np.arange(len(names)), names)
        return pairs[np.not_equal(*numbers[pairs].T)]

    @cached_property
    def apart(self) -> np.ndarray:
        """The node pairs that must be in different bodies."""
        pairs = self.nodes[self.of_two_cells]
        return pairs[pairs[:, 0] != pairs[:, 1]]

    def sharing(self, bodies: np.ndarray) -> np.ndarray:
        """Those of `of_two_cells` that are in one of these bodies."""
        labels = bodies[self.nodes[self.of_two_cells]]
        return self.of_two_cells[(labels[:, 0] == labels[:, 1]) & (labels[:, 0] > 0)]
