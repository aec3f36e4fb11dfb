"""Noticing a segmentation that is unlikely to be right."""

import numpy as np

from ..graph import Graph
from ..messages import Message, Option

_NEARLY_ALL = 0.8
_FEWEST_SUPERPIXELS = 20


def doubt_result(graph: Graph, bodies: np.ndarray, separate_slices: bool) -> list[str]:
    """Sentences for the user, if one body holds nearly all of the tissue, or of most slices."""
    if graph.n_nodes <= _FEWEST_SUPERPIXELS:
        return []
    sizes = graph.sizes[1:] * (bodies[1:] > 0)
    slices = graph.regions.boxes[1:, 0].astype(np.int64) * separate_slices
    keys, members = np.unique(slices << 32 | bodies[1:], return_inverse=True)
    largest = np.zeros(slices.max() + 1)
    np.maximum.at(largest, keys >> 32, np.bincount(members, sizes))
    if (share := largest.sum() / max(sizes.sum(), 1)) < _NEARLY_ALL:
        return []
    where = "a slice, on average" if separate_slices and len(largest) > 1 else "the tissue"
    text = f"One body holds {share:.0%} of {where}, which is unlikely to be right. Check "
    advice = ", lower the threshold, or answer more queries on this image."
    return [Message(text, Option("membranes"), advice)]
