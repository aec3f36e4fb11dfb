"""Superpixels that lie within the bodies of a given segmentation, and cover them exactly."""

import numpy as np

from ..io import dense_labels
from ..pixels.tiles import neighbours


def interiors(bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Where a watershed may run: the bodies, less a line wherever two of them meet."""
    inside = bodies != 0
    for before, after in neighbours(per_slice):
        inside[before] &= (bodies[before] == bodies[after]) | (bodies[after] == 0)
    return inside


def fill_bodies(labels: np.ndarray, bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Grow superpixels over the lines that `interiors` left out, each within its own body."""
    for _ in range(2):
        for before, after in neighbours(per_slice):
            alike = bodies[before] == bodies[after]
            for bare, source in ((after, before), (before, after)):
                np.copyto(labels[bare], labels[source], where=alike & (labels[bare] == 0))
    return cut_by_bodies(labels + np.uint32(1), bodies, per_slice)


def cut_by_bodies(labels: np.ndarray, bodies: np.ndarray, per_slice: bool) -> np.ndarray:
    """Dense labels of the pieces that dense ``labels`` and the bodies have in common."""
    pieces = dense_labels(bodies, per_slice=per_slice, restarts=False)[0]
    both = (labels.astype(np.uint64) << 32 | pieces) * (pieces > 0)
    return dense_labels(both, per_slice=per_slice, restarts=False)[0]
