"""Volumes kept at several scales as small compressed chunks, with one file for each block.

A file starts with a table of the offset, length and CRC-32 of its chunks, as little-endian uint64.
Each chunk is a Zstandard frame. Workers write their blocks without sharing a file, and a view reads
only the chunks that it shows. Zarr is not used, as it reads a lost chunk as zeros.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd

from ..errors import ProjectError
from .disk.atomic import atomic_path
from .lazy import Box, LazyArray, box_shape

Shape = tuple[int, ...]

_CODEC = Zstd(level=1)
_COARSEST = 128  # A pyramid ends with the first scale whose sides are no longer.
#: The size of each volume's cache of decoded chunks. A read of over a quarter of this bypasses it.
_CACHE_BYTES = 1 << 28
_CACHED_TABLES = 512


class _Span(NamedTuple):
    """A chunk along one axis."""

    start: int
    stop: int
    block: int
    within: int


@dataclass(frozen=True)
class Layout:
    """How a volume (z, y, x[, c]) is divided. ``steps`` are each scale's downsampling."""

    shape: Shape
    dtype: str
    block_shape: Shape
    chunk_shape: Shape
    steps: tuple[Shape, ...] = ((1, 1, 1),)

    @classmethod
    def of(
        cls, shape: Shape, dtype: str, block_shape: Shape, flat: bool, pyramid: bool = True
    ) -> "Layout":
        """A ``flat`` volume is viewed section by section, so it is never downsampled along z."""
        steps = [(1, 1, 1)]
        while pyramid and max(np.divide(shape[:3], steps[-1])[int(flat) :]) > _COARSEST:
            long = np.divide(shape[:3], steps[-1]) > [np.inf if flat else _COARSEST / 2, 1, 1]
            steps.append(tuple(np.multiply(steps[-1], 1 + long).tolist()))
        chunks = (1, 192, 192) if shape[0] == 1 else (4, 96, 96) if flat else (32, 32, 32)
        return cls(tuple(shape), dtype, tuple(block_shape), chunks, tuple(steps))

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Layout":
        lists = [values["shape"], values["block_shape"], values["chunk_shape"], *values["steps"]]
        shape, blocks, chunks, *steps = (tuple(map(int, sides)) for sides in lists)
        return cls(shape, str(values["dtype"]), blocks, chunks, tuple(steps))

    @cached_property
    def counts(self) -> Shape:
        """Blocks along each axis."""
        return tuple(-(-n // side) for n, side in zip(self.shape, self.block_shape, strict=False))

    @cached_property
    def table_shape(self) -> Shape:
        sides = zip(self.block_shape, self.chunk_shape, strict=True)
        return len(self.steps), *(-(-block // chunk) for block, chunk in sides), 3

    def spans(self, level: int, axis: int, blocks: Sequence[int]) -> list[_Span]:
        step, side, chunk = self.steps[level][axis], self.block_shape[axis], self.chunk_shape[axis]
        found = []
        for block in blocks:
            low, high = (-(-min(b * side, self.shape[axis]) // step) for b in (block, block + 1))
            starts = enumerate(range(low, high, chunk))
            found += [_Span(at, min(at + chunk, high), block, i) for i, at in starts]
        return found


def write_block(folder: Path, layout: Layout, block: int, values: np.ndarray) -> np.ndarray:
    """Write a block's file, whole or not at all. Return its size and the CRC-32 of its table."""
    place = [int(index) for index in np.unravel_index(block, layout.counts)]
    table, chunks = np.zeros(layout.table_shape, "<u8"), []
    corner, size = np.multiply(place, layout.block_shape).tolist(), table.nbytes
    for level, steps in enumerate(layout.steps):
        for spans in product(*(layout.spans(level, axis, [place[axis]]) for axis in range(3))):
            picked = tuple(
                slice(span.start * step - first, span.stop * step - first, step)
                for span, step, first in zip(spans, steps, corner, strict=True)
            )
            data = _CODEC.encode(np.ascontiguousarray(values[picked], layout.dtype).view(np.uint8))
            table[level, *(span.within for span in spans)] = size, len(data), zlib.crc32(data)
            size += len(data)
            chunks.append(data)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / str(block)) as temporary, temporary.open("wb") as file:
        file.writelines([table.tobytes(), *chunks])
    return np.array([size, zlib.crc32(table.tobytes())], np.int64)


def changed_store(path: Path) -> ProjectError:
    return ProjectError(
        f"{path} is missing or has changed. It belongs to the project's store of superpixels, "
        "which must stay beside the project, whole. Put it back, or restore it from a backup."
    )


class ChunkedVolume:
    """A thread-safe reader of what `write_block` wrote. ``folder`` may be changed to a copy.

    Given the ``seals`` that `write_block` returned, it notices any changed byte.
    """

    def __init__(self, folder: Path, layout: Layout, seals: np.ndarray | None = None) -> None:
        self.folder, self.layout, self._seals = folder, layout, seals
        size = prod(layout.chunk_shape + layout.shape[3:]) * np.dtype(layout.dtype).itemsize
        self.capacity = _CACHE_BYTES // size  #: chunks
        self.cached_chunk = lru_cache(self.capacity)(self.chunk)
        self._table = lru_cache(_CACHED_TABLES)(self._read_table)

    def check(self) -> None:
        """Make sure that every file is there, at its size. None is read."""
        for block, (size, _) in enumerate(() if self._seals is None else self._seals):
            if not (path := self.folder / str(block)).is_file() or path.stat().st_size != size:
                raise changed_store(path)

    def chunk(self, level: int, spans: tuple[_Span, ...]) -> np.ndarray:
        (z, y, x), (_, rows, columns) = spans, self.layout.counts
        block = (z.block * rows + y.block) * columns + x.block
        offset, length, checksum = self._table(block)[level, z.within, y.within, x.within].tolist()
        data = _CODEC.decode(self._read(block, offset, length, checksum))
        shape = *(span.stop - span.start for span in spans), *self.layout.shape[3:]
        return np.frombuffer(data, self.layout.dtype).reshape(shape)

    def _read_table(self, block: int) -> np.ndarray:
        shape = self.layout.table_shape
        seal = None if self._seals is None else int(self._seals[block, 1])
        return np.frombuffer(self._read(block, 0, 8 * prod(shape), seal), "<u8").reshape(shape)

    def _read(self, block: int, offset: int, length: int, checksum: int | None) -> bytes:
        path = f"{self.folder}/{block}"
        try:
            with open(path, "rb", buffering=0) as file:
                file.seek(offset)
                data = file.read(length)
        except OSError as error:
            raise changed_store(Path(path)) from error
        if len(data) != length or checksum not in (None, zlib.crc32(data)):
            raise changed_store(Path(path))
        return data


class Scale(LazyArray):
    """One scale of a `ChunkedVolume`: every ``step``-th voxel, from the first."""

    def __init__(self, volume: ChunkedVolume, level: int = 0) -> None:
        layout = volume.layout
        self.volume, self._level, self.step = volume, level, layout.steps[level]
        self._spans = [layout.spans(level, a, range(layout.counts[a])) for a in range(3)]
        self._starts = [np.array([span.start for span in spans]) for spans in self._spans]
        self.shape = *(spans[-1].stop for spans in self._spans), *layout.shape[3:]
        self.dtype = np.dtype(layout.dtype)

    @cached_property
    def scales(self) -> list["Scale"]:
        """All scales of the volume, the finest first."""
        return [Scale(self.volume, level) for level in range(len(self.volume.layout.steps))]

    def read(self, box: Box) -> np.ndarray:
        out = np.empty(box_shape(box[:3]) + self.shape[3:], self.dtype)
        pieces = [list(self._pieces(axis, part)) for axis, part in enumerate(box[:3])]
        keep = out.nbytes < _CACHE_BYTES / 4 and prod(map(len, pieces)) <= self.volume.capacity
        chunk = self.volume.cached_chunk if keep else self.volume.chunk
        for parts in product(*pieces):
            spans, source, target = zip(*parts, strict=True)
            out[target] = chunk(self._level, spans)[source]
        return out[:, :, :, *box[3:]]

    def __getitem__(self, key: Any) -> np.ndarray:
        """Index as a `LazyArray`, or with three arrays of positions."""
        if not (isinstance(key, tuple) and any(isinstance(part, np.ndarray) for part in key)):
            return super().__getitem__(key)
        points = np.stack(np.broadcast_arrays(*key), axis=-1)
        return self.at(points.reshape(-1, 3)).reshape(points.shape[:-1])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The values at positions ``[k, 3]``."""
        places = [np.searchsorted(self._starts[a], points[:, a], "right") - 1 for a in range(3)]
        keys = np.ravel_multi_index(places, list(map(len, self._starts)))
        order, out = np.argsort(keys), np.empty(len(points), self.dtype)
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            spans = tuple(self._spans[axis][places[axis][rows[0]]] for axis in range(3))
            inner = points[rows] - [span.start for span in spans]
            out[rows] = self.volume.cached_chunk(self._level, spans)[tuple(inner.T)]
        return out

    def _pieces(self, axis: int, part: slice) -> Iterator[tuple[_Span, slice, slice]]:
        first, last = np.searchsorted(self._starts[axis], [part.start, part.stop - 1], "right")
        for span in self._spans[axis][first - 1 : last]:
            low, high = max(span.start, part.start), min(span.stop, part.stop)
            source = slice(low - span.start, high - span.start)
            yield span, source, slice(low - part.start, high - part.start)


def scales_of(volume: Any) -> list[Any]:
    """A volume at each of its scales; an array in memory has only one."""
    return getattr(volume, "scales", [volume])
