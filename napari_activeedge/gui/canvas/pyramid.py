"""The volumes of a project in blocks, as the data of multiscale layers."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike, NDArray

Key = tuple[int | slice, ...]


class Deferred:
    """An array whose crops stay lazy, because napari crops a scale before it picks the slice."""

    def __init__(
        self, read: Callable[[Key], NDArray], spans: tuple[range, ...], dtype: Any
    ) -> None:
        self._read, self._spans, self.dtype = read, spans, np.dtype(dtype)
        self.shape, self.ndim = tuple(map(len, spans)), len(spans)
        self.size = prod(self.shape)

    @classmethod
    def of(cls, array: Any) -> "Deferred":
        return cls(array.__getitem__, tuple(map(range, array.shape)), array.dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = [part for part in (key if isinstance(key, tuple) else (key,)) if part is not ...]
        parts += [slice(None)] * (self.ndim - len(parts))
        spans = tuple(span[part] for span, part in zip(self._spans, parts, strict=True))
        if all(isinstance(span, range) for span in spans):
            return Deferred(self._read, spans, self.dtype)
        return self._read(_key(spans))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self._read(_key(self._spans)), dtype)


def _key(spans: tuple) -> Key:
    return tuple(slice(s.start, s.stop, s.step) if isinstance(s, range) else s for s in spans)


def aim(layer: Layer, low: NDArray, high: NDArray, shown: list[int]) -> None:
    """Have a multiscale layer hold this box of its finest scale when it is next sliced.

    napari follows the camera only after it has drawn a frame, which would show the old place.
    """
    corners = np.zeros((2, layer.ndim), int)
    corners[:, shown] = np.clip([low, high], 0, layer.level_shapes[0] - 1)[:, shown]
    layer.corner_pixels = corners
    layer.data_level = 0
