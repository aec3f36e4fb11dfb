"""Bringing images and probabilities of any type and range to 8 bits."""

from collections.abc import Callable
from math import prod

import numpy as np

from ..._work import map_threads, spans
from ...errors import InputError
from ..volume import Volume

_TAIL = 0.001  # The share of voxels that may be clipped at each end.
# Values from 8 bits fall on a half or at least 1/510 from one. Rounding a little off the half
# keeps the error of a float32 copy from changing the result.
_HALF = 0.5 + 1 / 1024


def intensity_range(volume: Volume, channel: int = 0) -> tuple[float, float]:
    """The values that `to_uint8` should take to 0 and 255, from a bounded sample.

    The limits are order statistics, so they follow any change of gain and offset, and hot pixels
    do not move them.
    """
    values = _finite(volume.sample()[:, channel])
    values = np.sort(values, kind="stable" if values.dtype.itemsize < 4 else None)
    low, high = _ends(values)
    if low == high:
        return _extremes(volume, channel)
    # Padding, one value far outside the rest, must not squeeze the tissue into a few levels.
    inner = values[
        np.searchsorted(values, values[0], "right") : np.searchsorted(values, values[-1])
    ]
    if np.count_nonzero(inner[1:] != inner[:-1]) >= 32:
        first, last = _ends(inner)
        if first < last:
            return max(low, 2 * first - last), min(high, 2 * last - first)
    return low, high


def _ends(ordered: np.ndarray) -> tuple[float, float]:
    skip = int(len(ordered) * _TAIL)
    return float(ordered[skip]), float(ordered[-1 - skip])


def _extremes(volume: Volume, channel: int) -> tuple[float, float]:
    """The least and greatest value of a volume that is nearly or wholly blank."""
    whole = prod(volume.grid) <= 1 << 30
    parts = (_finite(p[..., channel]) for p in (volume.slabs() if whole else [volume.sample(64)]))
    ends = [float(end) for part in parts for end in (part.min(), part.max())]
    if not whole and min(ends) == max(ends):
        raise InputError(
            f"{volume.name} is blank wherever it was sampled. Cut it to the region that holds "
            "tissue, by adding a region such as [z=0:200,y=0:500,x=0:500] to its name."
        )
    return min(ends), max(ends)


def to_uint8(array: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Stretch ``limits`` to 0..255 and clip. A constant image becomes 0."""
    low, high = limits
    gain = 255 / (high - low) if high > low else 0.0

    def stretch(values: np.ndarray) -> np.ndarray:
        scaled = np.subtract(_finite(values), low, dtype=np.float64)
        scaled *= gain
        scaled += _HALF
        return np.clip(scaled, 0, 255, out=scaled).astype(np.uint8)

    return _convert(np.asarray(array), stretch)


def probability_scale(volume: Volume) -> float:
    """The value that means a probability of 1: 1, 255 or 65535."""
    values = _finite(volume.sample())
    if values.max() == 0:
        ends = [_extremes(volume, channel) for channel in range(volume.channels)]
        values = np.array(ends)
    low, high = float(values.min()), float(values.max())
    scale = next((s for s in (1.0, 255.0, 65535.0) if high <= s * 1.01), None)
    if scale is None or low < -0.01 * scale or (volume.dtype.kind == "f" and 1.01 < high < 20):
        raise InputError(
            f"{volume.name} runs from {low:g} to {high:g}, so it does not hold probabilities. They "
            "run from 0 to 1, 255 or 65535; apply the sigmoid or softmax to a network's logits."
        )
    return scale


def _finite(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError(
            "The volume holds NaN or infinite values. Replace them, for example with "
            "numpy.nan_to_num, or use a region without them."
        )
    return values


def _convert(array: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply an elementwise function in pieces that stay in the cache; or by a lookup table."""
    flat = array.reshape(-1)
    if flat.dtype.kind in "iu" and flat.itemsize <= 2 and flat.dtype.isnative and flat.size > 65536:
        unsigned = np.dtype(f"u{flat.itemsize}")
        table = function(np.arange(256**flat.itemsize).astype(unsigned).view(flat.dtype))
        flat, function = flat.view(unsigned), table.take
    result = np.empty(flat.size, np.uint8)

    def fill(part: slice) -> None:
        for start in range(part.start, part.stop, 1 << 16):
            piece = slice(start, min(start + (1 << 16), part.stop))
            result[piece] = function(flat[piece])

    map_threads(fill, spans(flat.size, 1 + (flat.size >> 21)))
    return result.reshape(array.shape)
