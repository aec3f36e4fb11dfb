"""Where to cut a superpixel in two."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...io.lazy import Box
from ...pipeline import PreparedImage
from ...superpixels import cut_superpixel, find_inner_membrane
from .anchors import nodes_at

#: A new superpixel spans an earlier cut if it holds this much of each part.
_SPANS_CUT = 0.25


@dataclass(frozen=True, eq=False)
class Parts:
    """A superpixel in two parts.

    ``sides`` covers its bounding box, which starts at ``origin``: 0 outside the superpixel, 1 on
    the part that keeps its id, and 2 on the part that becomes a new superpixel.
    """

    origin: tuple[int, ...]
    sides: np.ndarray

    @property
    def box(self) -> Box:
        return tuple(map(slice, self.origin, np.add(self.origin, self.sides.shape).tolist()))

    @property
    def sizes(self) -> list[int]:
        return np.bincount(self.sides.ravel())[1:].tolist()

    def moved(self, offset: np.ndarray) -> "Parts":
        return Parts(tuple(np.add(self.origin, offset).tolist()), self.sides)


def plan_cut(
    prepared: PreparedImage, first: np.ndarray, second: np.ndarray
) -> tuple[Parts, np.ndarray]:
    """Part the superpixel that two strokes (voxel positions) share, by seeded watershed.

    Returns the parts, and a voxel of each stroke inside its part.
    """
    under = [nodes_at(prepared.labels, stroke) for stroke in (first, second)]
    counts = [np.bincount(nodes, minlength=prepared.graph.n_nodes) for nodes in under]
    shared = np.minimum(*counts)
    shared[0] = 0
    if not shared.any():
        raise InputError(
            "The two strokes share no superpixel. Draw both inside the superpixel to cut, "
            "or split the body between its superpixels instead."
        )
    node = shared.argmax()
    low, high = prepared.graph.regions.boxes[node].reshape(2, 3)
    box = tuple(map(slice, low, high))
    mask = prepared.labels[box] == node
    seeds = np.zeros(mask.shape, np.uint32)
    for side, (stroke, nodes) in enumerate(zip((first, second), under, strict=True), 1):
        seeds[tuple((stroke[nodes == node] - low).T)] = side
    if not (seeds == 1).any():
        raise InputError("The second stroke covers the first. Draw one on each side of the cut.")

    parts = cut_superpixel(mask, prepared.membrane[box], seeds, voxel_size=prepared.graph.spacing)
    smaller = 1 if (parts == 1).sum() < (parts == 2).sum() else 2
    strokes = [np.argwhere(seeds == side) for side in (1, 2)]
    middles = np.array([stroke[len(stroke) // 2] for stroke in strokes]) + low
    cut = Parts(tuple(low.tolist()), mask.astype(np.uint8) + (mask & (parts == smaller)))
    return cut, middles.astype(np.int32)


def suggest_strokes(
    prepared: PreparedImage, node: int, axis: int, index: int
) -> tuple[float, np.ndarray, np.ndarray] | None:
    """How clear a node's likeliest inner membrane is, and a stroke on each side of it.

    The membrane is sought in the slice ``index`` across ``axis``, where the user has seen it, or
    else in the nearest slice of the node. None if the node is too small to cut there.
    """
    low, high = prepared.graph.regions.boxes[node].reshape(2, 3).copy()
    low[axis] = np.clip(index, low[axis], high[axis] - 1)
    high[axis] = low[axis] + 1
    box = tuple(map(slice, low, high))
    mask, membrane = prepared.labels[box] == node, prepared.membrane[box]
    if (found := find_inner_membrane(mask.squeeze(axis), membrane.squeeze(axis))) is None:
        return None
    seeds = np.expand_dims(found.seeds, axis)
    return found.contrast, np.argwhere(seeds == 1) + low, np.argwhere(seeds == 2) + low


def parts_like(prepared: PreparedImage, cut: Parts, pair: np.ndarray) -> Parts | None:
    """Repeat a cut on other superpixels, if one of them spans it.

    A superpixel spans the cut if it holds both voxels of ``pair``, or much of both parts.
    """
    if node_to_cut(prepared, cut):
        return cut
    labels, (node, other) = prepared.labels[cut.box], nodes_at(prepared.labels, pair)
    if node != other:
        under = [labels[cut.sides == side] for side in (1, 2)]
        shares = [np.bincount(nodes, minlength=labels.max() + 1) / len(nodes) for nodes in under]
        both = np.minimum(*shares)
        node = both.argmax() if both.max() >= _SPANS_CUT else 0
    first, second = (np.argwhere((labels == node) & (cut.sides == side)) for side in (1, 2))
    if not (node and len(first) and len(second)):
        return None
    return plan_cut(prepared, first + cut.origin, second + cut.origin)[0]


def node_to_cut(prepared: PreparedImage, cut: Parts, sizes: Mapping[int, int] | None = None) -> int:
    """The node that the parts fill exactly, or 0 if they are of other superpixels.

    ``sizes`` are those of the nodes that were cut since the graph was measured.
    """
    nodes = prepared.labels[cut.box][cut.sides > 0]
    if not (node := int(nodes[0])) or (nodes != node).any():
        return 0
    return node if ((sizes or {}).get(node) or _voxels(prepared, node)) == len(nodes) else 0


def _voxels(prepared: PreparedImage, node: int) -> int:
    if prepared.rescaled is None:
        return int(prepared.graph.sizes[node])
    box = tuple(map(slice, *prepared.graph.regions.boxes[node].reshape(2, 3)))
    return int(np.count_nonzero(prepared.labels[box] == node))
