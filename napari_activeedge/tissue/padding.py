"""Finding what was drawn into a section and not imaged: padding, bars and their text.

All of those are areas of exactly one value. So is a saturated part of the tissue, but the image
approaches that gradually, whereas it breaks off at padding.

Turning or shifting a section blends its edge into the padding. That *rim* is tissue, but would pass
for a membrane that runs all around the section.
"""

import numpy as np
from scipy import ndimage

_VALUES = 4  # the most grey values whose flat areas are examined in a section
_EDGE_RUN = 24  # a run of one value this long, on the outermost line, may be a thin margin
_LEAST_AREA = 48
_GLYPH = 8  # the fewest pixels of a letter
#: The step at an area's rim, as a share of the distance from its value to the tissue's values.
_ABRUPT, _INTERPOLATED = 0.6, 0.3
_STROKE = 7  # text and rules are thinner than this
_BODY = 15  # myelin and other saturated tissue is mostly thinner than this
WIDEST_RIM = 5
_RINGING = 0.01  # of the section's range: how far cubic interpolation ripples the padding
_SHORTEST_EDGE = 48
_BLENDED = 0.92  # a layer is blended if it is this much nearer to the padding's value than the next
_OVERSHOOT = 1.02  # or if cubic interpolation has pushed it this much further away


def find_padding(section: np.ndarray) -> np.ndarray:
    """The pixels of a float (y, x) section that are not tissue, NaN included."""
    known = np.isnan(section)
    if known.all() or np.nanmin(section) == np.nanmax(section):
        return np.ones(section.shape, bool)
    flat = _flat(section)
    if np.count_nonzero(flat) < _GLYPH:
        return known
    values, counts = np.unique(section[flat], return_counts=True)
    covered = ndimage.maximum_filter(flat, 3)
    rest = ~(covered | known)
    # In a drawing, or a map that is mostly certain, the cells themselves are flat.
    if np.count_nonzero(ndimage.minimum_filter(rest, 5)) <= 0.25 * np.count_nonzero(rest):
        return known
    tissue = section[rest]
    tissue = tissue[:: 1 + len(tissue) // 20_000]
    found = np.zeros(section.shape, bool)
    for index in np.argsort(-counts, kind="stable")[:_VALUES]:
        if counts[index] >= _GLYPH:
            value = values[index]
            areas, unsure = _areas_of(section, value, flat, rest, tissue)
            if unsure:  # saturated tissue may touch the padding, and blur its rim
                equal = section == value
                body = ndimage.maximum_filter(ndimage.minimum_filter(equal, _BODY), _BODY)
                body |= _frame(equal)
                if np.mean(equal & ~body) < 0.15:
                    trimmed = np.where(equal & ~body, np.nan, section)
                    areas |= _areas_of(trimmed, value, flat & body, rest, tissue, strict=True)[0]
                areas |= _frame(equal)
            found |= areas
    if not found.any():
        return known
    rule = (section == section[:, :1]).all(axis=1, keepdims=True)  # as along the top of a bar
    return known | _with_text(found | rule)


def _flat(section: np.ndarray) -> np.ndarray:
    """The middles of 3 × 3 squares of one value, and of long runs along the section's edge."""
    flat = np.zeros(section.shape, bool)
    level = section[:, 1:] == section[:, :-1]
    rows = level[:, 1:] & level[:, :-1]
    down = section[1:, 1:-1] == section[:-1, 1:-1]
    flat[1:-1, 1:-1] = rows[:-2] & rows[1:-1] & rows[2:] & down[1:] & down[:-1]
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        if np.count_nonzero(same := section[edge][1:] == section[edge][:-1]) >= _EDGE_RUN:
            flat[edge][:-1] |= ndimage.minimum_filter1d(same, _EDGE_RUN, mode="constant")
    return flat


def _frame(equal: np.ndarray) -> np.ndarray:
    """The whole rows and columns of one value that lie along the section's edges."""
    rows, columns = (
        np.logical_and.accumulate(lines) | np.logical_and.accumulate(lines[::-1])[::-1]
        for lines in (np.all(equal, axis=axis) for axis in (1, 0))
    )
    return rows[:, None] | columns


def _areas_of(
    section: np.ndarray,
    value: float,
    flat: np.ndarray,
    rest: np.ndarray,
    tissue: np.ndarray,
    strict: bool = False,
) -> tuple[np.ndarray, bool]:
    """The areas of one value at which the image breaks off, and whether a margin is left over."""
    equal = section == value
    areas, count = ndimage.label(equal)
    sizes = np.bincount(areas[equal], minlength=count + 1)
    solid = (np.bincount(areas[flat], minlength=count + 1) > 0) & (sizes >= _LEAST_AREA)
    if not solid.any():
        return np.zeros(section.shape, bool), False
    at_edge = np.zeros(count + 1, bool)
    at_edge[np.concatenate([areas[0], areas[-1], areas[:, 0], areas[:, -1]])] = True

    # The step from each area to the tissue that lies one, two and three pixels from it.
    typical = max(float(np.abs(tissue - value).mean()), 1e-30)
    grown, steps = np.where(sizes[areas] >= _GLYPH, areas, 0), []
    for _ in range(3):
        wider = np.where(grown > 0, grown, ndimage.maximum_filter(grown, 3))
        rim = (wider != grown) & (rest | equal | ~flat) & ~np.isnan(section)
        owners, distances = wider[rim], np.abs(section[rim] - value)
        totals = np.bincount(owners, distances, count + 1)
        steps.append(totals / np.maximum(np.bincount(owners, minlength=count + 1), 1) / typical)
        grown = wider
    abrupt = (steps[0] > _ABRUPT) & (steps[0] > 0.8 * steps[2])

    # Where the tissue itself reaches this value, only a large area with a sheer rim is padding.
    speckles = np.count_nonzero(equal & rest) > 0.03 * np.count_nonzero(rest)
    gradual = sizes[solid & ~abrupt & ~at_edge].sum() > 0.002 * section.size
    margin = solid & at_edge & (sizes >= min(section.shape))
    if strict:
        chosen = margin & abrupt
    elif speckles or gradual:
        filled = np.bincount(areas[flat], minlength=count + 1) > 0.8 * sizes
        chosen = margin & abrupt & filled & (steps[0] > 0.9 * steps[2])
    else:
        # The rim of a margin may have been interpolated, or the tissue may be dim beside it.
        chosen = solid & abrupt | margin & (steps[1] > _INTERPOLATED) & (steps[1] > 0.85 * steps[2])
        if chosen.any():
            chosen |= abrupt & (sizes >= _GLYPH)
    chosen[0] = False
    padding = chosen[areas]
    # Pixels of the tissue that have the same value by chance form threads at the padding.
    edge = np.ones(padding.shape, bool)
    edge[2:-2, 2:-2] = False
    padding &= ndimage.maximum_filter(flat & padding, 5) | ~solid[areas] | edge
    return padding, bool((margin & ~chosen).any())


def _with_text(padding: np.ndarray) -> np.ndarray:
    """Add what is too thin to be tissue, and the small islands that padding leaves."""
    tissue = ndimage.maximum_filter(ndimage.minimum_filter(~padding, _STROKE), _STROKE)
    islands, _ = ndimage.label(tissue, np.ones((3, 3)))
    sizes = np.bincount(islands.ravel())
    sizes[0] = 0
    return (sizes < max(min(0.02 * sizes.max(), 4096), 1))[islands]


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
