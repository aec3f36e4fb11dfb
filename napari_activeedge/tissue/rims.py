"""The edge that alignment leaves: turning or shifting a section blends it into its padding.

The blended pixels are tissue, but would pass for a membrane that runs all around it.
"""

import numpy as np
from scipy import ndimage

WIDEST_RIM = 5
_RINGING = 0.01  # of the section's range: how far cubic interpolation ripples the padding
_SHORTEST_EDGE = 48
_BLENDED = 0.92  # a layer that is this much nearer to the padding's value than the next
_OVERSHOOT = 1.02  # and one that cubic interpolation has pushed further from it


def find_slanted_padding(section: np.ndarray, found: np.ndarray) -> np.ndarray:
    """``found``, with the padding around straight edges that are too soft for `find_padding`."""
    corners = section[[0, 0, -1, -1], [0, -1, 0, -1]]
    if found.all() or not np.isfinite(corners).all():
        return found
    tolerance = _RINGING * np.ptp(section[::4, ::4][np.isfinite(section[::4, ::4])])
    border = np.concatenate([section[0], section[-1], section[:, 0], section[:, -1]])
    matches = [np.count_nonzero(abs(border - value) <= tolerance / 2) for value in corners]
    if max(matches) < max(_SHORTEST_EDGE, len(border) / 10):
        return found
    differs = abs(section - corners[np.argmax(matches)]) > tolerance
    spanned = np.logical_or.accumulate(differs, 1)
    spanned &= np.logical_or.accumulate(differs[:, ::-1], 1)[:, ::-1]
    if np.count_nonzero(~spanned & ~found) < 2 * max(section.shape) or not spanned.any():
        return found
    from skimage.morphology import convex_hull_image

    tissue = convex_hull_image(differs)
    depth = ndimage.distance_transform_cdt(tissue, "taxicab")
    edge, inner = depth == WIDEST_RIM, depth > WIDEST_RIM
    if tissue.all() or np.count_nonzero(edge) < _SHORTEST_EDGE or not inner.any():
        return found
    # Saturated tissue has no straight outline, and turns up inside too. A drawing is flat inside.
    flat = (section[:, 1:] == section[:, :-1])[inner[:, 1:]].mean()
    if min(differs[edge].mean(), differs[inner].mean()) < 0.85 or flat > 0.5:
        return found
    return found | ~tissue


def with_rim(padding: np.ndarray, width: int) -> np.ndarray:
    """The padding, and so many layers of pixels along it."""
    return ndimage.binary_dilation(padding, iterations=int(width)) if width else padding


def rim_width(section: np.ndarray, padding: np.ndarray) -> int:
    """How many layers of pixels along the padding are blended with it."""
    depth = ndimage.distance_transform_cdt(~padding, "taxicab")
    values = section[padding]
    near = (depth <= WIDEST_RIM + 1) & ~padding & np.isfinite(section)
    counts = np.bincount(depth[near], minlength=WIDEST_RIM + 2)[1:]
    if counts.min() < _SHORTEST_EDGE or not np.isfinite(values).all():
        return 0
    distances = abs(section[near] - np.median(values[:: 1 + len(values) // 1000]))
    layers = np.bincount(depth[near], distances)[1:] / counts
    width = int(np.logical_and.accumulate(layers[:-1] < _BLENDED * layers[1:]).sum())
    overshoots = 0 < width < WIDEST_RIM and layers[width] > _OVERSHOOT * layers[width + 1]
    return width + bool(overshoots)
