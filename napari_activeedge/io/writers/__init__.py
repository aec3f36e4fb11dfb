"""One module for each output format. Each library is imported only when it is needed."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..lazy import Box
from ..volume import Volume

#: The mark in every volume that we write. Only a file with it is replaced without ``overwrite``.
WRITER = "napari-activeedge"
_COARSEST = 128  # A pyramid ends with the first scale whose sides are no longer.


def boxes(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Box]:
    """The boxes of at most ``steps`` that tile ``shape``."""
    spans = (
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, steps, strict=True)
    )
    return itertools.product(*spans)


def pieces(volume: Volume) -> Iterator[tuple[Box, np.ndarray]]:
    """The volume in pieces that hold whole chunks, each with its box along the spatial axes."""
    for box in boxes(volume.grid, (64, 512, 1024)):
        yield box[-volume.ndim :], np.asarray(volume.data[box[-volume.ndim :]])


def pyramid(volume: Volume) -> list[np.ndarray]:
    """The downsampling factors of each scale. Only labels get more than one scale."""
    sizes, lengths = np.array(volume.voxel_size or [1.0] * volume.ndim), volume.grid[-volume.ndim :]
    steps = [np.ones(volume.ndim, int)]
    while volume.is_labels and (long := lengths / steps[-1] > _COARSEST).any():
        # Thick sections are halved only once the pixels have grown as large.
        coarse = sizes * steps[-1]
        steps.append(steps[-1] * np.where(coarse < 1.5 * coarse[long].min(), 2, 1))
    return steps
