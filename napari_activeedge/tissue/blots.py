"""Finding blots: dirt or stain that hides a part of a section, and not of those around it."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import ndimage

CELL = 8  #: pixels: the side of the squares that sections are compared in
_AROUND = 3  # sections on each side that one is compared with
_NARROWEST = 6  # cells: a blot holds a square of this side
#: As shares of the tissue's contrast, how far a blot lies from the sections around it: all over
#: that square, and out to its edge.
_CORE, _EDGE = 0.25, 0.15
_FAINT = 0.45  # the largest share of those sections' detail that is left under a blot
_ALIKE = 0.25  # the least correlation with those sections, beside the blot


def find_blots(sections: Iterable[np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
    """The index and the blotted cells of each section that has some.

    A section (y, x) holds the mean grey of each cell, from 0 at the tissue's dark level to 1 at its
    bright one. NaN is not tissue.
    """
    seen = ((z, cells) for z, cells in enumerate(sections) if not np.isnan(cells).all())
    window: deque[tuple[int, np.ndarray] | None] = deque([None] * (2 * _AROUND + 1))
    for section in chain(seen, [None] * _AROUND):
        window.popleft()
        window.append(section)
        if (middle := window[_AROUND]) is None:
            continue
        others = np.array([other[1] for other in window if other and other is not middle])
        if len(others) > 1:
            blots = _blots(middle[1], others) | _blots(-middle[1], -others)
            if blots.any():
                yield middle[0], blots


def _blots(section: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The blots that are darker than most of the ``others``."""
    usual = np.sort(others, axis=0)[(len(others) - 1) // 2]
    loss = np.nan_to_num(usual - section)
    deep, found = loss > _CORE, np.zeros(section.shape, bool)
    some = np.count_nonzero(deep) >= _NARROWEST**2
    if not (some and (core := ndimage.minimum_filter(deep, _NARROWEST, mode="constant")).any()):
        return found
    areas, _ = ndimage.label(ndimage.grey_opening(ndimage.uniform_filter(loss, 3) > _EDGE, 3))
    for area in np.unique(areas[core]):
        blot = ndimage.binary_fill_holes(areas == area)
        inner = ndimage.binary_erosion(blot, iterations=2)
        left = _detail(section, inner) / (np.median([_detail(o, inner) for o in others]) + 1e-9)
        beside = ~ndimage.binary_dilation(blot, iterations=2) & ~np.isnan(section + usual)
        with np.errstate(invalid="ignore", divide="ignore"):
            alike = np.corrcoef(section[beside], usual[beside])[0, 1] if beside.sum() > 20 else 1
        if left < _FAINT and alike > _ALIKE:
            found |= ndimage.binary_dilation(blot)
    return found


def _detail(section: np.ndarray, where: np.ndarray) -> float:
    """The mean step between neighbouring cells."""
    steps = abs(np.diff(section, axis=1))[where[:, 1:]]
    return float(np.nan_to_num(steps).mean())
