"""The tiles in which a large section is examined, and masks that are stored packed by tile."""

import zlib
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

import numpy as np

from ..io.lazy import intersect
from ..pixels.tiles import Box, box_shape, whole, within
from .levels import patch_side

TILE_PATCHES = 8  #: the side of a tile, in patches

Place = tuple[int, ...]
#: The packed pixels of each (z, row, column) of tiles that has some.
PackedMask = Mapping[Place, bytes]


def tiles_of(area: Box, wanted: Box) -> Iterator[tuple[Place, Box]]:
    """The place and the (y, x) box of each tile of ``area`` that overlaps ``wanted``."""
    cuts = []
    for span, part in zip(area, wanted, strict=True):
        side = TILE_PATCHES * patch_side(span.stop - span.start)
        indices = range((part.start - span.start) // side, (part.stop - span.start - 1) // side + 1)
        starts = {i: span.start + i * side for i in indices}
        cuts.append([(i, slice(at, min(at + side, span.stop))) for i, at in starts.items()])
    for (row, rows), (column, columns) in product(*cuts):
        yield (row, column), (rows, columns)


def pack(tile: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(tile).tobytes(), 1)


def unpack(mask: PackedMask, shape: tuple[int, ...], box: Box) -> np.ndarray | None:
    """A box of the mask of a volume of ``shape``; None if none of its tiles has any pixels."""
    found = None
    for place, tile in tiles_of(whole(shape)[1:], box[1:]) if mask else ():
        shared = intersect(tile, box[1:])
        for z in range(box[0].start, box[0].stop):
            if (packed := mask.get((z, *place))) is not None:
                found = np.zeros(box_shape(box), bool) if found is None else found
                bits = np.frombuffer(zlib.decompress(packed), np.uint8)
                plane = np.unpackbits(bits, count=prod(box_shape(tile))).reshape(box_shape(tile))
                found[z - box[0].start][within(shared, box[1:])] = plane[within(shared, tile)]
    return found


def to_arrays(mask: PackedMask, name: str) -> dict[str, np.ndarray]:
    return {
        name: np.frombuffer(b"".join(mask.values()), np.uint8),
        f"{name}_tiles": np.array(list(mask), np.int64).reshape(-1, 3),
        f"{name}_ends": np.cumsum([0, *map(len, mask.values())]),
    }


def from_arrays(arrays: Mapping[str, np.ndarray], name: str) -> PackedMask:
    parts = np.split(arrays[name], arrays[f"{name}_ends"][1:])
    tiles = map(tuple, arrays[f"{name}_tiles"].tolist())
    return {tile: part.tobytes() for tile, part in zip(tiles, parts, strict=False)}
