"""A second pass over a surveyed image, for a grey curve, stripes, charging and blots."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod

import numpy as np

from .._work import Progress, map_threads, silent
from ..io import Volume, read_labels
from ..pixels.tiles import Box, box_shape, whole
from .appearance import SampledPlane, binned, brightness_of_lines, enlarged, filled, scattered_boxes
from .blots import CELL, find_blots
from .charging import find_charging
from .grey_curve import find_grey_curve
from .masks import Place, pack, tiles_of
from .stripes import find_stripes, remove_stripes, stack_scores, stripe_table
from .survey import READ_VOXELS, Survey, with_levels

_WINDOWS, _WINDOW_SIDE = 12, 192  # the sample for the grey curve, and its side in pixels
#: Charging lasts through many sections. So it is sought in every eighth, and must show in over this
#: share of them. A membrane that lies flat in a section looks the same, but only in a few.
_CHARGING_STEP, _CHARGING_SHARE = 8, 1 / 3
#: Above the first `brightness_of_lines`, membranes are bright, so dark areas are no sign of
#: charging. Above the second, the image shows only walls, so a straight line is no stripe.
_BRIGHT_LINES, _ONLY_WALLS = 0.05, 0.25


def with_flaws(
    survey: Survey,
    image: Volume,
    mask: Volume | None,
    *,
    find_tissue: bool,
    flatten: bool,
    progress: Progress = silent,
) -> Survey:
    """The survey with the image's blots if ``find_tissue``, and its other flaws if ``flatten``."""
    if not survey.share.any() or not (find_tissue or flatten) or min(survey.shape[1:]) < 2 * CELL:
        return survey
    boxes = scattered_boxes((slice(0, survey.shape[0]), *survey.area), _WINDOWS, _WINDOW_SIDE)
    windows = [_reader(survey, image, mask, box)(box[0].start) for box in boxes if flatten]
    windows = [window for window in windows if not np.isnan(window).all()]
    lines = brightness_of_lines([_plane(window) for window in windows])
    if lines < _BRIGHT_LINES and (curve := find_grey_curve(windows)).exponent != 1:
        survey = with_levels(replace(survey, curve=curve), image, mask, flatten, progress)

    depth, area = survey.shape[0], whole(survey.shape)[1:]
    tiles = list(tiles_of(area, area))
    no_stripes, resin = stripe_table(sum(box_shape(tiles[0][1])) + 2), np.full(depth, -np.inf)
    found, charged = [no_stripes], dict[Place, bytes]()

    def search(place: Place, tile: Box, depths: range) -> list[np.ndarray]:
        """Find the stripes and charging in some sections, and return them as cells for blots."""
        read = _reader(survey, image, mask, (slice(depths.start, depths.stop), *tile))
        scores = stack_scores(read, depths) if flatten and lines < _ONLY_WALLS else None
        sample = depths[::_CHARGING_STEP] if flatten and lines < _BRIGHT_LINES else []
        signs = map_threads(lambda z: find_charging(read(z)) is not None, sample)
        charges = sum(signs) > _CHARGING_SHARE * len(signs)

        def examine(z: int) -> np.ndarray:
            grey = read(z)
            if scores is not None and (own := scores[z - depths.start]).max() > 1:
                found.append(rows := find_stripes(grey, own, z, tile, no_stripes))
                remove_stripes(grey, rows, tile)
            if charges and (charge := find_charging(grey)):
                charged[z, *place], resin[z] = pack(charge[0]), max(resin[z], charge[1])
            return binned(survey.levelled(grey, z, tile, 0, 1), CELL)

        return map_threads(examine, depths)

    def cells(done: int, place: Place, tile: Box) -> Iterator[np.ndarray]:
        step = max(1, READ_VOXELS // prod(box_shape(tile)) // image.channels)
        for start in range(0, depth, step):
            progress("Looking for flaws", done * depth + start, len(tiles) * depth)
            yield from search(place, tile, range(depth)[start : start + step])

    padding, blotted = dict(survey.padding), np.zeros(depth, bool)
    for done, (place, tile) in enumerate(tiles):
        for z, blots in find_blots(cells(done, place, tile)):
            if find_tissue:
                blots = enlarged(blots, CELL, box_shape(tile))
                missing = survey.not_tissue((slice(z, z + 1), *tile))
                padding[z, *place] = pack(blots if missing is None else blots | missing[0])
                blotted[z] = True
            charged.pop((z, *place), None)  # A grey blot can pass for charging.

    stripes = np.concatenate(found)
    if not (len(stripes) or charged or blotted.any()):
        return survey
    survey = replace(survey, stripes=stripes[np.argsort(stripes["z"], kind="stable")])
    survey = replace(survey, charged=charged, resin=resin, padding=padding, blotted=blotted)
    return with_levels(survey, image, mask, flatten, progress)


def _reader(
    survey: Survey, image: Volume, mask: Volume | None, box: Box
) -> Callable[[int], np.ndarray]:
    """A function from z to that section's mended grey in a box; NaN is masked, or not tissue."""
    raw = image.read(box)
    hidden = None if mask is None else read_labels(mask.crop(box)) == 0

    def read(z: int) -> np.ndarray:
        grey = survey.only_tissue(survey.mended(raw[z - box[0].start], z, box[1:]), z, box[1:])
        if hidden is not None:
            grey[hidden[z - box[0].start]] = np.nan
        return grey

    return read


def _plane(window: np.ndarray) -> SampledPlane:
    """A float window, stretched to 8 bits."""
    values = filled(window) - np.nanmin(window)
    values *= 255 / (values.max() or 1)
    return SampledPlane(values.astype(np.uint8)[None], ~np.isnan(window)[None])
