"""The dark and the bright level of the tissue, from place to place.

Each section is measured in a coarse grid of patches. A patch that holds both membrane and
cytoplasm gives the two levels there, and other patches take them from their surroundings.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..pixels.tiles import Box
from .appearance import binned

_TAIL = 0.02  # the share of a patch that is darker than its dark level, and brighter likewise
_PATCHES, _NARROWEST, _WIDEST = 8, 24, 256
_BANDWIDTH = 1.5  # in patches: anything that changes faster across the field is the tissue's own
#: The field is pooled over neighbouring sections until it rests on about this many pixels.
_POOLED_PIXELS = 2**19
_FAINTEST = 0.15  # a lower share of the usual contrast is amplified as if it were this share
_LEAST_SECTION = 32 * 32
#: The ratio of coarse to fine variance below which a section is noise, and above which tissue.
_NOISE, _STRUCTURE = 1.35, 2.5


class PatchStatistics(NamedTuple):
    """Measurements by (z, row, column) of patches."""

    dark: np.ndarray
    bright: np.ndarray
    share: np.ndarray  #: of the patch that is tissue
    coarse: np.ndarray  #: the variance between blocks of 4 × 4 pixels, times 16
    fine: np.ndarray  #: the variance between pixels


def patch_side(length: int) -> int:
    """The side of the patches along an axis; a multiple of 4."""
    count = max(min(_PATCHES, length // _NARROWEST), -(-length // _WIDEST), 1)
    return -(-length // (4 * count)) * 4


def measure_patches(section: np.ndarray, sides: tuple[int, int]) -> np.ndarray:
    """The fields of `PatchStatistics` for a float section that is NaN where it is not tissue."""
    rows, columns = (-(-n // side) for n, side in zip(section.shape, sides, strict=True))
    whole = np.full((rows * sides[0], columns * sides[1]), np.nan, np.float32)
    whole[: section.shape[0], : section.shape[1]] = section

    def by_patch(plane: np.ndarray) -> np.ndarray:
        patches = plane.reshape(rows, len(plane) // rows, columns, -1).swapaxes(1, 2)
        return patches.reshape(rows, columns, -1)

    def variance(plane: np.ndarray, step: int) -> np.ndarray:
        steps = np.diff(plane[::step], axis=1, append=np.float32(np.nan))
        squares = by_patch(np.square(steps))
        return np.nansum(squares, -1) / np.maximum(2 * np.isfinite(squares).sum(-1), 1)

    # Binning keeps the noise out of the levels. An image of one row or column cannot be binned.
    half = binned(whole, 2)
    values = np.sort(by_patch(half if min(section.shape) > 1 else whole), axis=-1)
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    skip, last = (counts * _TAIL).astype(int), np.maximum(counts - 1, 0)
    dark, bright = (np.take_along_axis(values, at, -1)[..., 0] for at in (skip, last - skip))
    share = counts[..., 0] / values.shape[-1]
    found = [dark, bright, share, 16 * variance(binned(half, 2), 1), variance(whole, 4)]
    return np.nan_to_num(np.array(found, np.float64))


def noise_only(patches: PatchStatistics) -> np.ndarray:
    """Which sections show nothing but noise, where others show tissue."""
    coarse, fine = ((part * patches.share).sum(axis=(1, 2)) for part in patches[3:])
    ratio = np.divide(coarse, fine, out=np.full(len(fine), np.inf), where=fine > 0)
    seen = ratio[fine > 0]
    if not len(seen) or np.quantile(seen, 0.75) < _STRUCTURE:
        return np.zeros(len(ratio), bool)
    return ratio < _NOISE


def fit_levels(
    patches: PatchStatistics, pixels: int, flatten: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The dark level and the contrast at the middle of each patch, of so many ``pixels``."""
    dark, span = patches.dark, patches.bright - patches.dark
    weights = patches.share * (span > 0)
    if not weights.any():
        return np.full(dark.shape, dark.max()), np.ones(dark.shape)
    structured = patches.coarse > 1.2 * _NOISE * patches.fine
    weights = weights * np.where(structured, 1, 1e-3)
    # A patch within one cell has little contrast, and one with a speck has too much.
    top = _quantile(span, weights, 0.75, len(span))
    trust = weights * _trust(span, top)
    usual = float(_quantile(span, trust, 0.75).item())
    if not flatten:
        ends = [_quantile(end, trust, q) for end, q in ((dark, 0.25), (dark + span, 0.75))]
        return np.full(dark.shape, ends[0]), np.full(dark.shape, ends[1] - ends[0])

    area = float(np.median(patches.share.sum(axis=(1, 2))[trust.any(axis=(1, 2))])) * pixels
    depth = _POOLED_PIXELS / area / 2.5
    low, high = np.zeros(dark.shape), np.ones(dark.shape)
    axes = (0, 1, 2) if area < _LEAST_SECTION else (1, 2)  # Tiny sections differ by their cells.

    def mean(values: np.ndarray) -> np.ndarray:
        """The trusted mean of each section, interpolated for those without a trusted patch."""
        total, known = np.maximum(trust.sum(axes), 1e-30), trust.any(axis=(1, 2))
        means = np.broadcast_to((values * trust).sum(axes) / total, len(dark))
        return np.interp(np.arange(len(dark)), np.flatnonzero(known), means[known])[:, None, None]

    def section_levels() -> tuple[np.ndarray, np.ndarray]:
        """The offset and gain of each section that take the field (low, high) to its patches."""
        gain = mean(span) / mean(high - low)
        return mean(dark + span / 2) - gain * mean((low + high) / 2), gain

    for _ in range(3):
        offset, gain = section_levels()
        low, high = (_smooth((end - offset) / gain, trust, depth) for end in (dark, dark + span))
        high = np.maximum(high, low + _FAINTEST)
        trust = weights * _trust(span, 1.1 * gain * (high - low))
    offset, gain = section_levels()
    contrast = gain * (high - low)
    held = np.maximum(contrast, _FAINTEST * usual)
    return offset + gain * low - (held - contrast) / 2, held


def _trust(span: np.ndarray, expected: np.ndarray) -> np.ndarray:
    ratio = span / np.maximum(expected, 1e-30)
    return np.minimum(ratio, 1) ** 3 / (1 + np.minimum(ratio / 1.4, 10) ** 12)


def _quantile(values: np.ndarray, weights: np.ndarray, q: float, rows: int = 1) -> np.ndarray:
    flat, heavy = values.reshape(rows, -1), weights.reshape(rows, -1) + 1e-30
    return np.quantile(flat, q, axis=1, weights=heavy, method="inverted_cdf")[:, None, None]


def _smooth(values: np.ndarray, weights: np.ndarray, depth: float) -> np.ndarray:
    """Local linear regression across the field, which follows a slope right up to the edge."""
    total = weights.sum(axis=(1, 2), keepdims=True)
    weights = weights / np.maximum(total, 1e-30) * (total > 0)
    pooled = [
        gaussian_filter1d(part, min(depth, 4.0 * len(part)), axis=0, mode="constant")
        for part in (weights, weights * values)
    ]
    kernels = []
    for length in values.shape[1:]:
        offsets = (np.arange(length) - np.arange(length)[:, None]) / _BANDWIDTH
        near = np.exp(-(offsets**2) / 2) + 1e-6
        kernels.append([near, near * offsets, near * offsets**2])

    def moment(part: np.ndarray, y: int, x: int) -> np.ndarray:
        return kernels[0][y] @ part @ kernels[1][x].T

    terms = (0, 0), (1, 0), (0, 1)
    mass = moment(pooled[0], 0, 0)[..., None] + 1e-30
    normal = [[moment(pooled[0], a[0] + b[0], a[1] + b[1]) for a in terms] for b in terms]
    system = np.moveaxis(np.array(normal), (0, 1), (-2, -1)) / mass[..., None]
    target = np.stack([moment(pooled[1], *term) for term in terms], axis=-1) / mass
    fitted = np.linalg.solve(system + np.diag([1e-12, 0.02, 0.02]), target[..., None])[..., 0, 0]
    seen = values[weights > 0]
    return np.clip(fitted, seen.min(), seen.max())


def spread(knots: np.ndarray, box: Box, sides: tuple[int, ...]) -> np.ndarray:
    """Values at the patches' middles, interpolated to a (y, x) box of the section."""
    axes = zip(box, sides, knots.shape, strict=True)
    (above, _, down), (left, right, across) = (_between(p.start, p.stop, s, n) for p, s, n in axes)
    knots = knots.astype(np.float32)
    lines = knots[:, left] + (knots[:, right] - knots[:, left]) * across
    plane = np.diff(lines, axis=0, append=lines[-1:])[above] * down[:, None]
    plane += lines[above]
    return plane


@lru_cache(maxsize=16)
def _between(start: int, stop: int, side: int, count: int) -> tuple[np.ndarray, ...]:
    """Each pixel's two nearest middles of patches, and its share of the way to the second."""
    place = np.clip((np.arange(start, stop) + 0.5) / side - 0.5, -0.5, count - 0.5)
    first = np.clip(np.floor(place), 0, max(count - 2, 0)).astype(np.intp)
    return first, np.minimum(first + 1, count - 1), (place - first).astype(np.float32)
