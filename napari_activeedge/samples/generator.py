"""A synthetic volume that looks like electron microscopy of neuropil, with its truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..errors import InputError

MEMBRANE, CYTOPLASM, MITOCHONDRION = 1, 2, 3
SHAPE_3D = (48, 160, 160)
SHAPE_2D = (512, 512)

_SPACING = 26  # Voxels between neighbouring neurites.


class SyntheticImage(NamedTuple):
    """An image with its truth: a body for every voxel, and the class of every voxel."""

    image: np.ndarray
    truth: np.ndarray
    classes: np.ndarray


def synthetic(shape: Sequence[int] = SHAPE_3D, seed: int = 0) -> SyntheticImage:
    """Make a 2-D or 3-D picture of tightly packed neurites.

    Their membranes are dark but have gaps, and they hold mitochondria, vesicles and strands that
    can be taken for membrane. The same shape and seed give the same sample.

    Parameters
    ----------
    shape : sequence of int
        (z, y, x) or (y, x).
    seed : int
        Picks the tissue and the noise.

    Returns
    -------
    SyntheticImage
        ``image`` is uint8; ``truth`` is uint32, from 1; ``classes`` is uint8, with 1 for membrane,
        2 for cytoplasm and 3 for mitochondrion.

    Raises
    ------
    InputError
        If the shape is not two or three positive lengths.

    Examples
    --------
    >>> synthetic((64, 64)).image.shape
    (64, 64)
    """
    shape = tuple(map(int, shape))
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"A sample needs two or three positive lengths, not {shape}.")
    rng = np.random.default_rng(seed)
    truth = _neurites(shape, rng)
    border = ndimage.morphological_gradient(truth, footprint=_cross(truth)) > 0
    depth = np.full(shape, 20, np.float32)
    if border.any():  # The middle of a membrane lies between two voxels.
        depth[...] = ndimage.distance_transform_edt(~border) + 0.5
    # Positive inside a mitochondrion, and about the distance to its outline.
    inside = np.minimum(5 * (_noise(shape, 9, rng) - 0.75), depth - 3.5)
    inside = ndimage.gaussian_filter(inside, 1.5)
    mitochondria = _larger_than(inside > 0, 5 ** len(shape) * 2) & ~border
    classes = np.where(border, MEMBRANE, np.where(mitochondria, MITOCHONDRION, CYTOPLASM))
    return SyntheticImage(_stain(truth, depth, mitochondria, rng), truth, classes.astype(np.uint8))


def _cross(array: np.ndarray) -> np.ndarray:
    return ndimage.generate_binary_structure(array.ndim, 1)


def _noise(shape: tuple[int, ...], scale: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit deviation, whose blobs are about ``scale`` voxels in radius."""
    step = max(1, int(scale / 1.5))
    coarse = rng.standard_normal([n // step + 8 for n in shape], np.float32)
    field = ndimage.gaussian_filter(coarse, scale / step / 1.4, mode="wrap")
    field /= field.std()
    for axis, length in enumerate(shape):
        index, rest = np.divmod(np.arange(length), step)
        weight = (rest / step).astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
        field = field.take(index, axis) * (1 - weight) + field.take(index + 1, axis) * weight
    return field


def _neurites(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Give each voxel to the nearest of some wandering lines, in a gently warped space."""
    ndim, extent = len(shape), np.array(shape)
    steps = 12 if ndim == 3 else 3
    count = max(4, round(np.prod(np.maximum(extent, 1.5 * _SPACING) / _SPACING) / 1.55))
    heading = rng.standard_normal((count, 1, ndim))
    heading /= np.linalg.norm(heading, axis=2, keepdims=True)
    heading = heading + 0.2 * rng.standard_normal((count, steps, ndim)).cumsum(axis=1)
    paths = 6 * heading.cumsum(axis=1)
    paths += rng.random((count, 1, ndim)) * extent - paths.mean(axis=1, keepdims=True)
    # An extra coordinate adds to a line's distance from all voxels, which makes its neurite thin.
    lift = np.broadcast_to(0.5 * _SPACING * rng.random((count, 1, 1)), (count, steps, 1))
    tree = KDTree(np.concatenate([paths, lift], axis=2).reshape(-1, ndim + 1))
    places = [axis + 3 * _noise(shape, 12, rng) for axis in np.indices(shape, sparse=True)]
    points = np.stack([*places, np.zeros(shape)], axis=-1)
    # Search at every second voxel, and again only where those disagree.
    halved = (slice(None, None, 2),) * ndim
    coarse = tree.query(points[halved])[1] // steps
    highest = ndimage.maximum_filter(coarse, 2, origin=-1)
    doubtful = highest != ndimage.minimum_filter(coarse, 2, origin=-1)
    doubled = np.ix_(*(np.arange(n) // 2 for n in shape))
    owners, doubtful = coarse[doubled], doubtful[doubled]
    owners[doubtful] = tree.query(points[doubtful])[1] // steps
    return _whole_bodies(owners + 1)


def _whole_bodies(owners: np.ndarray) -> np.ndarray:
    """Make each connected piece a body, and give the tiny pieces to their neighbours."""
    from skimage.measure import label

    pieces = label(owners, connectivity=1)
    sizes = np.bincount(pieces.ravel())
    kept = sizes >= min(5**owners.ndim, sizes.max())
    bodies = (np.cumsum(kept) * kept).astype(np.uint32)[pieces]
    while not bodies.all():
        grown = ndimage.maximum_filter(bodies, footprint=_cross(bodies))
        bodies = np.where(bodies == 0, grown, bodies)
    return bodies


def _larger_than(mask: np.ndarray, size: int) -> np.ndarray:
    pieces = ndimage.label(mask)[0]
    return mask & (np.bincount(pieces.ravel()) > size)[pieces]


def _stain(
    truth: np.ndarray, depth: np.ndarray, mitochondria: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the tissue, then blur it and add noise as a microscope would."""
    shape, bodies = truth.shape, int(truth.max()) + 1
    image = rng.normal(178, 11, bodies).astype(np.float32)[truth]
    image += 9 * _noise(shape, 1.6, rng) + 5 * _noise(shape, 5, rng)

    crowded = (rng.random(bodies) < 0.3)[truth] & (_noise(shape, 10, rng) > -0.2) & (depth > 3)
    centres = crowded & (rng.random(shape, np.float32) < 0.7 / 6 ** len(shape))
    ball = ndimage.binary_dilation(centres, iterations=1)
    image -= 55 * (ndimage.binary_dilation(ball, np.ones((3,) * len(shape))) & ~ball)

    strands = np.exp(-((_noise(shape, 9, rng) / 0.1) ** 2))
    image -= 60 * strands * np.clip(_noise(shape, 8, rng) - 0.4, 0, 1)

    cristae = 108 + 24 * np.sin(14 * _noise(shape, 9, rng))
    image = np.where(mitochondria, cristae, image)
    image[mitochondria & ~ndimage.binary_erosion(mitochondria, border_value=1)] = 62

    width = np.clip(1.35 + 0.25 * _noise(shape, 6, rng), 0.9, None)
    unbroken = np.clip(1.5 * (_noise(shape, 4, rng) + 1.85), 0.05, 1)
    cover = np.exp(-((depth / width) ** 4)) * unbroken
    image += cover * (58 + 12 * _noise(shape, 3, rng) - image)

    image = ndimage.gaussian_filter(image, 0.8) + 5 * _noise(shape, 40, rng)
    image += 8 * rng.standard_normal(shape, np.float32)
    return np.clip(image, 0, 255).astype(np.uint8)
