"""Measures of a segmentation, computed from its table of overlaps with the truth."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ..errors import InputError
from .tables import majority, overlaps


class BodyError(NamedTuple):
    """A body to look at, and the bits of VI that its error costs."""

    body: int  #: A row of the table. For a false split, the largest piece of the true body.
    kind: str  #: "false merge" or "false split".
    bits: float


def split_vi(table: csr_array) -> tuple[float, float]:
    """The variation of information in bits, as (false splits, false merges).

    False splits are H(segmentation | truth), and false merges H(truth | segmentation).

    Examples
    --------
    >>> split_vi(overlaps(np.array([[1, 1, 2, 2]]), np.array([[5, 5, 5, 5]])))
    (1.0, 0.0)
    """
    splits, merges = _bits_by_body(table)
    return float(splits.sum()), float(merges.sum())


def split_rand(table: csr_array) -> tuple[float, float]:
    """The shares of all voxel pairs that are (falsely split, falsely merged).

    Their sum is the Rand error, one minus the Rand index.
    """
    both, segmented, true = _connected_pairs(table)
    every = max(_pairs(np.array([_voxels(table)])), 1.0)
    return (true - both) / every, (segmented - both) / every


def apd(table: csr_array) -> float:
    """The share of voxels that lie in their body's main true body. Higher is better.

    This is the asymmetric partition distance as Navlakha 2013 reports it: spilling over a true
    boundary lowers it, and splitting a true body does not.
    """
    voxels = _voxels(table)
    return float(table.max(axis=1).sum()) / voxels


def spd(table: csr_array) -> float:
    """The symmetric partition distance. Lower is better.

    It is the share of voxels left over by the best one-to-one matching of bodies to true bodies.
    """
    voxels = _voxels(table)
    weights = csr_array(table if table.shape[0] <= table.shape[1] else table.T, dtype=float)
    # The solver matches every row. A spare column for each lets it go unmatched, and adding 1
    # to all weights keeps those spares from being read as missing entries.
    weights = csr_array((weights.data + 1, weights.indices, weights.indptr), shape=weights.shape)
    weights = hstack([weights, eye_array(weights.shape[0])], format="csr")
    rows, columns = min_weight_full_bipartite_matching(weights, maximize=True)
    return 1 - float(weights[rows, columns].sum() - len(rows)) / voxels


def worst_bodies(table: csr_array, count: int = 10) -> list[BodyError]:
    """The ``count`` errors that cost the most VI, worst first."""
    splits, merges = _bits_by_body(table)
    bodies = np.concatenate([majority(table.T), np.arange(len(merges))])
    bits = np.concatenate([splits, merges])
    return [
        BodyError(int(bodies[i]), "false split" if i < len(splits) else "false merge", bits.item(i))
        for i in np.argsort(-bits, kind="stable")[:count]
        if bits[i] > 0
    ]


def evaluate(
    segmentation: np.ndarray, truth: np.ndarray, per_slice: bool = False
) -> dict[str, float]:
    """Every measure of a segmentation, by name. Voxels whose truth is 0 are left out.

    Precision and recall are those of the voxel pairs that the segmentation connects (Jain 2011).
    With ``per_slice``, an id is another body in each slice. VI, APD and SPD are then the means over
    the slices, each weighted by its labelled voxels.

    Examples
    --------
    >>> evaluate(np.array([[1, 1, 1, 1]]), np.array([[3, 3, 4, 4]]))["false_merges"]
    1.0
    """
    table = overlaps(segmentation, truth, per_slice)
    false_splits, false_merges = split_vi(table)
    rand_splits, rand_merges = split_rand(table)
    both, segmented, true = _connected_pairs(table)
    return {
        "vi": false_splits + false_merges,
        "false_splits": false_splits,
        "false_merges": false_merges,
        "rand_error": rand_splits + rand_merges,
        "rand_splits": rand_splits,
        "rand_merges": rand_merges,
        "precision": both / segmented if segmented else 1.0,
        "recall": both / true if true else 1.0,
        "apd": apd(table),
        "spd": spd(table),
    }


def _voxels(table: csr_array) -> int:
    voxels = int(table.data.sum())
    if voxels == 0:
        raise InputError("The truth is 0 (not labelled) everywhere, so nothing can be compared.")
    return voxels


def _bits_by_body(table: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The false splits of each column and the false merges of each row."""
    voxels = _voxels(table)
    cells = table.tocoo()
    filled = cells.data > 0
    counts = cells.data[filled].astype(float)

    def entropies(groups: np.ndarray, length: int) -> np.ndarray:
        sizes = np.bincount(groups, counts, length)
        return np.bincount(groups, counts * np.log2(sizes[groups] / counts), length) / voxels

    rows, columns = table.shape
    return entropies(cells.col[filled], columns), entropies(cells.row[filled], rows)


def _pairs(sizes: np.ndarray) -> float:
    sizes = sizes.astype(float)  # the square of a large volume overflows int64
    return float((sizes * (sizes - 1)).sum() / 2)


def _connected_pairs(table: csr_array) -> tuple[float, float, float]:
    """Pairs of voxels that share a body in (both, the segmentation, the truth)."""
    return _pairs(table.data), _pairs(table.sum(axis=1)), _pairs(table.sum(axis=0))
