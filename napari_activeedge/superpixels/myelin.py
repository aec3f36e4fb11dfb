"""Superpixels of their own for myelin in sections.

A sheath is one thick ridge of the membrane map. A watershed would share it out among the cells on
both sides, and a click on it would mark one of those.
"""

import numpy as np
from scipy import ndimage

from .._work import map_threads

#: Myelin is darker than this in the corrected image, and higher than this in the membrane map.
_DARK, _SOME_MEMBRANE = 80, 64
#: A sheath's least thickness, and the side of a square with its least area, in spans of 128 nm.
_THICK, _LARGE = 0.4, 1.5


def with_myelin_hollowed(membrane: np.ndarray, image: np.ndarray, span: int) -> np.ndarray:
    """A copy of a membrane map (z, y, x) in which each sheath is a basin with a wall around it."""
    hollowed = membrane.copy()

    def hollow(z: int) -> None:
        plane = hollowed[z]  # Every second pixel is enough to find a sheath.
        dark = ndimage.uniform_filter(image[z, ::2, ::2], 3) < _DARK
        stained = dark & (plane[::2, ::2] > _SOME_MEMBRANE)
        pieces, _ = ndimage.label(ndimage.grey_opening(stained, int(_THICK * span / 2) | 1))
        found = (np.bincount(pieces.ravel()) > (_LARGE * span / 2) ** 2)[pieces] & (pieces > 0)
        if found.any():
            sheaths = found.repeat(2, 0).repeat(2, 1)[: len(plane), : plane.shape[1]]
            plane[ndimage.maximum_filter(sheaths, 3)] = 255
            plane[ndimage.minimum_filter(sheaths, 3)] = 0

    map_threads(hollow, range(len(image)))
    return hollowed
