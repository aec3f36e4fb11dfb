"""Tables of the voxels that each body shares with each true body."""

from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..io.lazy import LazyArray
from ..io.writers import boxes

_SLAB_VOXELS = 1 << 22


def overlaps(segmentation: np.ndarray, truth: np.ndarray, per_slice: bool = False) -> csr_array:
    """Count the voxels of each body (row) in each true body (column).

    Ids may have any size. Voxels whose truth is 0 are left out. In the segmentation 0 is an id like
    any other, so that leaving voxels empty is no way to a better score. Rows and columns are in
    order of id. With ``per_slice``, an id is another body in each slice, and slices come in order.

    Examples
    --------
    >>> overlaps(np.array([[7, 7, 9, 9]]), np.array([[1, 1, 1, 0]])).toarray().tolist()
    [[2], [1]]
    """
    slices, bodies, true_bodies, counts = _shared_voxels(segmentation, truth, per_slice)
    rows, columns = _rank(slices, bodies), _rank(slices, true_bodies)
    return csr_array((counts, (rows, columns)), shape=(_extent(rows), _extent(columns)))


def node_overlaps(labels: Any, truth: Any, n_nodes: int, per_slice: bool = False) -> csr_array:
    """Like `overlaps` for dense labels: row ``i`` is node ``i``, and there are ``n_nodes`` rows."""
    slices, nodes, true_bodies, counts = _shared_voxels(labels, truth, per_slice)
    if len(nodes) and (nodes.min() < 0 or nodes.max() >= n_nodes):
        raise InputError(f"The labels must lie between 0 and {n_nodes - 1}.")
    columns = _rank(slices, true_bodies)
    return csr_array((counts, (nodes.astype(np.int64), columns)), shape=(n_nodes, _extent(columns)))


def merge_rows(table: csr_array, bodies: np.ndarray) -> csr_array:
    """The table of a segmentation from that of its nodes: row ``i`` is added to ``bodies[i]``."""
    cells = table.tocoo()
    rows = np.asarray(bodies, np.int64)
    shape = (max(table.shape[0], _extent(rows)), table.shape[1])
    return csr_array((cells.data, (rows[cells.row], cells.col)), shape=shape)


def majority(table: csr_array) -> np.ndarray:
    """For each row the column that it overlaps most (the first, in a tie), or -1 for none."""
    cells = table.tocoo()
    order = np.lexsort((cells.col, -cells.data, cells.row))
    order = order[cells.data[order] > 0]
    rows, first = np.unique(cells.row[order], return_index=True)
    best = np.full(table.shape[0], -1, np.int64)
    best[rows] = cells.col[order[first]]
    return best


def _shared_voxels(segmentation: Any, truth: Any, per_slice: bool) -> tuple[np.ndarray, ...]:
    """Columns (slice, id, true id, voxels). A pair may be listed once for every slab."""
    segmentation, truth = (
        v if isinstance(v, LazyArray) else np.asarray(v) for v in (segmentation, truth)
    )
    if segmentation.shape != truth.shape:
        raise InputError(
            f"The segmentation has shape {segmentation.shape} and the truth {truth.shape}. "
            "Give two volumes of the same region."
        )
    if truth.ndim < 3:
        segmentation, truth = segmentation[np.newaxis], truth[np.newaxis]

    depth = 1 if per_slice else max(1, _SLAB_VOXELS // prod(truth.shape[1:]))
    steps: tuple[int, ...] = (depth, *truth.shape[1:])
    if isinstance(truth, LazyArray):  # a thin slab would decode each chunk many times
        steps = (32, 512, 512)
    slabs = []
    for box in boxes(truth.shape, steps):
        parts = segmentation[box], truth[box]
        for z, planes in enumerate(
            zip(*parts, strict=True) if per_slice else [parts], box[0].start
        ):
            pairs = _count_pairs(planes[0].ravel(), planes[1].ravel())
            slabs.append((np.full(len(pairs[0]), z if per_slice else 0), *pairs))
    return tuple(np.concatenate(column) for column in zip(*slabs, strict=True))


def _count_pairs(ids: np.ndarray, true_ids: np.ndarray) -> tuple[np.ndarray, ...]:
    # Labels come in long runs, so sorting the runs is far cheaper than sorting the voxels.
    starts = np.flatnonzero(_changes(ids, true_ids))
    lengths = np.diff(starts, append=len(ids))
    labelled = true_ids[starts] != 0
    ids, true_ids, lengths = ids[starts[labelled]], true_ids[starts[labelled]], lengths[labelled]
    order = np.lexsort((true_ids, ids))
    first = np.flatnonzero(_changes(ids[order], true_ids[order]))
    return ids[order[first]], true_ids[order[first]], np.add.reduceat(lengths[order], first)


def _changes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """True at the start, and wherever either sequence differs from its previous element."""
    changed = np.ones(len(first), bool)
    changed[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return changed


def _rank(slices: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Number the distinct (slice, id) pairs from 0, in order."""
    order = np.lexsort((ids, slices))
    ranks = np.empty(len(ids), np.int64)
    ranks[order] = np.cumsum(_changes(slices[order], ids[order])) - 1
    return ranks


def _extent(indices: np.ndarray) -> int:
    return int(indices.max(initial=-1)) + 1
