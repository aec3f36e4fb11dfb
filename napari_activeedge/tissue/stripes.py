"""Finding and removing straight, parallel stripes at any angle: curtains, knife marks, chatter.

Stripes add the same to all the tissue along a line, and nothing in the tissue stays the same for so
long. A *direction* is an axis and a slope: with axis 1, ``x - slope * y`` is constant along a
stripe, and with axis 0, ``y - slope * x``. Slopes lie between -1 and 1.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from .._work import map_threads
from ..io.lazy import Box, box_shape, intersect, within
from .appearance import band, binned, blurred, filled
from .seams import has_texture

#: In pixels. A membrane may run straight across a narrow section, so a section under the first
#: width is not searched, and one under the second needs more evidence.
_SHORTEST, _SHORT = 112, 256
#: Thresholds that chance does not reach: the energy of many lines and the height of a single
#: one, both in deviations, and the power of one wave against that of the waves around it.
_MANY_LINES, _ONE_LINE, _ONE_WAVE = 6.5, 8.0, 25.0
_REPEATING = 0.65  # a median score that only a picture of tiled or mirrored copies reaches
#: Of sections whose correlation with the one before is above the first, one in so many is scored.
_ALIKE, _SAMPLED_STEP = 0.85, 16
_MOST_DIRECTIONS = 3  # in one section
_PIECES = 12  # A line is cut into this many, whose scatter shows what the tissue adds to its mean.
_WIDTHS = (1, 2, 4, 8, 16, 32)  # pixels: the blurs that divide a profile into bands
_DEEPEST = 1.3  # stripes deeper than this, times the tissue's contrast, are membranes
_PARALLEL = 3.0  # the ratio of squared gradients, across to along, from which tissue runs one way


def stripe_table(length: int) -> np.ndarray:
    """An empty table with a row for each direction of stripes in each tile of each section.

    ``profile`` is what they add to tissue of the ``mean`` grey, on each of up to ``length`` lines.
    They also multiply its contrast by ``1 + gain * profile``.
    """
    whole = [("z", "<i4"), ("tile", "<i4", (2, 2)), ("axis", "<i4")]
    real = [(name, "<f8") for name in ("slope", "mean", "gain")]
    return np.empty(0, [*whole, *real, ("profile", "<f4", (length,))])


def stack_scores(read: Callable[[int], np.ndarray], depths: range) -> np.ndarray:
    """The `direction_scores` of some sections, as (z, axis, slope); all 0 if none has stripes.

    Until stripes turn up, a section that resembles the one before it is mostly skipped: in a volume
    of thin slices, stripes last through many. A direction that several sections share scores more.
    """
    coarse = map_threads(lambda z: filled(binned(read(z), 4)).ravel(), depths)
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = [False, *(np.corrcoef(*pair)[0, 1] > _ALIKE for pair in pairwise(coarse))]
    sample = [z for i, z in enumerate(depths) if i % _SAMPLED_STEP == 0 or not alike[i]]
    score = cache(lambda z: direction_scores(read(z)))
    if np.max(map_threads(score, sample)) <= 1:
        return np.zeros((len(depths), 1))
    scores = np.array(map_threads(score, depths))
    striped = ndimage.maximum_filter1d(scores > 1, 5).sum(axis=0)
    return scores * (1 + (striped >= 1) + (striped >= 3))


def direction_scores(grey: np.ndarray) -> np.ndarray:
    """How striped a section is, by (axis, slope); above 1 is beyond chance. NaN is not tissue."""
    slopes = _slopes(max(grey.shape) // 2)
    if min(grey.shape) < _SHORTEST:
        return np.zeros((2, len(slopes)))
    half = binned(grey, 2)
    # Broad stripes show best in the cytoplasm alone, without the membranes and organelles.
    brightest = np.where(np.isnan(half), np.nan, ndimage.maximum_filter(filled(half), 5))
    broad = [np.interp(slopes, _slopes(len(s) // 2), s) for s in _scores(binned(brightest, 2))]
    scores = np.maximum(_scores(half), broad) * min(min(grey.shape) / _SHORT, 1) ** 0.4
    return scores * (np.median(scores) < _REPEATING)


def _slopes(length: int) -> np.ndarray:
    """Slopes whose lines of this length end a pixel apart."""
    return np.linspace(-1, 1, 2 * length + 1, dtype=np.float32)


def _scores(plane: np.ndarray) -> np.ndarray:
    """`direction_scores` at one scale. The sums along a direction are a ray of the spectrum."""
    detail = _even_detail(plane)
    shape = [2 * fft.next_fast_len(length, real=True) for length in detail.shape]
    # With the middle as its origin, the spectrum changes slowly, and needs no interpolation.
    padded = np.zeros(shape, np.float32)
    padded[np.ix_(*(np.arange(length) - length // 2 for length in detail.shape))] = detail
    spectrum = fft.rfft2(padded)
    # Tissue that has a direction raises a broad fan of the spectrum, and stripes a single ray.
    logs = np.log(abs(spectrum[::2, ::2]) + np.float32(1e-6))
    around = np.exp(ndimage.uniform_filter(logs, 9, mode=("wrap", "mirror")) + np.euler_gamma / 2)
    slopes, scores = _slopes(max(plane.shape))[:, None], []
    for axis in range(2):
        waves = np.arange(0, shape[axis] // 2, 2)
        across = np.rint(-slopes * (waves * np.float32(shape[1 - axis] / shape[axis]))).astype(int)
        y, x = (across, waves) if axis else (np.where(across < 0, -waves, waves), abs(across))
        rays = spectrum[y, x] / around[y // 2, x // 2]
        rays = rays if axis else np.where(across < 0, rays.conj(), rays)
        scores.append(_ray_scores(rays))
    return np.array(scores)


def _even_detail(plane: np.ndarray) -> np.ndarray:
    """The fine detail at one contrast throughout, so that membranes count no more than the rest."""
    values = filled(plane)
    detail = values - blurred(values, 2.5)
    energy = blurred(np.square(detail), 2.0)
    detail /= np.sqrt(energy + 0.01 * energy.mean() + np.float32(1e-30))
    if (unknown := np.isnan(plane)).any():
        detail[ndimage.maximum_filter(unknown, 9)] = 0
    # The section's own edge would pass for a stripe, so the detail fades out towards it.
    inwards = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in plane.shape)
    rows, columns = (np.minimum(depth / 6, 1).astype(np.float32) for depth in inwards)
    return detail * rows[:, None] * columns


def _ray_scores(rays: np.ndarray) -> np.ndarray:
    """Score the spectra (slope, wave) of the sums along lines. Chance gives them a power of 1."""
    rays[:, :2] = 0
    power, count = np.square(abs(rays)), rays.shape[1]
    # The cube root of a mean power is about normal (Wilson and Hilferty).
    ends = count // 4, count // 2, count
    many = [3 * (n - 2) ** 0.5 * (np.cbrt(power[:, 2:n].mean(axis=1)) - 1) for n in ends]
    blur = np.exp(-np.square(np.linspace(0, 1.8, count, dtype=np.float32)))
    lines = fft.irfft(rays * blur)
    one = abs(lines).max(axis=1) / (lines.std() + 1e-6)
    ways = np.max(many, axis=0) / _MANY_LINES, one / _ONE_LINE, power.max(axis=1) / _ONE_WAVE
    return np.max(ways, axis=0)


def find_stripes(
    grey: np.ndarray, scores: np.ndarray, z: int, tile: Box, table: np.ndarray
) -> np.ndarray:
    """The rows of a `stripe_table` for a (y, x) tile of a section with such `direction_scores`."""
    slopes, scores = _slopes(scores.shape[1] // 2).astype(float), scores.copy()
    angles = np.stack([np.pi / 2 - np.arctan(slopes), np.arctan(slopes)])
    found, rest = table, grey.copy()
    ends = [(part.start, part.stop) for part in tile]
    for _ in range(_MOST_DIRECTIONS):
        if scores.max() <= 1:
            break
        axis, index = np.unravel_index(scores.argmax(), scores.shape)
        scores[abs(np.sin(angles - angles[axis, index])) < 0.15] = 0
        plane = rest if axis else rest.T
        slope = _sharpest_slope(plane, slopes[index])
        mean, gain, profile = _measure(plane, slope)
        profile = np.pad(profile, (0, table["profile"].shape[1] - len(profile)))
        row = np.array([(z, ends, axis, slope, mean, gain, profile)], table.dtype)
        remove_stripes(rest, row, tile)
        found = np.concatenate([found, row])
    return found if len(found) and _is_tissue(rest, abs(found["profile"]).max()) else table


def _is_tissue(rest: np.ndarray, depth: float) -> bool:
    """Whether tissue is left without the stripes. If not, they were walls or parallel neurites."""
    smooth = blurred(filled(rest), 1.5)
    gradients = np.reshape(np.gradient(smooth), (2, -1))
    inner = ~ndimage.maximum_filter(np.isnan(rest), 9).ravel()
    along, across = np.linalg.eigvalsh(gradients @ (gradients * inner).T)
    contrast = np.ptp(np.quantile(smooth[~np.isnan(rest)], (0.02, 0.98)))
    varied = depth < _DEEPEST * contrast and across < _PARALLEL * along
    return bool(varied) and has_texture([filled(rest[:, ::8])])


def remove_stripes(grey: np.ndarray, stripes: np.ndarray, box: Box) -> None:
    """Remove one section's rows of a `stripe_table` within a (y, x) box of it, in place."""
    for row in stripes:
        tile = tuple(slice(*ends) for ends in row["tile"].tolist())
        if all(box_shape(shared := intersect(tile, box))):
            order = 1 if row["axis"] else -1
            lines = _lines(within(shared, tile)[::order], box_shape(tile)[::order][0], row["slope"])
            added = np.interp(lines, np.arange(len(row["profile"])), row["profile"])
            added, part = added if row["axis"] else added.T, grey[within(shared, box)]
            contrast = np.maximum(1 + row["gain"] * added, 0.25)
            part[...] = row["mean"] + (part - row["mean"] - added) / contrast


def _lines(box: Box, height: int, slope: float) -> np.ndarray:
    """The line that each pixel of a box lies on, in a plane of ``height`` rows; from 0 up."""
    y, x = np.ogrid[box]
    return x + (np.ceil(max(slope, 0) * height) - slope * y)


def _sums(plane: np.ndarray, slope: float, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the number of the known pixels, by (piece, line)."""
    (height, width), known = plane.shape, ~np.isnan(plane)
    bins = np.rint(_lines(np.s_[0:height, 0:width], height, slope)).astype(np.intp)
    length = int(bins.max()) + 1
    bins += np.arange(height)[:, None] * pieces // height * length
    sums, counts = (np.bincount(bins[known], w, pieces * length) for w in (plane[known], None))
    return sums.reshape(pieces, -1), counts.reshape(pieces, -1).astype(float)


def _sharpest_slope(plane: np.ndarray, slope: float) -> float:
    """The slope near to a given one along which the most detail adds up."""
    detail = band(filled(plane), 0.7, 6.0)
    detail /= np.sqrt(blurred(np.square(detail), 4.0) + np.float32(1e-30))
    detail[np.isnan(plane)] = np.nan

    def energy(slope: float) -> float:
        sums, counts = _sums(detail, slope, 1)
        return float((np.square(sums) / np.maximum(counts, 1)).sum())

    best = energy(slope), slope
    for drift in (8, 4, 2, 1, 0.5):  # pixels, from one end of a line to the other
        tried = np.clip(best[1] + np.array([-drift, drift]) / len(plane), -1, 1)
        best = max(best, *((energy(other), other) for other in tried.tolist()))
    return best[1]


def _measure(plane: np.ndarray, slope: float) -> tuple[float, float, np.ndarray]:
    """The ``mean``, the ``gain`` and the ``profile`` of the stripes in a plane."""
    # Bright pixels weigh more in each piece of a line, as cytoplasm varies less than the rest.
    smooth = np.where(np.isnan(plane), np.nan, blurred(filled(plane), 1.0))
    brightness = (smooth - np.nanmean(smooth)) / (np.nanstd(smooth) + 1e-30)
    weights = np.exp(2 * np.clip(brightness, -3, 2))
    totals, counts = _sums(weights, slope, _PIECES)
    greys = _sums(weights * plane, slope, _PIECES)[0] / np.maximum(totals, 1e-9)
    mean = float(np.average(greys, weights=counts))
    sums = (greys - mean) * counts
    means = [sums / np.maximum(counts, 1)]
    means += [_blur(sums, width) / np.maximum(_blur(counts, width), 1e-9) for width in _WIDTHS]
    bands = zip(-np.diff(means, axis=0), _WIDTHS, strict=True)
    profile = np.sum([_shared_part(pieces, counts, width) for pieces, width in bands], axis=0)

    # Stripes that scale the grey also scale the steps between pixels; those that add to it do not.
    steps = abs(np.diff(plane, axis=int(abs(slope) > 0.5), append=np.float32(np.nan)))
    sums, counts = (part[0] for part in _sums(steps, slope, 1))
    excess = sums / (np.nanmean(steps) + 1e-30) - counts
    gain = excess @ profile / (counts @ np.square(profile) + 1e-30)
    return mean, float(np.clip(gain, 0, 1 / (mean - np.nanmin(plane) + 1e-30))), profile


def _shared_part(pieces: np.ndarray, counts: np.ndarray, width: int) -> np.ndarray:
    """The mean of the pieces of each line in one band, as far as it exceeds their scatter."""
    weights, reach = counts + 1e-9, 2 * width + 2
    for _ in range(3):  # A piece that runs along a membrane gets little weight.
        mean = np.average(pieces, axis=0, weights=weights)
        misses = _blur(counts * np.square(pieces - mean), reach)
        weights = (counts + 1e-9) / (misses + 0.3 * misses.mean() + 1e-30)
    weights /= weights.sum(axis=0)
    scatter = (weights * np.square(pieces - mean)).sum(axis=0)
    own = np.square(weights).sum(axis=0)
    chance = _blur(scatter * own / np.maximum(1 - own, 1e-3), reach)
    kept = 1 - 1.5 * chance / (_blur(np.square(mean), reach) + 1e-30)
    return mean * np.maximum(kept, 0) * ((counts > 0).sum(axis=0) >= 3)


def _blur(lines: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(lines, width, mode="constant")
