"""Choosing a merge threshold from the training data alone.

A forest is nearly always right about the boundaries that it was fitted to, so those say nothing
about the threshold. Each half of the volume is therefore merged by a forest from the other half.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d
from scipy.sparse import csr_array

from ..._work import Progress, map_threads, silent
from ...agglomeration import MergeSettings, agglomerate, score_boundaries
from ...forest import Forest
from ...graph import Graph
from ...metrics import merge_rows, split_vi

#: A graph, and the overlaps of its nodes with the true bodies.
Labelled = tuple[Graph, csr_array]

THRESHOLDS = np.arange(2, 17) / 20


def halves(graph: Graph, table: csr_array) -> list[Labelled]:
    """Two sides with about as many labelled voxels each, parted across the longest axis.

    Each keeps all the nodes, but only the boundaries and overlaps of its own.
    """
    voxels = table.sum(axis=1)
    boxes = graph.regions.boxes
    centres = (boxes[:, :3] + boxes[:, 3:]) * np.array(graph.spacing)
    along = centres[:, np.ptp(centres[voxels > 0], axis=0).argmax()]
    first = along <= np.quantile(along, 0.5, weights=voxels, method="inverted_cdf")
    sides = []
    for nodes in (first, ~first):
        inside = graph.within(nodes)
        side = replace(
            graph,
            edges=graph.edges[inside],
            boundaries=graph.boundaries.take(inside),
            extras=None if graph.extras is None else graph.extras[inside],
        )
        sides.append((side, csr_array(table.multiply(nodes[:, np.newaxis]))))
    return sides


def sweep(
    volume: Labelled,
    forest: Forest,
    merge: MergeSettings,
    thresholds: Sequence[float] | np.ndarray = THRESHOLDS,
    progress: Progress = silent,
) -> list[csr_array]:
    """The overlaps of the bodies with the truth, at each threshold."""
    graph, table = volume
    scores = score_boundaries(graph, forest)

    def merged(threshold: float) -> csr_array:
        settings = replace(merge, threshold=threshold)
        return merge_rows(table, agglomerate(graph, forest, settings, scores=scores))

    return map_threads(merged, thresholds, progress, "Choosing the threshold")


def choose_threshold(
    held_out: Sequence[tuple[Labelled, Forest]], merge: MergeSettings, progress: Progress = silent
) -> tuple[float, float]:
    """The threshold with the lowest mean VI on held-out volumes, and that VI."""
    # The heuristic has the same costs as the exact solver, and is far quicker.
    merge = replace(merge, method="multicut") if merge.method == "exact" else merge
    curves = [
        [sum(split_vi(table)) for table in sweep(volume, forest, merge, progress=progress)]
        for volume, forest in held_out
    ]
    # One large merge makes a step in the curve. Smoothing keeps the choice away from such edges.
    smooth = convolve1d(np.mean(curves, axis=0), np.array([1, 2, 3, 2, 1]) / 9, mode="nearest")
    best = np.lexsort((np.abs(THRESHOLDS - 0.5), smooth.round(9)))[0]
    return float(THRESHOLDS[best]), float(smooth[best])
