"""The corrected image of a box: even in brightness, and with no edge where the tissue ends."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._work import map_threads
from ..pixels.tiles import Box, box_shape
from .padding import WIDEST_RIM, with_rim
from .seams import WIDEST_SEAM
from .survey import Survey

#: Where the tissue's dark and bright levels come to lie. Saved models depend on these.
DARK, BRIGHT = 32, 223
#: Bodies continue across up to this many sections without tissue.
LONGEST_GAP = 6
#: How far the tissue is mirrored beyond its edge, within a section, for the filters.
_MIRRORED = 24


class Corrected(NamedTuple):
    """Volumes (z, y, x) of a box. ``inside`` is None if all is tissue; ``gaps`` if none exist."""

    image: np.ndarray  #: uint8
    inside: np.ndarray | None  #: bool: where there may be superpixels, which is tissue and gaps
    #: int8: for each voxel of a gap, the step along z to the nearest tissue; 0 elsewhere.
    gaps: np.ndarray | None


def correction_halo(survey: Survey, masked: bool) -> tuple[int, ...]:
    """The halo (z, y, x) with which `correct` makes a box equal to that part of the whole."""
    side = 2 * _MIRRORED if masked or survey.padding else 0
    side += WIDEST_SEAM * bool(len(survey.seams)) + 4 * WIDEST_RIM * bool(survey.rims.any())
    return 2 * LONGEST_GAP * (masked or survey.has_padding), side, side


def correct(
    survey: Survey, raw: np.ndarray, box: Box, mask: np.ndarray | None, *, bridge: bool
) -> Corrected:
    """Correct the raw voxels (z, y, x, c) of ``box``. With ``bridge``, gaps along z are filled."""
    image = np.empty(box_shape(box), np.uint8)

    def level(index: int) -> None:
        z = box[0].start + index
        grey = survey.mended(raw[index], z, box[1:])
        values = survey.levelled(grey, z, box[1:], DARK + 0.5, BRIGHT + 0.5)
        with np.errstate(invalid="ignore"):
            image[index] = np.clip(values, 0, 255, out=values)

    map_threads(level, range(len(image)))
    missing = survey.not_tissue(box)
    if missing is None and (mask is None or mask.all()):
        return Corrected(image, None, None)
    if missing is not None and survey.rims.any():
        rims = survey.rims[box[0]]
        map_threads(lambda z: _mend_rim(image[z], missing[z], rims[z]), range(len(image)))
    inside = np.ones(image.shape, bool) if missing is None else ~missing
    if mask is not None:
        inside &= mask
    gaps = _fill_gaps(image, inside, missing, mask) if bridge and missing is not None else None
    _mirror_outside(image, inside)
    return Corrected(image, inside, gaps)


def across_gaps(volume: np.ndarray, gaps: np.ndarray | None) -> np.ndarray:
    """A volume (z, y, x, ...) in which each voxel of a gap repeats the nearest tissue."""
    if gaps is None:
        return volume
    z, y, x = np.nonzero(gaps)
    filled = volume.copy()
    filled[z, y, x] = volume[z + gaps[z, y, x], y, x]
    return filled


def _mend_rim(plane: np.ndarray, padding: np.ndarray, width: int) -> None:
    """Give the pixels that are blended with the padding the mirror image of those further in."""
    if width and padding.any():
        sound = ~with_rim(padding, width)
        if sound.any():
            _mirror(plane, sound, ~sound & ~padding, 2 * WIDEST_RIM)


def _mirror(plane: np.ndarray, tissue: np.ndarray, wanted: np.ndarray, reach: int) -> None:
    """Fill the ``wanted`` pixels within ``reach`` of the tissue with its mirror image."""
    near = np.array(np.nonzero(wanted))
    nearest = ndimage.distance_transform_edt(~tissue, None, False, return_indices=True)[:, *near]
    close = np.square(nearest - near).sum(axis=0) <= reach**2
    near, nearest = near[:, close], nearest[:, close]
    limit = np.array(plane.shape)[:, None] - 1
    beyond = np.clip(2 * nearest - near - np.sign(nearest - near), 0, limit)
    plane[*near] = plane[*np.where(tissue[*beyond], beyond, nearest)]


def _fill_gaps(
    image: np.ndarray, inside: np.ndarray, missing: np.ndarray, mask: np.ndarray | None
) -> np.ndarray | None:
    """Interpolate short runs along z that lack tissue, and add them to ``inside``."""
    gaps = np.zeros(image.shape, np.int8)
    for z in np.flatnonzero(missing.any(axis=(1, 2))):
        up, down = (np.full(image.shape[1:], 2 * LONGEST_GAP, np.int8) for _ in range(2))
        for step in range(LONGEST_GAP, 0, -1):
            if z - step >= 0:
                up[inside[z - step]] = step
            if z + step < len(image):
                down[inside[z + step]] = step
        short = missing[z] & (up + down <= LONGEST_GAP + 1)
        y, x = np.nonzero(short if mask is None else short & mask[z])
        back, on = up[y, x].astype(np.intp), down[y, x].astype(np.intp)
        mixed = image[z - back, y, x] * on + image[z + on, y, x] * back
        image[z, y, x] = (2 * mixed + back + on) // (2 * (back + on))
        gaps[z, y, x] = np.where(back <= on, -back, on)
    inside |= gaps != 0
    return gaps if gaps.any() else None


def _mirror_outside(image: np.ndarray, inside: np.ndarray) -> None:
    """Make the tissue's edge look to a filter as the volume's own edge does."""

    def mirror(z: int) -> None:
        plane, tissue = image[z], inside[z]
        if tissue.all():
            return
        plane[~tissue] = (DARK + BRIGHT) // 2
        if tissue.any():
            near = ndimage.maximum_filter(tissue, 2 * _MIRRORED + 1) & ~tissue
            _mirror(plane, tissue, near, _MIRRORED)

    map_threads(mirror, range(len(image)))
    # Further out, copy the nearest section that has tissue there.
    bare = ~ndimage.maximum_filter(inside, (1, 9, 9))
    for z in np.flatnonzero(bare.any(axis=(1, 2))):
        for other in (z + side * step for step in range(LONGEST_GAP, 0, -1) for side in (1, -1)):
            if 0 <= other < len(image):
                np.copyto(image[z], image[other], where=bare[z] & inside[other])
