"""All that the models can say about one body. It holds until the bodies or the scores change."""

from dataclasses import dataclass

import numpy as np

from ...graph import Graph
from .branches import Branches
from .contacts import Looks, Opinions
from .neighbours import Neighbours, find_neighbours


@dataclass(frozen=True, eq=False)
class Survey:
    """``root`` is the node that the user chose, which stays in the body whatever is split off."""

    known: Opinions
    bodies: np.ndarray
    root: int
    inside: np.ndarray
    branches: Branches
    neighbours: list[Neighbours]

    @classmethod
    def of(
        cls,
        graph: Graph,
        bodies: np.ndarray,
        root: int,
        *,
        scores: np.ndarray,
        propagated: np.ndarray,
        same: np.ndarray,
        across_gaps: bool,
    ) -> "Survey":
        """``same`` are the node pairs that no answer may part."""
        known, inside = Opinions(graph, scores, propagated, Looks.of(graph)), bodies == bodies[root]
        branches = Branches.of(known, inside, root, same[inside[same].all(axis=1)])
        neighbours = find_neighbours(known, bodies, inside, across_gaps=across_gaps)
        return cls(known, bodies, root, inside, branches, neighbours)
