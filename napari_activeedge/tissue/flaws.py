"""A second pass over a surveyed image, for a grey curve, stripes, charging and blots."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from .._work import Progress, map_threads, silent
from ..io import Volume, read_labels
from ..pixels.tiles import Box, extent, whole
from .appearance import Plane, brightness_of_lines, scattered_boxes
from .blots import CELL, find_blots
from .charging import find_charging
from .grey_curve import find_grey_curve
from .masks import Place, pack, tiles_of
from .rims import with_rim
from .stripes import (
    direction_scores,
    find_stripes,
    remove_stripes,
    stripe_table,
    with_shared_directions,
)
from .survey import READ_VOXELS, Survey, with_levels
from .texture import binned, enlarged, filled

_WINDOWS, _WINDOW_SIDE = 12, 192  # the sample for the grey curve, and its side in pixels
_CHARGING_STEP = 8  # sections: charging lasts through many, so a sample shows whether there is any
#: Above the first `brightness_of_lines`, membranes are bright, and dark cells are as they should
#: be. Above the second there is nothing but walls, and a straight line is one of them.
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
    search = _Search(
        survey,
        seeks_stripes=flatten and lines < _ONLY_WALLS,
        seeks_charging=flatten and lines < _BRIGHT_LINES,
        stripes=[stripe_table(sum(extent(tiles[0][1])) + 2)],
        resin=np.full(depth, -np.inf),
    )

    def cells(done: int, place: Place, tile: Box) -> Iterator[np.ndarray]:
        step = max(1, READ_VOXELS // prod(extent(tile)) // image.channels)
        for start in range(0, depth, step):
            progress("Looking for flaws", done * depth + start, len(tiles) * depth)
            box = (slice(start, min(start + step, depth)), *tile)
            yield from search.through(_reader(survey, image, mask, box), place, box)

    padding, blotted = dict(survey.padding), np.zeros(depth, bool)
    for done, (place, tile) in enumerate(tiles):
        for z, blots in find_blots(cells(done, place, tile)):
            if find_tissue:
                blots = enlarged(blots, CELL, extent(tile))
                missing = survey.not_tissue((slice(z, z + 1), *tile))
                padding[z, *place] = pack(blots if missing is None else blots | missing[0])
                blotted[z] = True
            search.charged.pop((z, *place), None)  # A grey blot looks much the same.

    stripes = np.concatenate(search.stripes)
    if not (len(stripes) or search.charged or blotted.any()):
        return survey
    survey = replace(
        survey,
        stripes=stripes[np.argsort(stripes["z"], kind="stable")],
        charged=search.charged,
        resin=search.resin,
        padding=padding,
        blotted=blotted,
    )
    return with_levels(survey, image, mask, flatten, progress)


@dataclass
class _Search:
    """The stripes and the charging that have been found so far."""

    survey: Survey
    seeks_stripes: bool
    seeks_charging: bool
    stripes: list[np.ndarray]  #: the first is an empty `stripe_table`
    resin: np.ndarray
    charged: dict[Place, bytes] = field(default_factory=dict)

    def through(
        self, read: Callable[[int], np.ndarray], place: Place, box: Box
    ) -> list[np.ndarray]:
        """Search some sections of one tile, and return each as cells for `find_blots`."""
        depths, tile = range(box[0].start, box[0].stop), box[1:]
        scores = np.zeros((len(depths), 1))
        if self.seeks_stripes:
            each = map_threads(lambda z: direction_scores(read(z)), depths)
            scores = with_shared_directions(np.array(each))
        sample = depths[::_CHARGING_STEP] if self.seeks_charging else []
        charges = any(map_threads(lambda z: find_charging(read(z)) is not None, sample))

        def look(z: int) -> np.ndarray:
            grey = read(z)
            if (own := scores[z - depths.start]).max() > 1:
                self.stripes.append(found := find_stripes(grey, own, z, tile, self.stripes[0]))
                remove_stripes(grey, found, tile)
            if charges and (charge := find_charging(grey)):
                self.charged[z, *place] = pack(charge[0])
                self.resin[z] = max(self.resin[z], charge[1])
            return binned(self.survey.levelled(grey, z, tile, 0, 1), CELL)

        return map_threads(look, depths)


def _reader(
    survey: Survey, image: Volume, mask: Volume | None, box: Box
) -> Callable[[int], np.ndarray]:
    """A function from z to that section's mended grey in a box; NaN is masked, or not tissue."""
    raw = image.read(box)
    hidden = None if mask is None else read_labels(mask.crop(box)) == 0

    def read(z: int) -> np.ndarray:
        grey = survey.mended(raw[z - box[0].start], z, box[1:])
        if (missing := survey.not_tissue((slice(z, z + 1), *box[1:]))) is not None:
            grey[with_rim(missing[0], survey.rims[z])] = np.nan
        if hidden is not None:
            grey[hidden[z - box[0].start]] = np.nan
        return grey

    return read


def _plane(window: np.ndarray) -> Plane:
    """A float window, stretched to 8 bits."""
    values = filled(window) - np.nanmin(window)
    values *= 255 / (values.max() or 1)
    return Plane(values.astype(np.uint8)[None], ~np.isnan(window)[None])
