"""Other people's networks, as bioimage.io packages: their map is a volume, made as it is read."""

import os
from collections import OrderedDict
from itertools import product
from math import prod
from threading import Lock
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import Volume
from ..io.lazy import ArrayView
from ..io.values.affinities import MeanChannel
from ..pixels.tiles import Box, clip, extent, within
from .bioimageio_package import open_package

_KEPT_BYTES = 2**29


def package_map(path: str, image: Volume, trusted: bool) -> Volume:
    """The probabilities that a package makes of an image, as a lazy uint8 volume."""
    data = PackageMap(os.path.abspath(os.path.expanduser(path)), image, trusted)
    return Volume(
        data, image.axes.rstrip("c") + "c", image.voxel_size, image.unit, offset=image.offset
    )


class PackageMap:
    """An array ([z,] y, x, c). Tiles lie on one grid, so every box agrees with the whole."""

    dtype = np.dtype(np.uint8)

    def __init__(self, path: str, image: Volume, trusted: bool) -> None:
        self._arguments = path, image, trusted
        self._image, self._package = image, open_package(path, trusted)
        if self._package.channels not in (image.channels, 1):
            raise InputError(
                f"The package {path} takes {self._package.channels} channels, but the image has "
                f"{image.channels}. Choose another package."
            )
        self.shape = (*image.grid[-image.ndim :], self._package.outputs)
        self._tiles: OrderedDict[tuple[int, ...], np.ndarray] = OrderedDict()
        self._pipelines: dict[int, Any] = {}
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key = (*key, *[slice(None)] * len(self.shape))[: len(self.shape)]
        box, axes = clip((slice(None), *key[:-1])[-3:], self._image.grid), self._package.axes
        out = np.empty((*extent(box), self.shape[-1]), np.uint8)
        spans = (
            range(p.start // a.step, -(-p.stop // a.step)) for p, a in zip(box, axes, strict=True)
        )
        for index in product(*spans):
            tile = clip(
                [slice(i * a.step, (i + 1) * a.step) for i, a in zip(index, axes, strict=True)],
                self._image.grid,
            )
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(tile, box, strict=True)
            )
            with self._lock:
                out[within(shared, box)] = self._tile(index, tile)[within(shared, tile)]
        return out.reshape(out.shape[-len(self.shape) :])[..., key[-1]]

    def _tile(self, index: tuple[int, ...], tile: Box) -> np.ndarray:
        if index not in self._tiles:
            self._tiles[index] = self._predict(tile)
            while len(self._tiles) > 1 + _KEPT_BYTES // prod(self._tiles[index].shape):
                self._tiles.popitem(last=False)
        return self._tiles[index]

    def _predict(self, tile: Box) -> np.ndarray:
        image, package = self._image, self._package
        held, margins = [], []
        for part, axis, length in zip(tile, package.axes, image.grid, strict=True):
            start, stop = max(part.start - axis.halo, 0), min(part.stop + axis.halo, length)
            held.append(slice(start, stop))
            wanted = stop - start + 2 * axis.trim
            margins.append((axis.trim, axis.length(wanted) - wanted + axis.trim))
        values = np.pad(
            self._channels(image.read(tuple(held))), [*margins, (0, 0)], mode="symmetric"
        )
        # With statistics of its own, each tile would be scaled differently.
        unit = tile[0].start if package.flat else 0
        if unit not in self._pipelines:
            seen = image.crop((tile[0], slice(None), slice(None))) if package.flat else image
            self._pipelines = {unit: package.pipeline(self._channels(seen.sample())[None, None])}
        return package.run(self._pipelines[unit], values)[within(tile, tuple(held))]

    def _channels(self, values: np.ndarray) -> np.ndarray:
        return (
            values if values.shape[-1] == self._package.channels else values.mean(-1, keepdims=True)
        )


def is_package_map(volume: Volume) -> bool:
    """Whether reading a volume runs a network, so that it should be read only once."""
    data = volume.data
    while isinstance(data, ArrayView | MeanChannel):
        data = data.base if isinstance(data, ArrayView) else data.data
    return isinstance(data, PackageMap)
