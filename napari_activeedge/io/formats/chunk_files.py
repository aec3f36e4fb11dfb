"""The files that hold a store's chunks. Libraries silently read a missing file as zeros."""

import bz2
import gzip
import lzma
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import imagecodecs

from ..lazy import Box, intersect

#: CloudVolume compresses the chunks that it writes to a disk, and adds one of these to their names.
PACKINGS: dict[str, Callable[[bytes], Any]] = {
    ".gz": gzip.decompress,
    ".br": imagecodecs.brotli_decode,
    ".zstd": imagecodecs.zstd_decode,
    ".xz": lzma.decompress,
    ".bz2": bz2.decompress,
}


@dataclass(frozen=True)
class ChunkFiles:
    """How an array is divided among files, and what they are called. All shapes have x last."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    prefix: str = ""
    separator: str = "/"
    x_first: bool = False
    #: For precomputed, whose names give ranges of voxels: the first voxel (z, y, x).
    corner: tuple[int, ...] | None = None
    #: True for sharded precomputed, whose chunks have no files of their own.
    hashed: bool = False

    @classmethod
    def of_zarr(cls, metadata: dict[str, Any]) -> "ChunkFiles":
        """Read ``.zarray`` or ``zarr.json``. The file of a sharded array is a whole shard."""
        shape = tuple(metadata["shape"])
        if "chunks" in metadata:
            separator = metadata.get("dimension_separator") or "."
            return cls(shape, tuple(metadata["chunks"]), "", separator)
        sides = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        naming = metadata["chunk_key_encoding"]
        as_in_2 = naming["name"] == "v2"
        separator = naming.get("configuration", {}).get("separator", "." if as_in_2 else "/")
        return cls(shape, sides, "" if as_in_2 else f"c{separator}", separator)

    @classmethod
    def of_n5(cls, metadata: dict[str, Any]) -> "ChunkFiles":
        shape, sides = (tuple(metadata[key][::-1]) for key in ("dimensions", "blockSize"))
        return cls(shape, sides, x_first=True)

    @classmethod
    def of_precomputed(cls, info: dict[str, Any], index: int) -> "ChunkFiles":
        scale, channels = info["scales"][index], info["num_channels"]
        shape, sides = ((channels, *xyz[::-1]) for xyz in (scale["size"], scale["chunk_sizes"][0]))
        corner = tuple(scale.get("voxel_offset", (0, 0, 0))[::-1])
        return cls(
            shape, sides, f"{scale['key']}/", "_", True, corner, hashed=bool(scale.get("sharding"))
        )

    def count(self, box: Box) -> int:
        """How many chunks hold a part of a box."""
        return math.prod(map(len, self._places(box)))

    def chunk(self, number: int, box: Box) -> tuple[str, Box]:
        """The name of one of those chunks, by its number, and its part of the box."""
        place: list[int] = []
        for indices in reversed(self._places(box)):
            number, index = divmod(number, len(indices))
            place.insert(0, indices[index])
        axes = zip(place, self.sides, self.shape, strict=True)
        spans = tuple(slice(i * side, min((i + 1) * side, length)) for i, side, length in axes)
        words = list(map(str, place))
        if self.corner is not None:
            pairs = zip(spans[1:], self.corner, strict=True)
            words = [f"{span.start + first}-{span.stop + first}" for span, first in pairs]
        name = self.prefix + self.separator.join(words[::-1] if self.x_first else words)
        return name, intersect(spans, box)

    def _places(self, box: Box) -> list[range]:
        pairs = zip(box, self.sides, strict=True)
        return [range(part.start // side, (part.stop - 1) // side + 1) for part, side in pairs]
