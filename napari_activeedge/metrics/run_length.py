"""Scores against traced skeletons, for those who have no dense truth."""

import os
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..io import Volume
from ..io.annotations import labels_at, read_tracings
from ..io.annotations.positions import extent_of, inside, nearest_voxels, voxel_sides
from ..messages import tell


def evaluate_tracings(
    segmentation: Volume, source: str | os.PathLike, unit: str | None = None
) -> dict[str, float]:
    """Lengths are in the segmentation's unit. What is traced outside it is left out."""
    trees = read_tracings(source, segmentation, unit)
    kept = [inside(tree.voxels, segmentation) for tree in trees]
    count, total = sum(map(np.count_nonzero, kept)), sum(map(len, kept))
    where = f"outside the segmentation ({extent_of(segmentation)}, in voxels)"
    if not count:
        raise InputError(f"All the nodes of {source} lie {where}. Check their unit and origin.")
    if count < total:
        tell([f"{total - count:,} of the {total:,} nodes lie {where}, and are left out."])
    voxels, edges, lengths = [], [], []
    for tree, own in zip(trees, kept, strict=True):
        if own.any():
            whole = own[tree.edges].all(axis=1)
            voxels.append(nearest_voxels(tree.voxels[own]))
            edges.append((np.cumsum(own) - 1)[tree.edges[whole]])
            lengths.append(tree.lengths(voxel_sides(segmentation))[whole])
    found = labels_at(segmentation, np.concatenate(voxels))
    return run_length_scores(
        np.split(found, np.cumsum(list(map(len, voxels)))[:-1]), edges, lengths
    )


def run_length_scores(
    labels: Sequence[np.ndarray], edges: Sequence[np.ndarray], lengths: Sequence[np.ndarray]
) -> dict[str, float]:
    """For each tree: the label under each node, its edges as node pairs, and their lengths.

    A run is all of a tree's cable within one body. It counts as 0 if that body holds another tree
    too. The expected run length is that of the run at a random point of the cable.
    """
    held = [np.setdiff1d(found, np.zeros(1, found.dtype)) for found in labels]
    bodies, trees_in_each = np.unique(np.concatenate(held), return_counts=True)
    squares = 0.0
    for found, pairs, length in zip(labels, edges, lengths, strict=True):
        first, second = found[pairs].T
        right = (first == second) & np.isin(first, bodies[trees_in_each == 1])
        runs = np.bincount(np.unique(first[right], return_inverse=True)[1], length[right])
        squares += float(runs @ runs)
    cables = np.array([length.sum() for length in lengths])
    total = max(float(cables.sum()), np.finfo(float).tiny)
    return {
        "trees": len(labels),
        "splits": sum(max(len(found) - 1, 0) for found in held),
        "merges": int((trees_in_each - 1).sum()),
        "expected_run_length": squares / total,
        "best_run_length": float(cables @ cables) / total,
        "cable_length": float(cables.sum()),
    }
