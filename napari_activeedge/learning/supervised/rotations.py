"""The rotations and reflections of a training volume (Jain 2011)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, product

import numpy as np
from scipy.sparse import csr_array

from ...graph import Graph, build_graph
from ...graph.shape_features import shape_features
from .threshold import Labelled


def rotated_copies(
    graph: Graph,
    overlaps: csr_array,
    labels: np.ndarray,
    channels: Mapping[str, np.ndarray],
    *,
    per_slice: bool = False,
    bridge: bool = False,
) -> Iterator[Labelled]:
    """The graph measured again in the seven other symmetries of the y, x plane.

    ``labels``, ``channels`` and the keywords are those that ``graph`` was built from. The copies
    keep its nodes, and so its overlaps. Turning a volume barely changes the statistical features;
    it is the shape features, sampled on a lattice around one chosen voxel, that vary.
    """
    z, y, x = graph.spacing
    for swap, step_y, step_x in islice(product((False, True), (1, -1), (1, -1)), 1, None):
        axes = (0, 2, 1) if swap else (0, 1, 2)
        turned_labels, *planes = (
            np.ascontiguousarray(volume[:, ::step_y, ::step_x].transpose(axes))
            for volume in (labels, *channels.values())
        )
        turned = dict(zip(channels, planes, strict=True))
        copy = build_graph(
            turned_labels,
            turned,
            ids=graph.ids,
            per_slice=per_slice,
            bridge=bridge,
            bins=graph.bins,
        )
        copy = replace(copy, spacing=(z, x, y) if swap else (z, y, x))
        if graph.extras is not None:
            copy = replace(copy, extras=shape_features(copy, turned_labels, turned["membrane"]))
        yield copy, overlaps
