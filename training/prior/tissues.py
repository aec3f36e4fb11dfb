"""Synthetic tissue of many kinds: neuropil in electron microscopy, and cells with bright walls.

Everything that differs between microscopes and specimens is drawn at random from a wide range.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import label

#: For each geometry, the shape that is drawn and how many of its planes make one section.
GEOMETRIES = {
    "volume": ((56, 104, 104), 1),
    "plane": ((1, 512, 512), 1),
    "sections": ((18, 224, 224), 3),
}
_KINDS_OF_WALL = 10_007


class Tissue(NamedTuple):
    image: np.ndarray  #: float32 (z, y, x)
    truth: np.ndarray
    membranes: str
    membrane_map: np.ndarray  #: as a pixel classifier might give it
    voxel_size: tuple[float, float, float]


class Space:
    """A grid with a source of randomness."""

    def __init__(self, shape: tuple[int, ...], step: float, seed: int) -> None:
        self.shape, self.spacing = shape, np.array([step, 1.0, 1.0])
        self.random = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def blur(self, volume: np.ndarray, sigma: float) -> np.ndarray:
        return ndimage.gaussian_filter(volume.astype(np.float32), sigma / self.spacing)

    def field(self, scale: float) -> np.ndarray:
        """Smooth noise of unit deviation, with blobs of about ``scale`` in radius."""
        steps = np.maximum(scale / 1.5 / self.spacing, 1)
        coarse = self.random.standard_normal((self.shape / steps).astype(int) + 8, np.float32)
        field = ndimage.gaussian_filter(coarse, scale / self.spacing / steps / 1.4, mode="wrap")
        field /= field.std()
        for axis, length in enumerate(self.shape):
            index, rest = np.divmod(np.arange(length) / steps[axis], 1)
            index, rest = index.astype(int), rest.astype("f4").reshape(-1, *[1] * (2 - axis))
            field = field.take(index, axis) * (1 - rest) + field.take(index + 1, axis) * rest
        return field

    def depth(self, labels: np.ndarray) -> np.ndarray:
        """The distance to the nearest border between labels."""
        cross = ndimage.generate_binary_structure(3, 1)
        border = ndimage.grey_dilation(labels, footprint=cross) != ndimage.grey_erosion(
            labels, footprint=cross
        )
        if not border.any():
            return np.full(self.shape, 50, np.float32)
        return ndimage.distance_transform_edt(~border, self.spacing).astype(np.float32) + 0.5


def _cells(space: Space, width: float, variety: float, length: int, warp: float) -> np.ndarray:
    """Each voxel goes to the nearest of some wandering lines, which differ in thickness."""
    random = space.random
    extent = space.shape * space.spacing + 2 * width
    count = max(8, round(extent.prod() / width**3 / (1 + 0.3 * length)))
    heading = random.standard_normal((count, 1, 3))
    heading /= np.linalg.norm(heading, axis=2, keepdims=True)
    paths = (
        0.3
        * width
        * (heading + 0.2 * random.standard_normal((count, length, 3)).cumsum(1)).cumsum(1)
    )
    paths += random.random((count, 1, 3)) * extent - width - paths.mean(axis=1, keepdims=True)
    radii = np.minimum(
        0.4 * width * np.exp(variety * random.standard_normal((count, 1, 1))), 2 * width
    )
    lift = np.broadcast_to(np.sqrt(radii.max() ** 2 - radii**2), (count, length, 1))
    tree = KDTree(np.concatenate([paths, lift], axis=2).reshape(-1, 4))
    places = [
        axis * step + warp * width * space.field(0.5 * width)
        for axis, step in zip(np.indices(space.shape, sparse=True), space.spacing, strict=True)
    ]
    points = np.stack([*places, np.zeros(space.shape)], axis=-1)[::2, ::2, ::2]
    owners = tree.query(points)[1] // length + 1
    owners = owners[np.ix_(*(np.arange(n) // 2 for n in space.shape))]
    owners = ndimage.median_filter(owners, (min(3, space.shape[0]), 3, 3))
    pieces = label(owners, connectivity=1)
    crumbs = (np.bincount(pieces.ravel()) < 40)[pieces]
    return pieces[tuple(ndimage.distance_transform_edt(crumbs, None, False, True))]


def _neuropil(space: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    between = space.between
    zoom = between(0.8, 1.5) if space.spacing[0] == 1 and space.shape[0] > 1 else between(1.1, 2.4)
    truth = _cells(space, zoom * between(14, 32), between(0.3, 0.75), 12, between(0.05, 0.14))
    return stained(space, truth, zoom)


def stained(space: Space, truth: np.ndarray, zoom: float) -> tuple[np.ndarray, ...]:
    """The stain, from about 0 in cytoplasm to 1 on membranes; the truth; the membranes alone.

    ``zoom`` is 1 for pixels of about 10 nm, and 2 for pixels of half that size.
    """
    random, between = space.random, space.between
    depth, count = space.depth(truth), truth.max() + 1
    stain = (between(0.03, 0.14) * random.gamma(1.5, 1, count).astype("f4"))[truth]
    stain += between(0.05, 0.26) * space.field(zoom * between(0.9, 2.2)) + 0.05 * space.field(
        5 * zoom
    )

    crowded = (
        (random.random(count) < between(0.2, 0.7))[truth]
        & (space.field(10 * zoom) > -0.3)
        & (depth > 3)
    )
    radius = zoom * between(1.3, 2.6)
    chance = between(0.2, 1) * space.spacing[0] / (2.6 * radius) ** (3 if space.shape[0] > 1 else 2)
    if (centres := crowded & (random.random(space.shape) < chance)).any():
        distance = ndimage.distance_transform_edt(~centres, space.spacing)
        stain += between(0.4, 1) * np.exp(-(((distance - radius) / (0.4 * radius)) ** 2))
    for size in (8, 4):  # reticulum and filaments
        strands = np.exp(-((space.field(size * zoom) * size / between(0.8, 1.3)) ** 2))
        stain += (
            between(0.3, 1) * strands * np.clip(space.field(size * zoom) - between(0.2, 1), 0, 1)
        )
    stain += between(0.2, 1.2) * np.clip(space.field(2.5 * zoom) - 2.2, 0, 1)

    for size, rarity, darkness in ((9, between(0.5, 1.2), between(0.45, 1)), (4, 2.0, 0.0)):
        outline = np.minimum(4 * (space.field(size * zoom) - rarity), depth - zoom * between(2, 4))
        outline = space.blur(outline, 1.5)  # mitochondria, and then empty vacuoles
        cristae = darkness * (1 + between(0.05, 0.3) * np.sin(12 * space.field(9 * zoom)))
        stain = np.where(outline > 0, cristae, stain)
        stain += np.exp(-((outline / 0.6) ** 2)) * np.maximum(between(0.6, 1) - stain, 0)

    width = zoom * between(0.9, 1.7) * np.clip(1 + 0.25 * space.field(6 * zoom), 0.6, None)
    whole = np.clip(0.6 * (space.field(4 * zoom) + between(1.9, 3.2)), 0.1, 1)
    membrane = np.exp(-((depth / width) ** 3)) * whole
    stain += membrane * (1 + between(0.06, 0.2) * space.field(3 * zoom) - stain)
    return space.blur(stain, zoom * between(0.35, 1.1)), truth, membrane


def _walled_cells(space: Space, faint: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    random, between = space.random, space.between
    size = between(12, 42)
    length = int(random.choice([1, 1, 4]))
    truth = _cells(space, size, between(0.1, 0.4), length, between(0.01, 0.06))
    depth = space.depth(truth)
    glow = (between(0.01, 0.12) * random.gamma(1.5, 1, truth.max() + 1).astype("f4"))[truth]
    glow += between(0.005, 0.06) * space.field(between(1.5, 6))
    glow += between(0.05, 0.8) * np.clip(space.field(between(1.5, 4)) - 2, 0, 1)
    membrane = np.exp(-((depth / between(0.9, max(1.2, size / 10))) ** 2))
    membrane *= np.exp(between(0.1, 0.5) * space.field(between(4, 14)))
    if faint:  # Each wall has its own brightness, and the light fails in parts of the specimen.
        sides = [
            pick(truth, 3).astype(np.int64)
            for pick in (ndimage.minimum_filter, ndimage.maximum_filter)
        ]
        walls = np.exp(between(0.15, 1.1) * random.standard_normal(_KINDS_OF_WALL, np.float32))
        membrane *= space.blur(walls[(131 * sides[0] + 7 * sides[1]) % _KINDS_OF_WALL], 1.5)
        light = np.exp(between(0.1, 0.8) * space.field(between(15, 50)))
        glow, membrane = between(0.5, 2.5) * glow * light, membrane * light
    image = space.blur(glow + membrane, between(0.5, max(0.8, size / 16)))
    image = ndimage.gaussian_filter1d(image, between(0.3, 1.6), axis=0)
    return image / np.quantile(image, 0.95), truth, np.minimum(membrane, 1)


def tissue(seed: int, geometry: str, fluorescent: bool, faint_walls: bool = False) -> Tissue:
    """One volume. The same arguments give the same one."""
    shape, planes = GEOMETRIES[geometry]
    step = 1.0 if planes == 1 else np.random.default_rng([seed, 1]).uniform(1.2, 3)
    space = Space(shape, step, seed)
    drawn = _walled_cells(space, faint_walls) if fluorescent else _neuropil(space)
    return imaged(space, *drawn, planes=planes, fluorescent=fluorescent)


def imaged(
    space: Space,
    signal: np.ndarray,
    truth: np.ndarray,
    membrane: np.ndarray,
    *,
    planes: int,
    fluorescent: bool = False,
) -> Tissue:
    """Add a microscope's noise to the signal, of which so many ``planes`` make one section."""
    shape, step = space.shape, space.spacing[0]
    belief = space.blur(membrane, space.between(0.5, 1.5)) + space.between(0.05, 0.7) * signal
    belief = belief / np.quantile(belief, 0.93) + space.between(0.03, 0.15) * space.field(2.5)
    signal, belief = (v.reshape(-1, planes, *shape[1:]).mean(axis=1) for v in (signal, belief))
    noise = space.between(0.02, 1.5) if fluorescent else space.between(0.04, 0.25)
    grains = space.random.standard_normal(signal.shape, np.float32)
    grains = ndimage.gaussian_filter(grains, (0, *[space.between(0.2, 0.7)] * 2))
    shot = np.sqrt(0.3 + 0.7 * signal.clip(0)) if fluorescent else 1
    signal = signal + noise * shot * grains / grains.std()
    belief = 1 / (1 + np.exp(-space.between(4, 12) * (belief - 0.5)))
    image, membranes = (signal, "bright") if fluorescent else (-signal, "dark")
    return Tissue(image, truth[planes // 2 :: planes], membranes, belief, (step * planes, 1.0, 1.0))
