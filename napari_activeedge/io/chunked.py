"""Volumes kept at several scales as small compressed chunks, with one file for each block.

A file starts with a table of the offset, length and CRC-32 of its chunks, as little-endian uint64.
Each chunk is a Zstandard frame. Workers write their blocks without sharing a file, and a view reads
only the chunks that it shows. Zarr would take a lost chunk for zeros.
"""

import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
#: The decoded chunks that are kept of each volume. A larger read than a quarter passes them by.
_CACHE_BYTES = 1 << 28


class _Span(NamedTuple):
    """A chunk along one axis."""

    start: int
    stop: int
    block: int
    within: int


@dataclass(frozen=True)
class Layout:
    """How a volume (z, y, x[, c]) is divided. ``steps`` are the voxels to one of each scale."""

    shape: Shape
    dtype: str
    block_shape: Shape
    chunk_shape: Shape
    steps: tuple[Shape, ...] = ((1, 1, 1),)

    @classmethod
    def of(
        cls, shape: Shape, dtype: str, block_shape: Shape, flat: bool, pyramid: bool = True
    ) -> "Layout":
        """``flat`` volumes are looked at section by section, and keep each at every scale."""
        steps = [(1, 1, 1)]
        while pyramid and max(np.divide(shape[:3], steps[-1])[int(flat) :]) > _COARSEST:
            long = np.divide(shape[:3], steps[-1]) > [np.inf if flat else _COARSEST / 2, 1, 1]
            steps.append(tuple(np.multiply(steps[-1], 1 + long).tolist()))
        chunks = (1, 192, 192) if shape[0] == 1 else (4, 96, 96) if flat else (32, 32, 32)
        return cls(tuple(shape), dtype, tuple(block_shape), chunks, tuple(steps))

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Layout":
        shape, blocks, chunks, *steps = (
            tuple(map(int, sides))
            for sides in (
                *(values[k] for k in ("shape", "block_shape", "chunk_shape")),
                *values["steps"],
            )
        )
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
    """Reads what `write_block` wrote, on any thread. ``folder`` may be changed to a copy.

    With the ``seals`` that the blocks returned, no changed byte goes unnoticed.
    """

    def __init__(self, folder: Path, layout: Layout, seals: np.ndarray | None = None) -> None:
        self.folder, self.layout, self._seals = folder, layout, seals
        self._cache: OrderedDict[tuple, np.ndarray] = OrderedDict()
        self._held, self._lock = 0, threading.RLock()

    def check(self) -> None:
        """Make sure that every file is there, at its size. None is read."""
        for block, (size, _) in enumerate(() if self._seals is None else self._seals):
            if not (path := self.folder / str(block)).is_file() or path.stat().st_size != size:
                raise changed_store(path)

    def chunk(self, level: int, spans: tuple[_Span, ...], keep: bool) -> np.ndarray:
        key = level, spans[0].start, spans[1].start, spans[2].start
        if (values := self._recall(key)) is None:
            layout = self.layout
            _, rows, columns = layout.counts
            block = (spans[0].block * rows + spans[1].block) * columns + spans[2].block
            entry = self._table(block)[level, spans[0].within, spans[1].within, spans[2].within]
            offset, length, checksum = entry.tolist()
            data = _CODEC.decode(self._read(block, offset, length, checksum))
            shape = *(span.stop - span.start for span in spans), *layout.shape[3:]
            values = np.frombuffer(data, layout.dtype).reshape(shape)
            if keep:
                self._keep(key, values)
        return values

    def _table(self, block: int) -> np.ndarray:
        if (table := self._recall((block,))) is None:
            shape = self.layout.table_shape
            seal = None if self._seals is None else int(self._seals[block, 1])
            table = np.frombuffer(self._read(block, 0, 8 * prod(shape), seal), "<u8").reshape(shape)
            self._keep((block,), table)
        return table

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

    def _recall(self, key: tuple) -> np.ndarray | None:
        with self._lock:
            if (values := self._cache.get(key)) is not None:
                self._cache.move_to_end(key)
            return values

    def _keep(self, key: tuple, values: np.ndarray) -> None:
        with self._lock:
            if self._cache.setdefault(key, values) is values:
                self._held += values.nbytes
            while self._held > _CACHE_BYTES:
                self._held -= self._cache.popitem(last=False)[1].nbytes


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
        """All of the volume's, the finest first."""
        return [Scale(self.volume, level) for level in range(len(self.volume.layout.steps))]

    def read(self, box: Box) -> np.ndarray:
        out = np.empty(box_shape(box[:3]) + self.shape[3:], self.dtype)
        pieces = [list(self._pieces(axis, part)) for axis, part in enumerate(box[:3])]
        size = prod(self.volume.layout.chunk_shape + self.shape[3:]) * self.dtype.itemsize
        keep = out.nbytes < _CACHE_BYTES / 4 and prod(map(len, pieces)) * size <= _CACHE_BYTES
        for parts in product(*pieces):
            spans, source, target = zip(*parts, strict=True)
            out[target] = self.volume.chunk(self._level, spans, keep)[source]
        return out[:, :, :, *box[3:]]

    def __getitem__(self, key: Any) -> np.ndarray:
        """Also takes three arrays of positions."""
        if not (isinstance(key, tuple) and any(isinstance(part, np.ndarray) for part in key)):
            return super().__getitem__(key)
        points = np.stack(np.broadcast_arrays(*key), axis=-1)
        return self.at(points.reshape(-1, 3)).reshape(points.shape[:-1])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The values at positions ``[k, 3]``."""
        places = [
            np.searchsorted(s, p, "right") - 1 for s, p in zip(self._starts, points.T, strict=True)
        ]
        keys = np.ravel_multi_index(places, list(map(len, self._starts)))
        order, out = np.argsort(keys), np.empty(len(points), self.dtype)
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            spans = tuple(self._spans[axis][places[axis][rows[0]]] for axis in range(3))
            inner = points[rows] - [span.start for span in spans]
            out[rows] = self.volume.chunk(self._level, spans, True)[tuple(inner.T)]
        return out

    def _pieces(self, axis: int, part: slice) -> Iterator[tuple[_Span, slice, slice]]:
        first, last = np.searchsorted(self._starts[axis], [part.start, part.stop - 1], "right")
        for span in self._spans[axis][first - 1 : last]:
            low, high = max(span.start, part.start), min(span.stop, part.stop)
            source = slice(low - span.start, high - span.start)
            yield span, source, slice(low - part.start, high - part.start)


def scales_of(volume: Any) -> list[Any]:
    """A volume at each of its scales; one in memory has only itself."""
    return getattr(volume, "scales", [volume])
