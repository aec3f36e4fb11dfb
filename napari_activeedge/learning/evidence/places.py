"""Which of the boundaries between two sides to show: one that can be judged, at a new place."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...graph import Graph

#: Sections are thick if they lie this many pixels apart.
THICK = 3

# The log odds that a superpixel is pure and of its body's cell: a constant, and the weights of the
# log of its loyalty, of its share of the body, and of its stain above the mean.
_TYPICAL, _BY_LOYALTY, _BY_SHARE, _BY_STAIN = 2.0, 2.4, 4.4, -3.2
_LEAST_LOYALTY = 0.05
#: The chance that a right answer misleads, between two superpixels that are surely not typical.
_MOST_STRAY = 0.3
#: The powers of typicality, of the area and of the smaller size in a boundary's clarity.
_OF_TYPICALITY, _OF_AREA, _OF_SIZE = 4, 0.4, 0.2
_BETWEEN_SECTIONS = 0.4  # the clarity that is left where no membrane can be seen
_AFTER_NOT_SURE = 0.5  # and for each time that the user could not judge one of its superpixels

#: Errors belong to a place: they are shared over about this many pixels.
_REACH = 16
#: The novelty that is left to a boundary that shares a superpixel with an earlier one.
_SHARING = 0.7
#: That of the same boundary again, which is shown at another place or in another plane.
_AGAIN = 0.25
#: A boundary with less novelty than this is no other place.
OTHER_PLACE = 0.3
#: The worth that a query keeps for each further answer about the same sides.
_TIRING = 0.7


class Places(NamedTuple):
    """Some boundaries, as places to ask at."""

    clarity: np.ndarray  #: of several between two sides, the highest is the one to show
    stray: np.ndarray  #: the chance that a right answer there misleads about the sides
    ease: np.ndarray  #: up to 1: how likely the user can tell

    @classmethod
    def of(
        cls,
        graph: Graph,
        rows: np.ndarray | slice,
        bodies: np.ndarray,
        scores: np.ndarray,
        unsure: np.ndarray,
    ) -> "Places":
        """``rows`` hold every boundary of the superpixels whose places are wanted.

        ``unsure`` are the node pairs that the user could not judge.
        """
        edges, areas = graph.edges[rows], graph.areas[rows]
        first, second = edges.T
        each = _typicality(graph, edges, areas * (1 - scores[rows]) ** 2, bodies)
        typical = each[first] * each[second]
        judgeable = _AFTER_NOT_SURE ** np.bincount(unsure.ravel(), minlength=graph.n_nodes)
        ease = judgeable[first] * judgeable[second]
        visible = areas**_OF_AREA * np.minimum(graph.sizes[first], graph.sizes[second]) ** _OF_SIZE
        clarity = typical**_OF_TYPICALITY * visible * ease
        clarity[between_sections(graph, rows)] *= _BETWEEN_SECTIONS
        return cls(clarity, _MOST_STRAY * (1 - typical) ** 2, ease)


def between_sections(graph: Graph, rows: np.ndarray | slice) -> np.ndarray:
    """Whether each boundary lies flat between two thick sections."""
    if graph.spacing[0] < THICK:
        return np.zeros(len(graph.areas[rows]), bool)
    return graph.faces[rows, 0] == graph.areas[rows]


def stain_above_mean(graph: Graph) -> np.ndarray:
    """For each node, by how much more it looks like membrane than the tissue does; or 0."""
    stain = graph.region_means("membrane")
    return np.maximum(stain - np.average(stain, weights=graph.sizes), 0)


def _typicality(
    graph: Graph, edges: np.ndarray, pull: np.ndarray, bodies: np.ndarray
) -> np.ndarray:
    """For each node, the chance that it is pure, and of the cell that most of its body is.

    Its loyalty is the share of its ``pull`` that draws it to its own body.
    """
    within = np.equal(*bodies[edges].T)
    own, every = (
        np.bincount(edges.ravel(), part.repeat(2), graph.n_nodes) for part in (pull * within, pull)
    )
    share = graph.sizes / np.maximum(np.bincount(bodies, graph.sizes)[bodies], 1)
    loyalty = np.where(share == 1, 1, own / np.maximum(every, 1e-9))
    log_odds = _TYPICAL + _BY_LOYALTY * np.log(loyalty + _LEAST_LOYALTY) + _BY_SHARE * share
    return expit(log_odds + _BY_STAIN * stain_above_mean(graph))


def novelty(graph: Graph, boundaries: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """For pairs of boundaries, how far an error at the one is independent of one at the other."""
    boxes = graph.boundaries.boxes[boundaries] - graph.boundaries.boxes[earlier]
    steps = (boxes[:, :3] + boxes[:, 3:]) * (np.array(graph.spacing) / min(graph.spacing) / 2)
    far = -np.expm1(-np.sqrt(np.einsum("ij,ij->i", steps, steps)) / _REACH)
    (a, b), (c, d) = graph.edges[boundaries].T, graph.edges[earlier].T
    far[(a == c) | (a == d) | (b == c) | (b == d)] *= _SHARING
    return np.where(boundaries == earlier, _AGAIN, far)


def worth_after(answers: np.ndarray | int, unsure: np.ndarray | int) -> np.ndarray:
    """The share of its worth that a query keeps after so many about the same two sides.

    Where answers go on differing, the sides are not two cells nor one, and more will not settle it.
    """
    return _TIRING ** np.maximum(answers - 1, 0) * _AFTER_NOT_SURE**unsure
