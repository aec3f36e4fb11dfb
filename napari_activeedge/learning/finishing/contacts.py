"""What the models think of the contacts between sets of superpixels, and what a piece weighs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from skimage.filters import threshold_otsu

from ...agglomeration.contact_linkage import true_areas
from ...agglomeration.methods.multicut import log_odds
from ...graph import Graph
from ...graph.statistics import COUNT, MOMENT, POSITION
from ..evidence.places import stain_above_mean

#: How far the `Contacts.weakest` leans from the mean towards the least membrane-like part.
_LEANING = 1.5
_SUREST_PROPAGATION = 0.95
_SAMPLE = 10_000  # boundaries, from which typical values are taken
#: A piece is a branch as far as it is longer than this many times the side of a cube of its size.
_STOUT = 2.5
#: That length counts as if it had this share of the body's own mean cross-section.
_BRANCH_GIRTH = 0.1


class Looks(NamedTuple):
    """What the image alone says about a graph. It takes passes over all of it, so it is kept."""

    stain: np.ndarray  #: by node
    membrane: np.ndarray  #: by boundary: about -0.5 for a usual faint one, 0.5 for a dark one
    typical_area: float  #: of the boundary that a typical face lies in
    typical_size: float  #: of the superpixel that a typical voxel lies in

    @classmethod
    def of(cls, graph: Graph) -> "Looks":
        if (looks := _LOOKS.get(graph)) is None:
            sample = np.arange(0, graph.n_edges, graph.n_edges // _SAMPLE + 1)
            areas, sizes = np.append(true_areas(graph, sample), 1), graph.sizes.astype(float)
            typical = (float(values @ values / max(values.sum(), 1)) for values in (areas, sizes))
            membrane = _two_classes(graph.boundary_means("membrane"), sample)
            looks = _LOOKS[graph] = cls(stain_above_mean(graph), membrane, *typical)
        return looks


_LOOKS: WeakKeyDictionary[Graph, Looks] = WeakKeyDictionary()


def _two_classes(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """``values``, scaled so that the means of their low and their high class are -0.5 and 0.5."""
    if not len(some := values[sample]) or not np.ptp(some):
        return np.zeros(len(values), np.float32)
    high = some > threshold_otsu(some)
    low_mean, high_mean = some[~high].mean(), some[high].mean()
    return ((values - low_mean) / (high_mean - low_mean) - 0.5).astype(np.float32)


class Opinions(NamedTuple):
    """What the models and the image say about a graph's boundaries."""

    graph: Graph
    scores: np.ndarray
    propagated: np.ndarray
    looks: Looks


class Contacts(NamedTuple):
    """Means by area over groups of boundaries. The first three are log odds of a membrane."""

    mean: np.ndarray
    weakest: np.ndarray
    propagated: np.ndarray
    membrane: np.ndarray  #: as in `Looks`
    stain: np.ndarray  #: of the more stained of a boundary's two superpixels
    log_area: np.ndarray  #: of the whole contact, against a typical boundary

    @classmethod
    def of(cls, known: Opinions, rows: np.ndarray, group: np.ndarray, count: int) -> "Contacts":
        areas, odds = true_areas(known.graph, rows), log_odds(known.scores[rows])
        total = np.maximum(np.bincount(group, areas, count), 1e-9)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, areas * values, count) / total

        propagated = known.propagated[rows].clip(1 - _SUREST_PROPAGATION, _SUREST_PROPAGATION)
        return cls(
            mean(odds),
            -np.log(mean(np.exp(-_LEANING * odds)) + 1e-9) / _LEANING,
            mean(log_odds(propagated)),
            mean(known.looks.membrane[rows]),
            mean(np.maximum(*known.looks.stain[known.graph.edges[rows].T])),
            np.log(total / known.looks.typical_area),
        )


def best_of_each(group: np.ndarray, merit: np.ndarray, count: int) -> np.ndarray:
    """For each of ``count`` groups, none of them empty, the index of its highest merit."""
    highest = np.full(count, -np.inf)
    np.maximum.at(highest, group, merit)
    best, winners = np.zeros(count, np.intp), np.flatnonzero(merit == highest[group])
    best[group[winners]] = winners
    return best


def moments(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """For each node: its voxels, and the sums of z, y and x and of their squares. They add up."""
    return graph.regions.sums[nodes, COUNT : MOMENT + 3].astype(float)


def centres(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """Of some nodes, in the lengths of `Graph.spacing`."""
    sums = graph.regions.sums[nodes, POSITION : POSITION + 3]
    return sums / np.maximum(graph.sizes[nodes], 1)[..., None] * graph.spacing


def weigh(graph: Graph, pieces: np.ndarray, body: np.ndarray) -> np.ndarray:
    """What each piece is worth to a body, in voxels. Both are sums of `moments`.

    That is its volume, and more for a thin, long branch, which may carry many synapses.
    """
    sums = np.vstack([pieces, body])
    voxels = np.maximum(sums[:, :1], 1)
    variances = sums[:, MOMENT:] / voxels - (sums[:, POSITION:MOMENT] / voxels) ** 2
    lengths = np.sqrt(12 * variances.clip(0) @ np.square(graph.spacing)) + 1
    flat = variances[-1, 0] < 1e-6
    sides = (voxels[:, 0] * np.prod(graph.spacing[int(flat) :])) ** (1 / 2 if flat else 1 / 3)
    branches = np.maximum(lengths - _STOUT * sides, 0)
    return (voxels[:, 0] + _BRANCH_GIRTH * branches * voxels[-1, 0] / lengths[-1])[:-1]
