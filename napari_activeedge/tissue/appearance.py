"""Measuring a few sections: their detail, polarity, grain, thickness and jitter."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..pixels.filters import FLAT, centre, eigenvalues, hessian, reach, smooth
from ..pixels.tiles import Box, mirrored, whole

_LINE_SCALES = (1.0, 1.6, 2.5)
_OCTAVES = (0.7, 1.4, 2.8, 5.6, 11.2)
_THICKEST = 16
_FURTHEST_JITTER = 12
_PLAIN = 0.45  # the most `relative_detail` of an empty area
_NARROWEST = 5  # pixels of the binned section: the side of the smallest empty area


class SampledPlane(NamedTuple):
    """Part of one section, as (1, y, x)."""

    image: np.ndarray  #: uint8
    tissue: np.ndarray  #: bool


def box_at(region: Box, largest: tuple[int, ...], place: tuple[float, ...]) -> Box:
    """A box of up to the ``largest`` shape, at a ``place`` from 0 to 1 along each axis."""
    box = []
    for part, most, share in zip(region, largest, place, strict=True):
        size = min(most, part.stop - part.start)
        start = part.start + int(share * (part.stop - part.start - size + (most == 1)))
        box.append(slice(start, start + size))
    return tuple(box)


def scattered_boxes(region: Box, count: int, side: int) -> list[Box]:
    """Up to ``count`` different squares, each in one section, that are spread over a region."""
    steps = np.arange(count)[:, None] + 0.5
    places = (steps * (1 / count, 0.7549, 0.5698)) % 1  # a sequence that leaves no large gap
    boxes = [box_at(region, (1, side, side), place) for place in places]
    return [box for index, box in enumerate(boxes) if box not in boxes[:index]]


def blurred(planes: np.ndarray, sigma: float, margin: int = 0) -> np.ndarray:
    """Each (y, x) plane of an array smoothed, with ``margin`` more pixels on each side."""
    stack = planes.reshape(-1, *planes.shape[-2:])
    result = smooth(mirrored(stack, whole(stack.shape), reach(sigma, FLAT, margin)), sigma, FLAT)
    return result.reshape(*planes.shape[:-2], *result.shape[1:])


def band(planes: np.ndarray, fine: float, coarse: float) -> np.ndarray:
    """The detail between two scales in each plane."""
    return blurred(planes, fine) - blurred(planes, coarse)


def binned(plane: np.ndarray, side: int) -> np.ndarray:
    """The float32 means of squares of pixels. Pixels beyond the last square are left out."""
    height, width = (length // side * side for length in plane.shape)
    rows = plane[:height, :width].reshape(-1, side, width).sum(axis=1, dtype=np.float32)
    return reduce(np.add, (rows[:, start::side] for start in range(side))) / side**2


def enlarged(plane: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat the pixels of a `binned` plane, to fill ``shape``."""
    cells = (
        np.minimum(np.arange(n) // side, m - 1) for n, m in zip(shape, plane.shape, strict=True)
    )
    return plane[np.ix_(*cells)]


def filled(plane: np.ndarray) -> np.ndarray:
    """A plane with its mean in place of NaN."""
    unknown = np.isnan(plane)
    if not unknown.any():
        return plane
    return np.where(unknown, np.float32(0) if unknown.all() else plane[~unknown].mean(), plane)


def relative_detail(half: np.ndarray) -> np.ndarray:
    """How much detail a section has around each pixel, as a share of its upper quartile.

    The section is `binned` by 2, which leaves less noise. NaN is not tissue, and stays NaN.
    """
    detail = blurred(abs(band(filled(half), 0.8, 1.4)), 1.5)
    detail[np.isnan(half)] = np.nan
    some = detail[::3, ::3][~np.isnan(half[::3, ::3])]
    return detail / (np.quantile(some, 0.75) + np.float32(1e-30)) if len(some) else detail


def empty_areas(detail: np.ndarray) -> np.ndarray:
    """The areas in which the `relative_detail` is low: only noise, as in resin or a vessel."""
    return ndimage.grey_opening(detail < _PLAIN, _NARROWEST)


def brightness_of_lines(planes: Sequence[SampledPlane]) -> float:
    """From -1, if all the thin lines are dark, to 1, if all are bright.

    Membranes are lines in any stain, and cells are not. Dots, such as vesicles and ribosomes, curve
    both ways and count for nothing; an edge counts as much for one side as for the other.
    """
    votes = []
    for sigma in _LINE_SCALES:
        bright = dark = 0.0
        for image, tissue in planes:
            up, down = (e[tissue] for e in eigenvalues(hessian(blurred(image, sigma, 1), FLAT)))
            dark += float(np.square(np.maximum(up - abs(down), 0)).sum())
            bright += float(np.square(np.maximum(-down - abs(up), 0)).sum())
        votes.append((bright - dark) / (bright + dark + 1e-6))
    return float(np.mean(votes))


def fineness(planes: Sequence[SampledPlane]) -> float:
    """The response of lines to a fine filter over that to a coarse one: near 1 if they are thin."""

    def strength(sigma: float) -> float:
        curvatures = (eigenvalues(hessian(blurred(p.image, sigma, 1), FLAT)) for p in planes)
        lines = [abs(up + down)[p.tissue] for (up, down), p in zip(curvatures, planes, strict=True)]
        values = np.concatenate(lines)
        return sigma**2 * float(np.quantile(values, 0.95)) if len(values) else 0.0

    return (strength(1.6) + 1e-3) / (strength(4.0) + 1e-3)


def grain(planes: Sequence[SampledPlane]) -> tuple[float, ...]:
    """The strength of the detail in each octave, from fine to coarse, in binary logarithms."""
    energy = np.zeros(len(_OCTAVES) - 1)
    for image, tissue in planes:
        levels = np.array([blurred(image, sigma)[tissue] for sigma in _OCTAVES])
        energy += np.square(np.diff(levels, axis=0)).sum(axis=1)
    pixels = max(sum(int(plane.tissue.sum()) for plane in planes), 1)
    return tuple((np.log2(energy / pixels + 1e-3) / 2).round(2).tolist())


def sectioning(windows: np.ndarray, slipped: np.ndarray | None = None) -> tuple[float, float]:
    """The sections' thickness and their typical shift in pixels, from windows (window, z, y, x).

    The thickness is the distance within a section that changes as much as a step to the next, so
    unrelated pictures are very thick. Steps to sections that have ``slipped`` are left out.
    """
    if windows.shape[1] < 2 or min(windows.shape[2:]) <= 2 * _THICKEST:
        return 1.0, 0.0
    detail = band(windows, 1.0, 8.0)
    deviation = detail.std(axis=(2, 3), keepdims=True)
    if deviation.max() < 1e-3:
        return 1.0, 0.0
    deviation = np.maximum(deviation, 1e-3)
    detail /= deviation
    # Noise is new in each section, but smoothing has made it alike in neighbouring pixels.
    rough = np.diff(np.diff(windows.astype(np.float32), 2, axis=2), 2, axis=3)
    noise = np.median(abs(rough), axis=(2, 3), keepdims=True) / (6 * 0.6745)
    share = min(float(np.mean(np.square(noise / deviation))) / (4 * np.pi), 1)
    upper, lower = (part.reshape(-1, *detail.shape[2:]) for part in (detail[:, :-1], detail[:, 1:]))
    if slipped is not None and not slipped[:, 1:].all():
        upper, lower = (part[~slipped[:, 1:].ravel()] for part in (upper, lower))
    shifts, aligned = np.array(list(map(_best_shift, upper, lower))).T
    as_stored = float(np.square(upper - lower).mean())
    # Some shift always fits a little better, if only by chance or because cells run at a slant.
    jitter = float(np.sqrt(np.square(shifts).mean())) if aligned.mean() < 0.65 * as_stored else 0.0
    return _lag(detail, float(aligned.mean()) if jitter else as_stored, share), jitter


def _best_shift(upper: np.ndarray, lower: np.ndarray) -> tuple[float, float]:
    """The length of the shift that best aligns two planes, and their mean squared difference."""
    from scipy.signal import fftconvolve

    most = min(_FURTHEST_JITTER, min(upper.shape) // 4)
    inner = centre(lower, np.subtract(lower.shape, 2 * most).tolist(), (0, 0))
    match = fftconvolve(upper, inner[::-1, ::-1], "valid")
    y, x = np.unravel_index(match.argmax(), match.shape)
    moved = upper[y : y + inner.shape[0], x : x + inner.shape[1]]
    return float(np.hypot(y - most, x - most)), float(np.square(moved - inner).mean())


def _lag(detail: np.ndarray, across: float, noise: float) -> float:
    """The distance within a section at which the mean squared difference reaches ``across``."""
    before = 2 * noise
    for lag in range(1, _THICKEST):
        down = detail[:, :, lag:] - detail[:, :, :-lag]
        right = detail[..., lag:] - detail[..., :-lag]
        along = (np.square(down).mean() + np.square(right).mean()) / 2
        along += 2 * noise * np.exp(-(lag**2) / 4)
        if along >= across:
            return max(1.0, float(lag - (along - across) / max(along - before, 1e-9)))
        before = along
    return float(_THICKEST)
