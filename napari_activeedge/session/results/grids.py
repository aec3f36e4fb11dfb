"""Reading one body's voxels for a coarser grid, without reading the rest of the volume."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ...pipeline import PreparedImage
from .measures import solid_labels, voxel_size


def bounds(prepared: PreparedImage, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first voxel of the box around some superpixels, and the voxel past its end."""
    boxes = prepared.graph.regions.boxes[nodes]
    return boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)


def grid_stride(
    prepared: PreparedImage, nodes: np.ndarray, most_in_body: int, most_in_box: int
) -> np.ndarray:
    """The voxels per cell, along each axis, of the finest grid that keeps to both limits."""
    sides, stride = voxel_size(prepared), np.ones(3, int)
    low, high = bounds(prepared, nodes)
    extent = high - low
    least = max(prepared.sizes[nodes].sum() / most_in_body, extent.prod(dtype=float) / most_in_box)
    while stride.prod() < least and (stride < extent).any():
        stride[np.where(stride < extent, stride * sides, np.inf).argmin()] += 1
    return stride


def body_masks(
    prepared: PreparedImage, nodes: np.ndarray, stride: np.ndarray, tile_shape: ArrayLike
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The first voxel and the mask of each tile that the body reaches. Tiles part no grid cell."""
    member = np.zeros(prepared.graph.n_nodes + 1, bool)
    member[nodes] = True
    low, high = np.split(prepared.graph.regions.boxes[nodes], 2, axis=1)
    tile = -(-np.asarray(tile_shape) // stride) * stride
    first, end = low.min(axis=0) // stride * stride, high.max(axis=0)
    spans = np.unique(np.hstack([low // tile, (high - 1) // tile + 1]), axis=0).tolist()
    for index in sorted({at for span in spans for at in product(*map(range, span[:3], span[3:]))}):
        start, stop = np.maximum(index * tile, first), np.minimum(index * tile + tile, end)
        labels = solid_labels(prepared, tuple(map(slice, start, stop)))
        yield start, member.take(labels, mode="clip")
