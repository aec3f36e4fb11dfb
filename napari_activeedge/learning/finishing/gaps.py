"""Bodies that begin a few sections after a body ends, as they do across a lost section."""

import numpy as np

from ...graph import Graph

#: So many sections may lie between the two.
MOST_LOST = 3
#: The largest of a body's ends that are looked at, and the candidates beyond each.
_MOST_ENDS, _MOST_BEYOND = 24, 3
_LEAST_OVERLAP = 0.2
#: A section is plainly lost if this share more of the tissue than usual ends before it.
_PLAINLY_LOST = 0.3


def find_gaps(
    graph: Graph, bodies: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a node where the body ends and one where another begins, and their overlaps.

    An overlap, from 0 to 1, is that of their boxes as they are seen along z.
    """
    boxes = graph.regions.boxes
    low, high = boxes[inside, :3].min(axis=0), boxes[inside, 3:].max(axis=0)
    reach = np.array([MOST_LOST + 1, 0, 0])
    near = np.flatnonzero(
        ((boxes[:, :3] < high + reach) & (boxes[:, 3:] > low - reach)).all(axis=1)
    )
    near = near[near > 0]
    found = []
    for flipped in (False, True):
        around = boxes[near].astype(np.int64)
        if flipped:
            around[:, [0, 3]] = -around[:, [3, 0]]
        found += _beyond_ends(graph, bodies, inside, near, around, flipped)
    table = np.array(found, float).reshape(-1, 3)
    return table[:, :2].astype(np.intp), table[:, 2]


def damage(graph: Graph, bodies: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For gaps as pairs of nodes, from 0 to 1: how much more of the tissue breaks off than usual.

    Where a section is lost, nearly every body ends before it.
    """
    nodes = np.flatnonzero(graph.sizes[1:]) + 1
    low, high = graph.regions.boxes[nodes, 0], graph.regions.boxes[nodes, 3]
    labels, depth = bodies[nodes], int(high.max())
    last = np.zeros(labels.max() + 1, int)
    np.maximum.at(last, labels, high.astype(int))
    footprints = graph.sizes[nodes] / (high - low)
    # By slice: the area of all superpixels, and of those in which their body ends.
    begun, ended = (np.bincount(side, footprints, depth + 1)[:-1] for side in (low, high))
    closing = np.bincount(high - 1, footprints * (high == last[labels]), depth)
    shares = closing / np.maximum(np.cumsum(begun - ended), 1)
    usual = np.median(shares[:-1])
    excess = ((shares - usual) / max(1 - usual, 1e-9) / _PLAINLY_LOST).clip(0, 1)
    return excess[graph.regions.boxes[pairs, 3].min(axis=1) - 1]


def _beyond_ends(
    graph: Graph,
    bodies: np.ndarray,
    inside: np.ndarray,
    near: np.ndarray,
    boxes: np.ndarray,
    flipped: bool,
) -> list[tuple[int, int, float]]:
    """The gaps towards higher z. ``boxes`` are those of the nodes ``near``, perhaps ``flipped``."""
    own = np.flatnonzero(inside[near])
    footprints = graph.sizes[near] / np.maximum(boxes[:, 3] - boxes[:, 0], 1)
    ends = own[_exposed(graph, inside, flipped)[near[own]] & (boxes[own, 3] < boxes[:, 0].max())]
    ends = ends[np.argsort(-footprints[ends], kind="stable")[:_MOST_ENDS]]
    by_start = np.argsort(boxes[:, 0], kind="stable")
    starts, labels, found = boxes[by_start, 0], bodies[near], []
    for end in ends:
        top = boxes[end, 3]
        ahead = own[(boxes[own, 0] <= top) & (boxes[own, 3] > top)]
        if _overlaps(boxes[end], boxes[ahead]).sum() >= _LEAST_OVERLAP:
            continue
        beyond = by_start[slice(*np.searchsorted(starts, [top + 1, top + MOST_LOST + 1]))]
        overlaps = _overlaps(boxes[end], boxes[beyond]) * ~inside[near[beyond]]
        for index in np.argsort(-overlaps, kind="stable")[:_MOST_BEYOND]:
            if overlaps[index] < _LEAST_OVERLAP:
                break
            start = beyond[index]
            kin = boxes[labels == labels[start]]
            # A body that is there before the gap as well only passes by.
            if _overlaps(boxes[start], kin[(kin[:, 0] < top) & (kin[:, 3] >= top)]).sum() == 0:
                found.append((near[end], near[start], overlaps[index]))
    return found


def _exposed(graph: Graph, inside: np.ndarray, flipped: bool) -> np.ndarray:
    """For each node, whether no node of the body lies on it and reaches further along z."""
    rows = np.flatnonzero(graph.within(inside))
    pairs = graph.edges[rows[graph.faces[rows, 0] > 0]]
    tops = -graph.regions.boxes[pairs, 0] if flipped else graph.regions.boxes[pairs, 3]
    exposed = inside.copy()
    exposed[pairs[tops < tops[:, ::-1]]] = False
    return exposed


def _overlaps(box: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that a box shares with each other one, over the geometric mean of their areas."""
    shared = np.minimum(box[4:], others[:, 4:]) - np.maximum(box[1:3], others[:, 1:3])
    areas = np.prod(box[4:] - box[1:3]) * np.prod(
        others[:, 4:] - others[:, 1:3], axis=1, dtype=float
    )
    return shared.clip(0).prod(axis=1) / np.sqrt(np.maximum(areas, 1))
