"""Other people's networks, as bioimage.io packages: a map is predicted as it is read."""

import os
from functools import cached_property
from itertools import product
from math import prod
from threading import Lock
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import Volume, intensity_range, to_uint8
from ..io.lazy import ArrayView, LazyArray, intersect
from ..io.values.affinities import MeanChannel
from ..pixels.tiles import Box, box_shape, within
from .bioimageio_package import Tiling, open_package

_KEPT_BYTES = 2**29


def package_map(path: str, image: Volume, trusted: bool, device: str | None = None) -> Volume:
    """The probabilities that a package makes of an image, as a lazy uint8 volume."""
    data = PackageMap(os.path.abspath(os.path.expanduser(path)), image, trusted, device)
    axes = image.axes.rstrip("c") + "c"
    return Volume(data, axes, image.voxel_size, image.unit, offset=image.offset)


class PackageMap(LazyArray):
    """An array ([z,] y, x, c). Tiles lie on one grid, so every box agrees with the whole."""

    dtype = np.dtype(np.uint8)

    def __init__(self, path: str, image: Volume, trusted: bool, device: str | None) -> None:
        self._arguments = path, image, trusted, device
        self._image, self._package = image, open_package(path, trusted, device)
        if self._package.channels not in (image.channels, 1):
            fault = f"takes {self._package.channels} channels, but the image has {image.channels}"
            raise InputError(f"The package {path} {fault}. Choose another package.")
        self.flat = self._package.flat
        self.shape = (*image.grid[-image.ndim :], self._package.outputs)
        self._tiles: dict[tuple[int, ...], np.ndarray] = {}  # the oldest first
        self._statistics: dict[tuple[int, ...], dict[Any, Any]] = {}
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def read(self, box: Box) -> np.ndarray:
        region = (slice(0, 1), *box[:-1])[-3:]
        out = np.empty((*box_shape(region), self.shape[-1]), np.uint8)
        for tile in product(*map(Tiling.covering, self._package.axes, region, self._image.grid)):
            shared = intersect(tile, region)
            with self._lock:
                out[within(shared, region)] = self._tile(tile)[within(shared, tile)]
        return out[..., box[-1]].reshape(box_shape(box))

    def _tile(self, tile: Box) -> np.ndarray:
        corner = tuple(part.start for part in tile)
        if corner not in self._tiles:
            self._tiles[corner] = self._predict(tile)
            while len(self._tiles) > 1 + _KEPT_BYTES // prod(self._tiles[corner].shape):
                del self._tiles[next(iter(self._tiles))]
        return self._tiles[corner]

    def _predict(self, tile: Box) -> np.ndarray:
        image, package = self._image, self._package
        held, margins = [], []
        for part, axis, length in zip(tile, package.axes, image.grid, strict=True):
            start, stop = max(part.start - axis.halo, 0), min(part.stop + axis.halo, length)
            held.append(slice(start, stop))
            wanted = stop - start + 2 * axis.trim
            margins.append((axis.trim, axis.length(wanted) - wanted + axis.trim))
        values = np.pad(self._channels(image.read(tuple(held))), [*margins, (0, 0)], "symmetric")
        sections = np.pad(np.arange(held[0].start, held[0].stop), margins[0], mode="symmetric")
        statistics = self._statistics_for(tuple(sections.tolist()) if package.by_section else ())
        return package.run(values, statistics)[within(tile, tuple(held))]

    def _statistics_for(self, sections: tuple[int, ...]) -> dict[Any, Any]:
        """The statistics of each of these sections, or else of the whole image.

        With statistics of its own, each tile would be scaled differently.
        """
        if sections not in self._statistics:
            image, across = self._image, (slice(None), slice(None))
            parts = [image.crop((slice(z, z + 1), *across)) for z in sections] or [image]
            values = np.stack([self._channels(part.sample())[None] for part in parts])
            self._statistics = {sections: self._package.statistics(values)}
        return self._statistics[sections]

    def _channels(self, values: np.ndarray) -> np.ndarray:
        if values.shape[-1] != self._package.channels:
            values = values.mean(-1, keepdims=True)
        return values if self._range is None else to_uint8(values, self._range)

    @cached_property
    def _range(self) -> tuple[float, float] | None:
        """The values that become 0 and 255, if the package would otherwise wrap them around."""
        if not self._package.takes_bytes or self._image.dtype == np.uint8:
            return None
        ranges = [intensity_range(self._image, channel) for channel in range(self._image.channels)]
        return min(low for low, _ in ranges), max(high for _, high in ranges)


def is_package_map(volume: Volume) -> bool:
    """Whether reading a volume runs a network, so that it should be read only once."""
    return _package_map_of(volume) is not None


def axes_seen(volume: Volume) -> int:
    """The number of axes that a map was predicted along: 2 for a 2-D package on a stack."""
    made = _package_map_of(volume)
    return 2 if made is not None and made.flat else volume.ndim


def _package_map_of(volume: Volume) -> PackageMap | None:
    data = volume.data
    while isinstance(data, ArrayView | MeanChannel):
        data = data.base if isinstance(data, ArrayView) else data.data
    return data if isinstance(data, PackageMap) else None
