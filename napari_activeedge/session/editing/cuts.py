"""Cutting a superpixel and putting it back together, in the working labels."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ...pipeline import PreparedImage
from ...superpixels import cut_superpixel
from .anchors import nodes_at
from .decisions import Cut


def plan_cut(
    prepared: PreparedImage, first: np.ndarray, second: np.ndarray
) -> tuple[Cut, np.ndarray]:
    """Part the superpixel that two strokes (voxel positions) share, by seeded watershed.

    Returns the cut, and a voxel of each stroke inside its part.
    """
    under = [nodes_at(prepared.labels, stroke) for stroke in (first, second)]
    counts = [np.bincount(nodes, minlength=prepared.graph.n_nodes) for nodes in under]
    shared = np.minimum(*counts)
    shared[0] = 0
    if not shared.any():
        raise InputError(
            "The two strokes share no superpixel. Draw both inside the superpixel to cut, "
            "or use Split to part a body between its superpixels."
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
    cut = Cut(tuple(low.tolist()), mask.astype(np.uint8) + (mask & (parts == smaller)))
    return cut, middles.astype(np.int32)


def cut_again(prepared: PreparedImage, cut: Cut, pair: np.ndarray) -> Cut:
    """A cut like this for other superpixels, if one of them holds both voxels that it parted."""
    node, other = nodes_at(prepared.labels, pair)
    if node != other or not node or node_to_cut(prepared, cut):
        return cut
    inside = prepared.labels[cut.box] == node
    strokes = [np.argwhere(inside & (cut.parts == side)) + cut.origin for side in (1, 2)]
    return plan_cut(prepared, *strokes)[0] if all(map(len, strokes)) else cut


def node_to_cut(prepared: PreparedImage, cut: Cut, sizes: Mapping[int, int] | None = None) -> int:
    """The node that the cut covers exactly, or 0 if it was made on other superpixels.

    ``sizes`` are those of the nodes that were cut since the graph was measured.
    """
    nodes = prepared.labels[cut.box][cut.parts > 0]
    if not (node := int(nodes[0])) or (nodes != node).any():
        return 0
    return node if ((sizes or {}).get(node) or _voxels(prepared, node)) == len(nodes) else 0


def _voxels(prepared: PreparedImage, node: int) -> int:
    if prepared.rescaled is None:
        return int(prepared.graph.sizes[node])
    box = tuple(map(slice, *prepared.graph.regions.boxes[node].reshape(2, 3)))
    return int(np.count_nonzero(prepared.labels[box] == node))


def move_part(prepared: PreparedImage, cut: Cut, target: int) -> None:
    """Give the second part of a cut to a node. The graph is left to be recounted.

    The labels change in place, as copying them would cost by the size of the volume.
    """
    if prepared.store:
        prepared.labels.paint(cut.box, cut.parts == 2, target)
    else:
        prepared.labels[cut.box][cut.parts == 2] = target
