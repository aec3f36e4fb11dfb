"""Finding resin that has charged and turned dark, as in block-face SEM.

Charge drains into the stained cells. So an empty area is darkest in its middle, and grows brighter
up to the very edge of the cells around it. A dark cell would have a still darker membrane there.
"""

import numpy as np
from scipy import ndimage

from .appearance import binned, blurred, empty_areas, enlarged, filled, relative_detail

# Lengths and areas are in pixels of the section binned by 2.
_FRINGE = 14  # how far from an empty area the resin may go on
_LARGE, _WIDE = 1500, 13  # the area and the width of an empty area that shows a section to charge
_SMALL = 150  # the least area of other empty areas in such a section
#: As shares of the section's range: how much brighter than such an area its edge is, and how much
#: brighter than the dark level the area is, unlike myelin.
_LEAST_RISE, _LEAST_GREY = 0.1, 0.08
_BUSY = 0.6  # the `relative_detail` from which a dark spot is tissue, and not noise
_RESIN = 0.9997  # the quantile of the section that resin without charge would lie at


def find_charging(grey: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The charged pixels of a section with dark membranes, and the grey of resin without charge."""
    half = binned(grey, 2)
    detail = relative_detail(half)
    areas, count = ndimage.label(empty := empty_areas(detail))
    sizes = np.bincount(areas[empty], minlength=count + 1)
    if sizes.max() < _LARGE:
        return None
    cores = areas[ndimage.minimum_filter(empty, _WIDE)]
    large = (sizes >= _LARGE) & (np.bincount(cores, minlength=count + 1) > 0)
    smooth = blurred(filled(half), 0.7)
    dark, bright = np.quantile(smooth[::3, ::3], (0.02, 0.98))
    smooth = (smooth - dark) / (bright - dark)
    inner = np.bincount(areas[empty], smooth[empty], count + 1) / np.maximum(sizes, 1)
    if not (large & (inner < 1 - 2 * _LEAST_RISE)).any():
        return None
    grown = _grown_to_ridge(np.where(sizes[areas] >= _SMALL, areas, 0), smooth, detail)
    crest = (grown > 0) & ndimage.maximum_filter(grown == 0, 3)
    lengths = np.bincount(grown[crest], minlength=count + 1)
    edges = np.bincount(grown[crest], smooth[crest], count + 1) / np.maximum(lengths, 1)
    sure = large & (edges - inner > _LEAST_RISE) & (inner > _LEAST_GREY)
    if not sure.any():
        return None
    # Dark organelles are empty too, but the cytoplasm around them is not as bright as that edge.
    charged = (edges > inner + _LEAST_RISE / 2) & (large | (edges > edges[sure].min() - 0.05))
    outline = blurred(enlarged(charged[grown], 2, grey.shape).astype(np.float32), 5.0) > 0.5
    return outline, float(np.nanquantile(half, _RESIN))


def _grown_to_ridge(areas: np.ndarray, smooth: np.ndarray, detail: np.ndarray) -> np.ndarray:
    """Grow labelled areas to the bright ridge that parts them from the dark spots of the tissue."""
    from skimage.segmentation import watershed

    spots = (smooth == ndimage.minimum_filter(smooth, 3)) & (detail > _BUSY)
    far = ~ndimage.maximum_filter(areas > 0, 2 * _FRINGE + 1) | np.isnan(detail)
    tissue = areas.max() + 1
    grown = watershed(smooth, np.where((spots | far) & (areas == 0), tissue, areas))
    return np.where(grown == tissue, 0, grown)
