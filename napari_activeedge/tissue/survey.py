"""One pass over an image, which finds its tissue and how bright that is from place to place."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._work import Progress, map_threads, silent
from ..errors import InputError
from ..io import Volume, read_labels
from ..messages import Message, Option
from ..pixels.tiles import Box, box_shape, grow, whole, within
from . import masks
from .grey_curve import GreyCurve
from .levels import PatchStatistics, fit_levels, measure_patches, noise_only, patch_side, spread
from .masks import Place, pack, tiles_of, unpack
from .padding import find_padding, find_slanted_padding, rim_width, with_rim
from .seams import SEAM_LINES, WIDEST_SEAM, find_seams, lines_within, mend
from .stripes import remove_stripes, stripe_table

READ_VOXELS = 2**26  #: the most voxels that are held at once
_MASKS = ("padding", "charged")
#: An `unevenness` above this is more than the tissue's own.
UNEVEN = 0.25


@dataclass(frozen=True, eq=False)
class Survey:
    """The measurements with which any box of an image is corrected exactly as in the whole."""

    shape: tuple[int, ...]
    mixture: np.ndarray  #: the weight of each channel in the grey value, and then an offset
    area: Box  #: (y, x): the part of the sections that holds tissue, and is divided into patches
    dark: np.ndarray  #: the dark level at the middle of each patch, by (z, row, column)
    contrast: np.ndarray  #: the bright level there, less the dark one
    share: np.ndarray  #: of each patch that is tissue and not masked
    blank: np.ndarray  #: bool: the sections in which no tissue was found
    padding: masks.PackedMask  #: the pixels that are not tissue: padding and blots
    padded: int  #: how many pixels are padding, outside the blank sections
    rims: np.ndarray  #: for each section, how many layers along its padding are blended with it
    seams: np.ndarray = field(default_factory=lambda: np.empty(0, SEAM_LINES))
    curve: GreyCurve = field(default_factory=GreyCurve)
    stripes: np.ndarray = field(default_factory=lambda: stripe_table(1))  #: in order of z
    charged: masks.PackedMask = field(default_factory=dict)  #: the resin that has turned dark
    resin: np.ndarray = field(default_factory=lambda: np.empty(0))  #: its true grey, by section
    blotted: np.ndarray = field(default_factory=lambda: np.empty(0, bool))  #: by section

    @property
    def sides(self) -> tuple[int, int]:
        height, width = box_shape(self.area)
        return patch_side(height), patch_side(width)

    @property
    def unevenness(self) -> tuple[float, float]:
        """How far the levels vary between sections and across the field, against the contrast."""
        seen = self.share.any(axis=(1, 2))
        if not seen.any():
            return 0.0, 0.0
        contrast = np.where(self.share > 0, self.contrast, np.nan)[seen]
        levels = np.stack([self.dark[seen] / np.nanmean(contrast) + 0 * contrast, np.log(contrast)])
        sections = np.nanmean(levels, axis=(2, 3), keepdims=True)
        across = 2 * np.nanstd(levels - sections, axis=(1, 2, 3)).max()
        return float(np.ptp(sections, axis=1).max()), float(across)

    def levelled(
        self, grey: np.ndarray, z: int, box: Box, dark: float, bright: float
    ) -> np.ndarray:
        """Take the tissue's two levels to ``dark`` and ``bright`` in a (y, x) box, in place."""
        box = within(box, self.area)
        with np.errstate(invalid="ignore", over="ignore"):
            grey -= spread(self.dark[z], box, self.sides)
            grey *= spread((bright - dark) / self.contrast[z], box, self.sides)
        grey += np.float32(dark)
        return grey

    @property
    def has_padding(self) -> bool:
        return bool(self.padding or self.blank.any())

    def grey(self, raw: np.ndarray) -> np.ndarray:
        """The grey values of raw voxels (..., c), as a new float32 array."""
        *weights, zero = self.mixture.tolist()
        used = [channel for channel, weight in enumerate(weights) if weight]
        if len(used) == 1 and raw.dtype.itemsize <= 2:
            return raw[..., used[0]].astype(np.float32)
        # Wide types may hold a faint image on a large offset, which float32 would round away.
        grey = sum(raw[..., channel].astype(np.float64) * weights[channel] for channel in used)
        with np.errstate(over="ignore"):
            return np.asarray(grey - zero, np.float32)

    def mended(self, raw: np.ndarray, z: int, box: Box) -> np.ndarray:
        """The `grey` of a (y, x) box of a section, without seams, curve, stripes or charging."""
        grey = self.grey(raw)
        mend(grey, _rows_of(self.seams, z), box)
        grey = self.curve.apply(grey)
        remove_stripes(grey, _rows_of(self.stripes, z), box)
        if (charged := unpack(self.charged, self.shape, (slice(z, z + 1), *box))) is not None:
            grey[charged[0]] = self.resin[z]
        return grey

    def not_tissue(self, box: Box) -> np.ndarray | None:
        """Where a box has padding, a blot or a blank section; None if it has none of them."""
        found = unpack(self.padding, self.shape, box)
        if self.blank[box[0]].any():
            found = np.zeros(box_shape(box), bool) if found is None else found
            found[self.blank[box[0]]] = True
        return found if found is not None and found.any() else None

    def only_tissue(self, grey: np.ndarray, z: int, box: Box) -> np.ndarray:
        """Put NaN where a (y, x) box of a section is no tissue, or is blended with padding."""
        if (missing := self.not_tissue((slice(z, z + 1), *box))) is not None:
            grey[with_rim(missing[0], self.rims[z])] = np.nan
        return grey

    def to_arrays(self) -> dict[str, np.ndarray]:
        values = vars(self) | {"area": [(part.start, part.stop) for part in self.area]}
        arrays = {name: np.asarray(value) for name, value in values.items() if name not in _MASKS}
        for name in _MASKS:
            arrays |= masks.to_arrays(getattr(self, name), name)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Survey":
        values: dict[str, Any] = {part.name: arrays[part.name] for part in fields(cls)}
        values |= {name: masks.from_arrays(arrays, name) for name in _MASKS}
        values |= {
            "shape": tuple(values["shape"].tolist()),
            "area": tuple(slice(*ends) for ends in values["area"].tolist()),
            "padded": int(values["padded"]),
            "curve": GreyCurve(*values["curve"].tolist()),
        }
        return cls(**values)


def _rows_of(table: np.ndarray, z: int) -> np.ndarray:
    return table[bisect_left(table["z"], z) : bisect_right(table["z"], z)]


def survey_image(
    image: Volume,
    channel: int | None,
    mask: Volume | None,
    *,
    find_tissue: bool,
    flatten: bool,
    mend_rims: bool = False,
    mend_seams: bool = False,
    progress: Progress = silent,
) -> Survey:
    """Survey one channel of an image, or with None their mean. Masked voxels are not looked at."""
    shape, mixture = image.grid, _mixture(image, channel)
    area = whole(shape)[1:]
    flat = np.ones((shape[0], 1, 1))
    blank, rims = np.zeros(shape[0], bool), np.zeros(shape[0], np.uint8)
    survey = Survey(shape, mixture, area, 0 * flat, flat, flat, blank, {}, 0, rims)
    padding: dict[tuple[int, ...], bytes] = {}
    padded, rows, columns = (np.zeros(length, np.int64) for length in shape)

    def find(grey: np.ndarray, hidden: np.ndarray, z: int, place: Place, tile: Box) -> np.ndarray:
        found = ~(np.isfinite(grey) | hidden)
        if found.any() and not find_tissue:
            advice = Message("Leave ", Option("find_tissue"), " on to treat them as padding.")
            raise InputError(Message("The image holds NaN or infinite values. ", advice))
        grey[found] = np.nan
        if find_tissue:
            found = find_padding(grey)
            found = (find_slanted_padding(grey, found) if mend_rims else found) & ~hidden
        if found.any():
            if mend_rims:
                rims[z] = max(rims[z], rim_width(grey, found))
            padding[z, *place] = pack(found)
            padded[z] += np.count_nonzero(found)
            grey[found] = np.nan
        tissue = ~np.isnan(grey)
        rows[tile[0]][tissue.any(axis=1)] = columns[tile[1]][tissue.any(axis=0)] = 1
        grey[with_rim(found, rims[z])] = np.nan
        return grey

    seams = [survey.seams]
    patches = _measure(survey, image, mask, find, progress, seams if mend_seams else None)
    lines = np.concatenate(seams)
    survey = replace(survey, seams=lines[np.argsort(lines["z"], kind="stable")])
    blank = ~patches.share.any(axis=(1, 2)) & (padded > 0)
    if blank.all() or not rows.any():  # an image of one value is left as it is
        if not np.isfinite(image.sample()).any():
            raise InputError("The image is NaN or infinite throughout. Choose another region.")
        level = float(np.nanmax(survey.grey(image.sample())))
        return replace(survey, dark=level * flat, share=0 * flat)
    if find_tissue:
        blank |= noise_only(patches)
    padding = {tile: packed for tile, packed in padding.items() if not blank[tile[0]]}
    survey = replace(survey, blank=blank, padding=padding, padded=int(padded[~blank].sum()))

    # Patches are laid over the tissue alone, so that a frame around it changes nothing.
    spans = (np.flatnonzero(seen)[[0, -1]].tolist() for seen in (rows, columns))
    if (tissue := tuple(slice(first, last + 1) for first, last in spans)) != area:
        return with_levels(replace(survey, area=tissue), image, mask, flatten, progress)
    return with_levels(survey, image, mask, flatten, progress, patches)


def with_levels(
    survey: Survey,
    image: Volume,
    mask: Volume | None,
    flatten: bool,
    progress: Progress,
    patches: PatchStatistics | None = None,
) -> Survey:
    """The survey with the levels of its mended tissue, from ``patches`` if those are at hand."""
    flat = np.ones((survey.shape[0], 1, 1))
    survey = replace(survey, dark=0 * flat, contrast=flat)

    def evened(grey: np.ndarray, hidden: np.ndarray, z: int, place: Place, tile: Box) -> np.ndarray:
        return survey.levelled(survey.only_tissue(grey, z, tile), z, tile, 0, 1)

    patches = patches or _measure(survey, image, mask, evened, progress)
    patches.share[survey.blank] = 0
    dark, contrast = fit_levels(patches, prod(survey.sides), flatten)
    survey = replace(survey, dark=dark, contrast=contrast, share=patches.share)
    if flatten and survey.unevenness[1] > UNEVEN:
        # Measure again: a slope within a patch was taken for contrast, and a curve fitted in part.
        patches = _measure(survey, image, mask, evened, progress)
        rest, factor = fit_levels(patches, prod(survey.sides), flatten)
        factor = np.maximum(factor, 0.5)
        survey = replace(survey, dark=dark + contrast * rest, contrast=contrast * factor)
    return survey


def _measure(
    survey: Survey,
    image: Volume,
    mask: Volume | None,
    prepare: Callable[[np.ndarray, np.ndarray, int, Place, Box], np.ndarray],
    progress: Progress,
    seams: list[np.ndarray] | None = None,
) -> PatchStatistics:
    """One pass over the survey's area. ``prepare`` sees each tile of each section first.

    If there is a list for ``seams``, seams are sought even earlier, and added to that list.
    """
    sides, depth = survey.sides, survey.shape[0]
    counts = [
        -(-length // side) for length, side in zip(box_shape(survey.area), sides, strict=True)
    ]
    measured = np.zeros((len(PatchStatistics._fields), depth, *counts))

    def look(known: Survey, place: Place, tile: Box, held: Box, section: tuple) -> None:
        z, raw, hidden = section
        grey = known.mended(raw, z, held)[within(tile, held)]
        grey[hidden] = np.nan
        part = measure_patches(prepare(grey, hidden, z, place, tile), sides)
        row, column = (masks.TILE_PATCHES * index for index in place)
        measured[:, z, row : row + part.shape[1], column : column + part.shape[2]] = part

    # A seam may lie just where two of our own tiles meet.
    margin = 2 * WIDEST_SEAM * (seams is not None or len(survey.seams) > 0)
    tiles = list(tiles_of(survey.area, survey.area))
    step = max(1, READ_VOXELS // prod(box_shape(tiles[0][1])) // image.channels)
    parts = list(product(range(0, depth, step), tiles))
    for done, (start, (place, tile)) in enumerate(parts):
        box = (slice(start, min(start + step, depth)), *tile)
        held = grow(tile, (margin, margin), survey.shape[1:])
        raw = image.read((box[0], *held))
        hidden = (
            np.zeros(box_shape(box), bool) if mask is None else read_labels(mask.crop(box)) == 0
        )

        def report(_: str, some: int, total: int, done: int = done) -> None:
            progress("Finding the tissue", 100 * done + 100 * some // total, 100 * len(parts))

        known = survey
        if seams is not None:
            known = replace(survey, seams=find_seams(raw, survey.grey, start, held))
            seams.append(lines_within(known.seams, tile))
        sections = zip(range(start, depth), raw, hidden, strict=False)
        map_threads(partial(look, known, place, tile, held), sections, report)
    return PatchStatistics(*measured)


def _mixture(image: Volume, channel: int | None) -> np.ndarray:
    """Weights that bring each channel in use to about one range, and then an offset."""
    mixture = np.zeros(image.channels + 1)
    used = list(range(image.channels)) if channel is None else [channel]
    if len(used) == 1 and image.dtype.itemsize <= 2:
        mixture[used] = 1
        return mixture
    sample = image.sample()
    for index in used:
        values = np.unique(sample[:, index][np.isfinite(sample[:, index])]).astype(float)
        low, high = np.quantile(values, (0.02, 0.98)) if len(values) else (0, 0)
        mixture[index] = 1 / ((high - low) or 1)
        mixture[-1] += low * mixture[index]
    return mixture
