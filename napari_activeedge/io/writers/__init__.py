"""One module to a format that is written. Each library is imported only when it is needed."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..lazy import Box
from ..volume import Volume


def boxes(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Box]:
    """The boxes of at most ``steps`` that tile ``shape``."""
    spans = (
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, steps, strict=True)
    )
    return itertools.product(*spans)


def pieces(volume: Volume) -> Iterator[tuple[Box, np.ndarray]]:
    """The volume in bars that hold whole chunks, each with its place along the spatial axes."""
    for box in boxes(volume.grid, (64, 512, 1024)):
        yield box[-volume.ndim :], np.asarray(volume.data[box[-volume.ndim :]])
