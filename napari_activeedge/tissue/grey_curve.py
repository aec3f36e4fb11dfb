"""Finding and undoing a grey curve, such as the gamma of a camera or of an export.

A curve leaves two signs, and both must agree. Noise, which is about equal in dark and bright
tissue, grows where the curve is steep. And the median grey moves towards dark or bright.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .appearance import binned, blurred, empty_areas, enlarged, filled, relative_detail
from .seams import has_texture

_USUAL_NOISE = 0.9  # the ratio of the noise in bright tissue to that in dark tissue
#: The usual range of the median, from 0 at the dark level to 1 at the bright one.
_LOWEST_MEDIAN, _HIGHEST_MEDIAN = 0.5, 0.65
_HARMLESS = 0.7, 1.7  # the exponents between these are not worth applying
_EXPONENTS = np.geomspace(1 / 4, 4, 81)
_LEAST_PIXELS = 96 * 96


class GreyCurve(NamedTuple):
    """A power of the grey, which leaves ``black`` and ``white`` where they are."""

    black: float = 0.0
    white: float = 1.0
    exponent: float = 1.0

    def apply(self, grey: np.ndarray) -> np.ndarray:
        if self.exponent == 1:
            return grey
        span = self.white - self.black
        with np.errstate(over="ignore"):
            return np.maximum((grey - self.black) / span, 0) ** self.exponent * span + self.black


def find_grey_curve(windows: Sequence[np.ndarray]) -> GreyCurve:
    """The curve that straightens the greys of some parts of sections. NaN is not tissue."""
    measured = [found for found in map(_measure, windows) if found is not None]
    if 2 * len(measured) <= len(windows):
        return GreyCurve()
    *levels, noise = np.transpose(measured)
    low, high = levels[0].min(), levels[-1].max()
    black = float(np.clip(0, low - 2 * (high - low), low - 0.01 * (high - low)))
    dark, dim, median, light, bright = np.array(levels) - black
    # Under a gamma g, noise grows as the grey to the power 1 - 1 / g.
    by_noise = 1 - np.median(np.log(noise / _USUAL_NOISE) / np.log(light / dim))
    darks, medians = ((level / bright) ** _EXPONENTS[:, None] for level in (dark, median))
    medians = np.median((medians - darks) / (1 - darks), axis=1)
    limits = np.interp((-_HIGHEST_MEDIAN, -_LOWEST_MEDIAN), -medians, _EXPONENTS)
    exponent = float(np.clip(by_noise, min(limits[0], 1), max(limits[1], 1)))
    if _HARMLESS[0] < exponent < _HARMLESS[1]:
        return GreyCurve()
    return GreyCurve(black, float(high), exponent)


def _measure(window: np.ndarray) -> list[float] | None:
    """Five greys of the tissue from dark to bright, and the noise at the fourth over the second."""
    if window.size < _LEAST_PIXELS or min(window.shape) < 16:
        return None
    unknown = np.isnan(window) | enlarged(
        empty_areas(relative_detail(binned(window, 2))), 2, window.shape
    )
    tissue, window = ~ndimage.maximum_filter(unknown, 5)[1:-1, 1:-1], filled(window)
    if tissue.mean() < 0.25 or not has_texture([window[:, ::4]]):
        return None
    smooth = blurred(window, 1.0)[1:-1, 1:-1][tissue]
    rough = abs(np.diff(np.diff(window, 2, axis=0), 2, axis=1))[tissue]
    levels = np.quantile(smooth, (0.02, 0.175, 0.5, 0.825, 0.98))
    limits = np.quantile(smooth, ((0.05, 0.3), (0.7, 0.95)))
    dim, light = (rough[(low <= smooth) & (smooth <= high)].mean() for low, high in limits)
    return [*levels, light / dim] if min(dim, light, *np.diff(levels)) > 0 else None
