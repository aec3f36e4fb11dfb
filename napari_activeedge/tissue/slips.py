"""Finding the sections that lie shifted against the one before them."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from .appearance import SampledPlane, band, binned

#: A shorter shift, in pixels, leaves most of each cell over itself.
_SHORTEST = 8
#: Between thick sections, the cells in a narrow window can drift up to this far by themselves.
_DRIFT, _NARROW = 15, 384
_SEARCHED_SIDE, _REFINED_SIDE = 160, 256  # the search is binned to about the first
_LEAST_SIDE = 48
_REACH = 0.4  # of the section's side
_IN_PLACE = 0.6  # from this correlation without a shift, no shift is sought
#: A match must stand this many deviations above chance, and be this much better than no shift.
_CLEAR, _BETTER = 5.5, 1.5
_EXPECTED = 1.6  # the factor on the evidence for a shift that undoes the one before


class Slip(NamedTuple):
    """The picture in section ``z`` lies so many pixels further on than in the section before."""

    z: int
    y: int
    x: int


class _Match(NamedTuple):
    shift: np.ndarray
    sure: bool  #: If not, the shift counts only if a neighbouring section undoes it.


class _Section:
    """A section's coarse detail, which is what it shares with its neighbours."""

    def __init__(self, plane: SampledPlane) -> None:
        self.image, self.tissue = plane.image[0], plane.tissue[0]
        self.step = max(round(min(self.image.shape) / _SEARCHED_SIDE), 1)
        self.known = binned(self.tissue, self.step) == 1
        self.detail = _detail(binned(self.image, self.step), self.known, 1.0)
        self.reach = [int(_REACH * length) for length in self.detail.shape]
        self.padded = [fft.next_fast_len(n, True) for n in np.add(self.detail.shape, self.reach)]

    @cached_property
    def spectra(self) -> np.ndarray:
        return fft.rfft2(np.stack([self.detail, self.known]), self.padded)


def find_slips(sections: Iterable[SampledPlane]) -> tuple[Slip, ...]:
    """The large shifts in a stack, from the same window of each of its sections."""
    before, matches = None, dict[int, _Match]()
    for z, plane in enumerate(sections):
        if min(plane.image.shape[1:]) < _LEAST_SIDE:
            break
        if np.count_nonzero(plane.tissue) < _LEAST_SIDE**2:
            continue
        section, back = _Section(plane), -matches[z - 1].shift if z - 1 in matches else None
        if before is not None and (match := _match(before, section, back)):
            matches[z] = match
        before = section
    slips, offset = [], np.zeros(2, int)
    for z, (shift, sure) in matches.items():
        beside = (matches[other].shift for other in (z - 1, z + 1) if other in matches)
        if sure or any(np.hypot(*(shift + other)) < _SHORTEST for other in beside):
            if np.hypot(*(offset + shift)) < _SHORTEST:  # back where the stack began
                shift = -offset
            slips.append(Slip(z, *shift.tolist()))
            offset = offset + shift
    return tuple(slips)


def _detail(image: np.ndarray, known: np.ndarray, sigma: float) -> np.ndarray:
    """The detail at a deviation of 1, clipped so that no speck dominates; 0 outside the tissue."""
    detail = band(image, sigma, 4 * sigma) * known
    deviation = np.sqrt(np.square(detail).sum() / max(np.count_nonzero(known), 1))
    return np.clip(detail / np.float32(max(deviation, 1e-3)), -2.5, 2.5)


def _match(before: _Section, after: _Section, likely: np.ndarray | None) -> _Match | None:
    """The large shift between two sections, if any. One near ``likely`` needs less evidence."""
    shared = int(np.count_nonzero(before.known & after.known)) or 1
    if (in_place := float(np.vdot(before.detail, after.detail)) / shared) > _IN_PLACE:
        return None
    shifts = [np.arange(-reach, reach + 1) for reach in after.reach]
    both = fft.irfft2(after.spectra * before.spectra.conj(), after.padded)
    products, overlaps = both[:, *np.ix_(*shifts)]
    overlaps = np.maximum(overlaps, 0.2 * overlaps.max() + 1)
    evidence = products / np.sqrt(overlaps)  # By chance, this varies alike at every shift.
    chance = 1.48 * np.median(abs(evidence))
    if likely is not None:
        near = (abs(s * after.step - at) < _SHORTEST for s, at in zip(shifts, likely, strict=True))
        evidence[np.ix_(*near)] *= _EXPECTED
    best = np.unravel_index(evidence.argmax(), evidence.shape)
    fit = products[best] / overlaps[best]
    if evidence[best] <= _CLEAR * chance or fit < _BETTER * in_place:
        return None
    if not _fits_everywhere(before.detail, after.detail, np.subtract(best, after.reach)):
        return None
    shift = np.subtract(best, after.reach) * after.step
    if after.step > 1 and shift.any():
        shift = _refined(before, after, shift)
    if (length := np.hypot(*shift)) < _SHORTEST:
        return None
    return _Match(shift, length > _DRIFT or fit > _IN_PLACE or min(after.image.shape) > _NARROW)


def _fits_everywhere(before: np.ndarray, after: np.ndarray, shift: np.ndarray) -> bool:
    """Whether a shift improves each quarter. A bundle of slanting axons moves only a part."""
    start, sides = np.maximum(-shift, 0), np.subtract(before.shape, abs(shift)) // 2
    for quarter in np.ndindex(2, 2):
        corner = start + sides * quarter
        here, there = (tuple(map(slice, at, at + sides)) for at in (corner, corner + shift))
        if np.vdot(before[here], after[there]) < np.vdot(before[here], after[here]):
            return False
    return True


def _refined(before: _Section, after: _Section, shift: np.ndarray) -> np.ndarray:
    """Refine to the pixel a shift that was found in binned sections."""
    overlap = np.subtract(after.image.shape, abs(shift))
    sides, step = np.minimum(overlap, _REFINED_SIDE * after.step // 2), after.step
    start = np.maximum(-shift, 0) + (overlap - sides) // 2
    details = []
    for section, corner in ((before, start), (after, start + shift)):
        box = tuple(map(slice, corner, corner + sides))
        details.append(_detail(section.image[box], section.tissue[box], step / 2))
    near = np.arange(-step, step + 1)
    match = fft.irfft2(fft.rfft2(details[1]) * fft.rfft2(details[0]).conj(), sides)
    match = match[np.ix_(near, near)]
    return shift + near[list(np.unravel_index(match.argmax(), match.shape))]
