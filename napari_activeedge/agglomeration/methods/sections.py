"""For serial sections: blended, with slivers kept from bridging cells; then profiles are linked.

A profile is the area that a body covers in one section.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...graph import Graph, contract
from ...graph.statistics import MOMENT, POSITION
from ..constraints import Constraints, components, first_wins, name_bodies
from ..context import absorb_mitochondria
from ..problem import MergeProblem

#: The mean membrane value from which a superpixel is membrane, myelin or the space between cells:
#: of a probability, and of the image itself, in which organelles are nearly as dark.
_SLIVER = {True: 0.7, False: 0.85}
#: The `Links.evidence` from which two profiles are one cell.
_ENOUGH = 0.42
_SMALLEST_ACROSS_A_GAP = 100  # pixels; smaller profiles look alike by chance


def merge(problem: MergeProblem) -> np.ndarray:
    graph = problem.graph
    has_map = "smooth" in graph.channels or "mito" in graph.channels
    slivers = graph.region_means("membrane") > _SLIVER[has_map]
    aside = slivers if problem.mitochondria is None else slivers | problem.mitochondria
    without_slivers = replace(problem, mitochondria=aside, overwrite=False)
    bodies = without_slivers.agglomerate(delayed=True, blended=True)
    absorb_mitochondria(bodies, slivers)  # each joins one body, as a mitochondrion does
    named = name_bodies(graph, bodies.partition())
    if problem.has_second_stage:
        return named  # The second stage links the profiles, and better than their overlap does.
    return link_profiles(graph, named, problem.constraints)


class Links(NamedTuple):
    """A row for each pair of profiles that may be one cell. All shares run from 0 to 1."""

    pairs: np.ndarray  #: a node of the earlier profile, and one of the later
    overlaps: np.ndarray  #: the share of each that the other covers
    continued: np.ndarray  #: the larger share that their own bodies cover on the facing side
    shift: np.ndarray  #: between their centres, in radii
    shape: np.ndarray  #: how alike their sizes and elongations are
    texture: np.ndarray  #: how alike their histograms are

    @property
    def evidence(self) -> np.ndarray:
        """Each pair's intersection over union, raised if both bodies end there and look alike."""
        first, second = self.overlaps.T
        union = first * second / np.maximum(first + second - first * second, 1e-9)
        alike = self.shape * self.texture * np.exp(-self.shift)
        return union * (0.8 + 0.3 * (self.continued < 0.25) + 0.5 * alike)


def link_profiles(graph: Graph, bodies: np.ndarray, constraints: Constraints) -> np.ndarray:
    """Join bodies whose profiles match in the next section, or in the one after that."""
    links = find_links(graph, bodies)
    order = np.argsort(-links.evidence, kind="stable")[: np.count_nonzero(links.evidence > _ENOUGH)]
    pairs = bodies[links.pairs[order]]
    allowed = first_wins(pairs, np.zeros(len(pairs), bool), bodies[constraints.different])
    return components(graph.n_nodes, pairs[allowed])[bodies]


def find_links(graph: Graph, bodies: np.ndarray) -> Links:
    """Measure the pairs of profiles of different bodies. Each body is named after a node."""
    within = ~graph.apart(bodies) & (graph.faces[:, 0] == 0)
    names = name_bodies(graph, components(graph.n_nodes, graph.edges[within]))
    profiles = contract(graph, names)[0]
    sizes, section = np.maximum(profiles.sizes, 1), profiles.regions.boxes[:, 0]
    sums = profiles.regions.sums / sizes[:, None]
    centres = sums[:, POSITION + 1 : POSITION + 3]
    spreads = np.sqrt(np.maximum(sums[:, MOMENT + 1 : MOMENT + 3] - centres**2, 0) + 0.1)

    across = profiles.faces[:, 0] > 0
    pairs, areas = profiles.edges[across], profiles.faces[across, 0]
    pairs = np.where((section[pairs[:, 0]] > section[pairs[:, 1]])[:, None], pairs[:, ::-1], pairs)
    same = np.equal(*bodies[pairs].T)
    onward, backward = (np.bincount(side, areas * same, len(sizes)) / sizes for side in pairs.T)

    # Where a section is folded or out of focus, a cell ends before it and starts again after it.
    large = profiles.sizes >= _SMALLEST_ACROSS_A_GAP
    ends, starts = (np.flatnonzero(large & (share < 0.1)) for share in (onward, backward))
    if len(ends) and len(starts):
        places = np.column_stack([1e6 * section, centres])
        nearest = starts[KDTree(places[starts]).query(places[ends] + (2e6, 0, 0))[1]]
        far = np.column_stack([ends, nearest])[section[nearest] == section[ends] + 2]
        low, high = (centres[far] + sign * 1.7 * spreads[far] for sign in (-1, 1))
        shared = np.maximum(high.min(axis=1) - low.max(axis=1), 0).prod(axis=1)
        share = 0.7 * shared / (high - low).prod(axis=2).min(axis=1)  # boxes overlap more easily
        pairs = np.concatenate([pairs, far])
        areas = np.concatenate([areas, share * sizes[far].min(axis=1)])

    apart = np.not_equal(*bodies[pairs].T)
    pairs, areas = pairs[apart], areas[apart]
    histograms = profiles.regions.histograms[pairs] / sizes[pairs][..., None]
    return Links(
        pairs,
        np.minimum(areas[:, None] / sizes[pairs], 1),
        np.maximum(onward[pairs[:, 0]], backward[pairs[:, 1]]),
        np.hypot(*np.subtract(*centres[pairs.T]).T) / np.sqrt(sizes[pairs].max(axis=1) / np.pi),
        (spreads[pairs].min(axis=1) / spreads[pairs].max(axis=1)).prod(axis=1),
        histograms.min(axis=1).sum(axis=1) / len(graph.channels),
    )
