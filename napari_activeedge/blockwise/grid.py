"""Cutting a volume into blocks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..pixels.tiles import Box

Shape = tuple[int, ...]

_BLOCK_VOXELS, _CHUNK_VOXELS = 2**24, 2**20


@dataclass(frozen=True)
class Grid:
    """Blocks of ``block_shape`` that tile ``shape``, numbered in raster order.

    The last block along an axis may be thinner.
    """

    shape: Shape
    block_shape: Shape

    @property
    def counts(self) -> Shape:
        """Blocks along each axis."""
        return tuple(-(-n // b) for n, b in zip(self.shape, self.block_shape, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def core(self, block: int) -> Box:
        """The voxels that belong to ``block``."""
        z, rest = divmod(block, self.counts[1] * self.counts[2])
        position = (z, *divmod(rest, self.counts[2]))
        return tuple(
            slice(i * b, min((i + 1) * b, n))
            for i, b, n in zip(position, self.block_shape, self.shape, strict=True)
        )

    def covering(self, box: Box) -> Iterator[int]:
        """The blocks that hold a voxel of ``box``."""
        _, rows, columns = self.counts
        spans = (
            range(s.start // b, (s.stop - 1) // b + 1)
            for s, b in zip(box, self.block_shape, strict=True)
        )
        for z, y, x in itertools.product(*spans):
            yield (z * rows + y) * columns + x

    def next_along(self, block: int, axis: int) -> int | None:
        """The neighbour of ``block`` on the high side of ``axis``, if there is one."""
        if self.core(block)[axis].stop == self.shape[axis]:
            return None
        return block + math.prod(self.counts[axis + 1 :])

    @property
    def chunks(self) -> Shape:
        """A Zarr chunk shape under which no two blocks write to the same file."""
        chunks = list(self.block_shape)
        while math.prod(chunks) > _CHUNK_VOXELS:
            options = [
                (chunks[axis], axis, factor)
                for axis in range(3)
                for factor in (7, 5, 3, 2)
                if chunks[axis] % factor == 0 or self.counts[axis] == 1
            ]
            if not options:
                break
            _, axis, factor = max(options, key=lambda option: (option[0], -option[2]))
            chunks[axis] = -(-chunks[axis] // factor)
        return tuple(chunks)


def default_block_shape(shape: Shape, per_slice: bool) -> Shape:
    """Blocks of at most about `_BLOCK_VOXELS` that tile ``shape`` evenly.

    They are near cubes, which have the least halo, but slices that are filtered on their own
    need no halo along z and stay whole where they fit.
    """
    block = [0, 0, 0]
    order = sorted((1, 2) if per_slice else (0, 1, 2), key=lambda axis: shape[axis])
    room = float(_BLOCK_VOXELS)
    for done, axis in enumerate(order):
        block[axis] = _even(shape[axis], room ** (1 / (len(order) - done)))
        room /= block[axis]
    if per_slice:
        block[0] = _even(shape[0], room)
    return tuple(block)


def _even(length: int, longest: float) -> int:
    parts = -(-length // max(1, round(longest)))
    size = -(-length // parts)
    # A multiple of 8 can be cut into chunks.
    return size if parts == 1 or size < 64 else -(-size // 8) * 8
