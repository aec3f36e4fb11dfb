"""A volume whose axes and voxel size are settled."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import floor, prod
from typing import Any

import numpy as np

from ..errors import InputError
from .lazy import ArrayView, Box, box_shape
from .memory import check_memory, shape_text
from .spec import parse_spec

_WHOLE_PLANE = 2048 * 2048  # Larger slices are sampled in windows.
_HELD_BYTES = 1 << 28
HASH_WHOLE = 1 << 30  # Voxels; larger volumes are told apart by a sample.


@dataclass(frozen=True, eq=False)
class Volume:
    """An array, perhaps lazy, in one of the orders yx, zyx, yxc and zyxc.

    ``source`` is None for an array in memory; otherwise `open_volume` opens the same voxels from
    it, region and axes included. ``notes`` are sentences that the user should see.
    """

    data: Any
    axes: str
    voxel_size: tuple[float, ...] | None = None
    unit: str | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    stored_order: str = "zyx"  #: The order of the spatial axes in the file.
    #: Where the first voxel lies, in voxels (z, y, x) from the world's zero; None if nothing says.
    #: An offset in voxels stays right when the user overrules the voxel size.
    offset: tuple[float, ...] | None = None
    file: str | None = None  #: The name it was opened by, which is kept if ``source`` is cleared.
    is_labels: bool = False  #: Whether its file says that it holds labels.
    states_origin: bool = False  #: Whether the offset is its file's, and not only a region's.

    @property
    def origin(self) -> tuple[float, ...] | None:
        """Where the first voxel lies, in the unit of the voxel size; None if nothing says."""
        if self.offset is None:
            return None
        pairs = zip(self.offset[-self.ndim :], self.voxel_size or (1.0,) * self.ndim, strict=True)
        return tuple(float(f"{start * size:.12g}") for start, size in pairs)

    @property
    def corner(self) -> tuple[int, ...]:
        """The offset in whole voxels, which is what tables add to a position."""
        return tuple(floor(start + 0.5) for start in self.offset or (0, 0, 0))

    def overlay(self, labels: Any) -> "Volume":
        """A volume of labels with this volume's grid, voxel size and origin."""
        space = self.axes.rstrip("c")
        return Volume(labels, space, self.voxel_size, self.unit, offset=self.offset, is_labels=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.data.shape))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.data.dtype)

    @property
    def ndim(self) -> int:
        """The number of spatial axes: 2 or 3."""
        return 3 if "z" in self.axes else 2

    @property
    def grid(self) -> tuple[int, int, int]:
        """The lengths (z, y, x); z is 1 for a 2-D image."""
        lengths = dict(zip(self.axes, self.shape, strict=True))
        return lengths.get("z", 1), lengths["y"], lengths["x"]

    @property
    def channels(self) -> int:
        return self.shape[-1] if "c" in self.axes else 1

    @property
    def name(self) -> str:
        """The name of the volume in messages."""
        return self.source or "The array"

    def read(self, box: Box | None = None) -> np.ndarray:
        """The voxels of a (z, y, x) box as (z, y, x, c). It may be a view: do not write to it."""
        box = self._bound(box)
        shape = box_shape(box)
        if not isinstance(self.data, np.ndarray) and prod(shape) > 1 << 20:
            check_memory(shape, 2 * self.channels * self.dtype.itemsize, self.name)
        return np.asarray(self.data[box[-self.ndim :]]).reshape(*shape, self.channels)

    def load(self) -> "Volume":
        """A copy of the volume in memory, for a caller that will read it more than once."""
        return replace(self, data=self.read().reshape(self.shape))

    def load_if_small(self) -> "Volume":
        """`load`, unless the volume is so large that it is better read again from its file."""
        return self.load() if prod(self.shape) * self.dtype.itemsize <= _HELD_BYTES else self

    def crop(self, box: Box) -> "Volume":
        """The (z, y, x) box as a volume of its own, without reading it."""
        box = self._bound(box)
        if not all(box_shape(box)):
            raise InputError(f"The region lies outside the volume ({shape_text(self.grid)}).")
        key = (*box[-self.ndim :], slice(0, self.channels))[: len(self.axes)]
        if isinstance(self.data, np.ndarray):
            data: Any = self.data[key]
        else:
            data = ArrayView(self.data, key, list(range(len(key))))
        starts = zip(self.offset or (0.0, 0.0, 0.0), box, strict=True)
        moved = replace(self, data=data, offset=tuple(old + part.start for old, part in starts))
        if self.source is None:
            return moved
        spec = parse_spec(self.source)
        region = dict(spec.region)
        for axis, part in zip(self.axes.rstrip("c"), key, strict=False):
            start = region[axis].start if axis in region else 0
            region[axis] = slice(start + part.start, start + part.stop)
        return replace(moved, source=str(replace(spec, region=region)))

    def slabs(self, voxels: int = 1 << 24) -> Iterator[np.ndarray]:
        """The whole volume in order, as (z, y, x, c) pieces of whole slices."""
        depth, height, width = self.grid
        step = max(1, voxels // (height * width))
        for z in range(0, depth, step):
            yield self.read((slice(z, z + step), slice(None), slice(None)))

    def sample(self, planes: int = 8) -> np.ndarray:
        """Up to about a million voxels as (voxels, c), at places that depend only on the grid."""
        depth, height, width = self.grid
        if depth * height * width <= 1 << 20:
            return self.read().reshape(-1, self.channels)
        size = (height, width) if height * width <= _WHOLE_PLANE else (256, 256)
        corners = list(
            product(_spread(depth, 1, planes), *map(_spread, (height, width), size, (3, 3)))
        )
        parts = []
        for z, y, x in corners:
            window = self.read((slice(z, z + 1), slice(y, y + size[0]), slice(x, x + size[1])))
            window = window.reshape(-1, self.channels)
            parts.append(window[:: (len(window) * len(corners) >> 20) | 1].copy())
        return np.concatenate(parts)

    def _bound(self, box: Box | None) -> Box:
        spans = [range(n)[s] for n, s in zip(self.grid, box or (slice(None),) * 3, strict=True)]
        if any(span.step != 1 for span in spans):
            raise InputError("A region cannot have a step.")
        return tuple(slice(span.start, span.start + len(span)) for span in spans)


def _spread(length: int, size: int, count: int) -> list[int]:
    """Starts of up to ``count`` windows that are spread evenly over ``range(length)``."""
    centres = (length * (2 * i + 1) // (2 * count) for i in range(count))
    return sorted({max(0, min(centre - size // 2, length - size)) for centre in centres})


def fingerprint(volume: Volume) -> str:
    """A digest of the voxels, whatever file holds them; of a sample, above a gigavoxel."""
    digest = hashlib.sha256(f"{volume.grid} {volume.channels} {volume.dtype.name}".encode())
    for part in volume.slabs() if prod(volume.grid) <= HASH_WHOLE else [volume.sample(32)]:
        digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
