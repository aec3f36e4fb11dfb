"""Joining the pieces into which blocks cut the superpixels."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from .._work import Progress
from ..agglomeration import components
from ..errors import InputError
from ..pixels.tiles import Box
from .grid import Grid

Arrays = Mapping[str, NDArray]

_MOST_PIECES = 2**31 - 2


def first_voxels(pieces: NDArray, count: int, core: Box, shape: tuple[int, ...]) -> NDArray:
    """The raster index in the whole volume of the first voxel of each of a block's pieces."""
    flat = pieces.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    first = np.full(count, flat.size - 1)
    np.minimum.at(first, flat[starts], starts)
    position = np.unravel_index(first, pieces.shape)
    return np.ravel_multi_index([p + s.start for p, s in zip(position, core, strict=True)], shape)


def describe_faces(pieces: NDArray, surroundings: NDArray, core: Box) -> dict[str, NDArray]:
    """For each face of a block, the pieces that continue beyond the face; 0 elsewhere.

    ``pieces`` numbers the superpixels of ``surroundings[core]``.
    """
    faces = {}
    for axis, span in enumerate(core):
        for side, inside, step in (("low", span.start, -1), ("high", span.stop - 1, 1)):
            if 0 <= inside + step < surroundings.shape[axis]:
                here, beyond = (
                    surroundings[(*core[:axis], plane, *core[axis + 1 :])]
                    for plane in (inside, inside + step)
                )
                face = np.moveaxis(pieces, axis, 0)[inside - span.start]
                faces[f"{side}{axis}"] = np.where(here == beyond, face, 0)
    return faces


def matching_pieces(high: NDArray, low: NDArray, exact: bool) -> NDArray[np.int64]:
    """Pairs of pieces, one on each side of a face, that are one superpixel.

    Given superpixels are ``exact``. Two watersheds may differ near their edges, so their pieces
    are paired only if most of each faces the other. A missed pair leaves a boundary that can still
    be merged, whereas a wrong pair could never be undone.
    """
    both = (high > 0) & (low > 0)
    keys, shared = np.unique(high[both].astype(np.int64) << 32 | low[both], return_counts=True)
    pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
    if exact:
        return pairs
    larger = np.maximum(
        np.bincount(high.ravel())[pairs[:, 0]], np.bincount(low.ravel())[pairs[:, 1]]
    )
    return pairs[2 * shared > larger]


def number_superpixels(
    grid: Grid, load: Callable[[int], Arrays], exact: bool, by_slice: bool, progress: Progress
) -> tuple[NDArray, NDArray, NDArray]:
    """Give each piece of each block the node of its whole superpixel.

    ``load(block)`` has the block's faces, and for each piece (0 being the background) the user's
    id and the raster index of its first voxel. With ``by_slice``, no superpixel spans two slices.

    Returns
    -------
    offsets, nodes, ids
        ``nodes[offsets[block] + piece]`` is a node. Nodes are in the order that ``dense_labels``
        gives them in the whole volume, so that ties in the agglomeration break the same way.
        ``ids`` are the user's id of each node.
    """
    ids, firsts, seams = [], [], []
    for block in range(len(grid)):
        progress("Joining superpixels across blocks", block, len(grid))
        arrays = load(block)
        ids.append(arrays["ids"])
        firsts.append(arrays["firsts"])
        for axis in (1, 2) if by_slice else (0, 1, 2):
            neighbour = grid.next_along(block, axis)
            if neighbour is not None:
                pairs = matching_pieces(arrays[f"high{axis}"], load(neighbour)[f"low{axis}"], exact)
                seams.append((block, neighbour, pairs))
    offsets = np.cumsum([0, *map(len, ids)])
    count = int(offsets[-1])
    if count > _MOST_PIECES:
        raise InputError(
            f"The volume has {count:,} superpixels and one graph holds {_MOST_PIECES:,}; "
            "use larger superpixels, or segment it region by region."
        )
    backgrounds = np.column_stack([offsets[:-1], np.zeros(len(grid), np.int64)])
    links = np.concatenate([backgrounds, *(pairs + offsets[[a, b]] for a, b, pairs in seams)])
    group = components(count, links)
    all_ids, all_firsts = np.concatenate(ids), np.concatenate(firsts)
    all_firsts[offsets[:-1]] = -1
    slices = [all_firsts // (grid.shape[1] * grid.shape[2])] if by_slice else []
    order = np.lexsort([all_firsts, all_ids, *slices])
    leaders = order[np.sort(np.unique(group[order], return_index=True)[1])]
    node_of_group = np.empty(len(leaders), np.uint32)
    node_of_group[group[leaders]] = np.arange(len(leaders))
    return offsets, node_of_group[group], all_ids[leaders]
