"""One pass over an image, which finds its tissue and how bright that is from place to place."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from .._work import Progress, map_threads, silent
from ..errors import InputError
from ..io import Volume, read_labels
from ..messages import Message, Option
from ..pixels.tiles import Box, extent, within
from .levels import Patches, fit_levels, measure_patches, noise_only, patch_side
from .padding import find_padding

_TILE_PATCHES = 8  # a large section is looked at in tiles of this many patches a side
_READ_VOXELS = 2**26


@dataclass(frozen=True, eq=False)
class Survey:
    """What it takes to correct any box of an image just as the whole would be."""

    shape: tuple[int, ...]
    mixture: np.ndarray  #: the weight of each of the image's channels in its grey value
    dark: np.ndarray  #: the dark level at the middle of each patch, by (z, row, column)
    contrast: np.ndarray  #: the bright level there, less the dark one
    share: np.ndarray  #: of each patch that is tissue and not masked
    blank: np.ndarray  #: bool: the sections in which no tissue was found
    #: The pixels that are not tissue, packed, for each (z, row, column) of tiles that has some.
    padding: Mapping[tuple[int, ...], bytes]
    padded: int  #: how many those are, outside the blank sections

    @property
    def sides(self) -> tuple[int, int]:
        return patch_side(self.shape[1]), patch_side(self.shape[2])

    @property
    def has_padding(self) -> bool:
        return bool(self.padding or self.blank.any())

    def grey(self, raw: np.ndarray) -> np.ndarray:
        return grey_values(raw, self.mixture)

    def not_tissue(self, box: Box) -> np.ndarray | None:
        """Where a box has padding or a blank section; None if it has neither."""
        found = None
        for place, tile in _tiles(self.shape, box[1:]) if self.padding else ():
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(tile, box[1:], strict=True)
            )
            for z in range(box[0].start, box[0].stop):
                if (packed := self.padding.get((z, *place))) is not None:
                    found = np.zeros(extent(box), bool) if found is None else found
                    bits = np.frombuffer(zlib.decompress(packed), np.uint8)
                    plane = np.unpackbits(bits, count=prod(extent(tile))).reshape(extent(tile))
                    found[z - box[0].start][within(shared, box[1:])] = plane[within(shared, tile)]
        if self.blank[box[0]].any():
            found = np.zeros(extent(box), bool) if found is None else found
            found[self.blank[box[0]]] = True
        return found if found is not None and found.any() else None

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            name: np.asarray(value) for name, value in vars(self).items() if name != "padding"
        }
        return arrays | {
            "tiles": np.array(list(self.padding), np.int64).reshape(-1, 3),
            "ends": np.cumsum([0, *map(len, self.padding.values())]),
            "packed": np.frombuffer(b"".join(self.padding.values()), np.uint8),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Survey":
        parts = np.split(arrays["packed"], arrays["ends"][1:])
        tiles = map(tuple, arrays["tiles"].tolist())
        padding = {tile: part.tobytes() for tile, part in zip(tiles, parts, strict=False)}
        tables = (arrays[name] for name in ("mixture", "dark", "contrast", "share", "blank"))
        mixture, dark, contrast, share, blank = tables
        shape, padded = tuple(arrays["shape"].tolist()), int(arrays["padded"])
        return cls(shape, mixture, dark, contrast, share, blank, padding, padded)


def survey_image(
    image: Volume,
    channel: int | None,
    mask: Volume | None,
    *,
    find_tissue: bool,
    flatten: bool,
    progress: Progress = silent,
) -> Survey:
    """Survey one channel of an image, or with None their mean. Masked voxels are not looked at."""
    shape, mixture = image.grid, _mixture(image, channel)
    sides = patch_side(shape[1]), patch_side(shape[2])
    counts = [-(-length // side) for length, side in zip(shape[1:], sides, strict=True)]
    measured = np.zeros((len(Patches._fields), shape[0], *counts))
    padding: dict[tuple[int, ...], bytes] = {}
    padded = np.zeros(shape[0], np.int64)

    def look(section: tuple[np.ndarray, np.ndarray | None]) -> tuple[np.ndarray, np.ndarray | None]:
        grey, allowed = grey_values(section[0], mixture), section[1]
        hidden = np.zeros(grey.shape, bool) if allowed is None else allowed == 0
        unknown = ~(np.isfinite(grey) | hidden)
        if unknown.any() and not find_tissue:
            advice = Message("Leave ", Option("find_tissue"), " on to take them for padding.")
            raise InputError(Message("The image holds NaN or infinite values. ", advice))
        grey[hidden | unknown] = np.nan
        found = find_padding(grey) & ~hidden if find_tissue else unknown
        grey[found] = np.nan
        return measure_patches(grey, sides), found if found.any() else None

    tiles = list(_tiles(shape, (slice(0, shape[1]), slice(0, shape[2]))))
    step = max(1, _READ_VOXELS // prod(extent(tiles[0][1])) // image.channels)
    parts = list(product(range(0, shape[0], step), tiles))
    for done, (start, (place, tile)) in enumerate(parts):
        box = (slice(start, start + step), *tile)
        raw = image.read(box)
        allowed = [None] * len(raw) if mask is None else read_labels(mask.crop(box))

        def report(_: str, some: int, total: int, done: int = done) -> None:
            progress("Finding the tissue", 100 * done + 100 * some // total, 100 * len(parts))

        results = map_threads(look, zip(raw, allowed, strict=True), report)
        for z, (part, found) in enumerate(results, start):
            row, column = (_TILE_PATCHES * index for index in place)
            measured[:, z, row : row + part.shape[1], column : column + part.shape[2]] = part
            if found is not None:
                padding[z, *place] = zlib.compress(np.packbits(found).tobytes(), 1)
                padded[z] += np.count_nonzero(found)

    patches = Patches(*measured)
    blank = ~patches.share.any(axis=(1, 2)) & (padded > 0)
    if blank.all():  # an image of one value is left as it is
        if not np.isfinite(image.sample()).any():
            raise InputError("The image is NaN or infinite throughout. Choose another region.")
        blank[:], padding, padded = False, {}, 0 * padded
    if find_tissue:
        blank |= noise_only(patches)
    patches.share[blank] = 0
    dark, contrast = fit_levels(patches, prod(sides), flatten)
    padding = {tile: packed for tile, packed in padding.items() if not blank[tile[0]]}
    total = int(padded[~blank].sum())
    return Survey(shape, mixture, dark, contrast, patches.share, blank, padding, total)


def grey_values(raw: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """A new float32 array of raw voxels (..., c). The last of ``mixture`` is taken off first."""
    *weights, zero = mixture.tolist()
    used = [channel for channel, weight in enumerate(weights) if weight]
    if len(used) == 1 and raw.dtype.itemsize <= 2:
        return raw[..., used[0]].astype(np.float32)
    # Wide types may hold a faint image on a large offset, which float32 would round away.
    grey = sum(raw[..., channel].astype(np.float64) * weights[channel] for channel in used)
    with np.errstate(over="ignore"):
        return np.asarray(grey - zero, np.float32)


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


def _tiles(shape: tuple[int, ...], area: Box) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The place and the (y, x) box of each tile that overlaps ``area``."""
    cuts = []
    for length, part in zip(shape[1:], area, strict=True):
        side = _TILE_PATCHES * patch_side(length)
        indices = range(part.start // side, (part.stop - 1) // side + 1)
        cuts.append([(i, slice(i * side, min((i + 1) * side, length))) for i in indices])
    for (row, rows), (column, columns) in product(*cuts):
        yield (row, column), (rows, columns)
