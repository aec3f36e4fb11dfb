"""The outlines of synthetic cells in one section: packed neurites, or whole cells in resin."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import find_boundaries

from .canvas import Canvas, ellipse_depth

_TRIES = 1500
_SMALLEST_AREA = 1500  # nm²


class Cells(NamedTuple):
    labels: np.ndarray
    depth: np.ndarray  #: the distance to the nearest outline
    outside: np.ndarray  #: bool: extracellular space or resin, which has labels too
    glia: np.ndarray  #: bool: the thin sheets that fill the room between rounded cells
    in_resin: bool


def depth_within(labels: np.ndarray, pixel: float) -> np.ndarray:
    """The distance to the nearest border between labels, which lies between two pixels."""
    border = find_boundaries(labels)
    if not border.any():
        return np.full(labels.shape, pixel * max(labels.shape), np.float32)
    return (ndimage.distance_transform_edt(~border).astype(np.float32) + 0.5) * pixel


def draw_cells(canvas: Canvas) -> Cells:
    """Drop rounded shapes, the largest first, and let them press against each other."""
    in_resin, wavy = canvas.chance(0.11), canvas.between(0.4, 1.5)
    canvas.warp(330, 85 * wavy)
    canvas.warp(100, 17 * wavy * canvas.between(0.4, 1.5))
    canvas.warp(35, canvas.between(0.5, 4))
    nearest, owners = _drop_shapes(canvas, _radii(canvas, in_resin))
    if in_resin:
        reach = canvas.uniform(-60, 20)
    else:  # what the shapes do not reach is glia or extracellular space
        reach = canvas.between(5, 90) * np.exp(0.6 * canvas.field(400))
    owners[nearest < -reach] = 0
    pieces = label(owners + 1, connectivity=1)
    crumbs = (np.bincount(pieces.ravel()) * canvas.pixel**2 < _SMALLEST_AREA)[pieces]
    source = tuple(ndimage.distance_transform_edt(crumbs, None, False, True))
    labels, between = pieces[source], owners[source] == 0
    outside = between & (in_resin or canvas.chance(0.25))
    depth = canvas.blur(depth_within(labels, canvas.pixel), 3.5)
    return Cells(labels, depth, outside, between & ~outside, in_resin)


def _radii(canvas: Canvas, in_resin: bool) -> np.ndarray:
    random = canvas.random
    if in_resin:
        large = canvas.between(350, 900) * np.exp(random.normal(0, 0.3, random.integers(5, 16)))
        return np.concatenate([large, random.uniform(40, 160, random.integers(15))])
    usual, variety = canvas.between(55, 190), canvas.uniform(0.3, 0.6)
    count = min(int(1.3 * (canvas.side * canvas.pixel / usual) ** 2), _TRIES)
    radii = usual * np.exp(random.normal(0, variety, count))
    trunks = [canvas.between(220, 700) for _ in range(random.poisson(3))]
    somata = [canvas.between(800, 1800)] * canvas.chance(0.12)
    # Few of the large ones are tried, or they would leave no room for the rest.
    radii = radii[random.random(count) < (usual / radii) ** 1.2]
    return -np.sort(-np.concatenate([radii.clip(18), trunks, somata]))


def _drop_shapes(canvas: Canvas, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How deep each pixel lies in the shape in which it lies deepest, and that shape's number."""
    random = canvas.random
    nearest, owners = np.full(canvas.shape, -1e3, np.float32), np.zeros(canvas.shape, np.int32)
    grain, disorder = canvas.field(900), canvas.between(0.2, 3)
    stretch, heading = canvas.between(0.35, 1.2), canvas.uniform(0, np.pi)
    for number, radius in enumerate(radii.tolist(), 1):
        tried = random.integers(canvas.side, size=(4, 2))
        centre = tried[nearest[*tried.T].argmin()]
        if nearest[*centre] > -0.6 * min(radius, 400):
            continue
        elongation = min(float(np.exp(abs(random.normal(0, stretch)))), 1 + 900 / radius, 12)
        radius /= elongation**0.35
        window = canvas.window(centre, 1.3 * radius * elongation + 140)
        angle = heading + 0.6 * grain[*centre] + random.normal(0, disorder)
        depth = ellipse_depth(canvas.axes(centre, window, angle), radius, elongation)
        if canvas.chance(0.6):  # this cell stays round, and its neighbours are deformed
            depth *= canvas.between(1, 6)
        owners[window][depth > nearest[window]] = number
        np.maximum(nearest[window], depth, out=nearest[window])
    return nearest, owners
