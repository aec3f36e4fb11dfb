"""Tissue with the shapes of real neurons: real micrographs, and traced shapes that are stained."""

from functools import cache

import numpy as np
import tifffile
from scipy import ndimage
from skimage.segmentation import find_boundaries
from skimage.transform import resize

from benchmarks.common import DATA, DataSet, load

from .tissues import Space, Tissue, imaged, stained

#: The voxel size (z, y, x) of each file of traced shapes, in nanometres.
SHAPES = {"pinky": (40, 16, 16), "ac3": (30, 18, 18)}
#: The largest crop of each geometry, in voxels.
_REAL_CROPS = {"volume": (160, 160, 160), "plane": (3, 512, 512), "sections": (40, 384, 384)}
_STAINED_CROPS = {"volume": (120, 140, 140), "plane": (6, 384, 384), "sections": (66, 256, 256)}
_PLANES_IN_A_SECTION = 3

_load = cache(load)


def real_tissue(name: str, geometry: str, seed: int) -> Tissue:
    """A crop of a labelled data set, as another lab might have cut and imaged it."""
    random, data = np.random.default_rng([seed, 4]), _load(name)
    image, truth, size = _cut(data, geometry, random)
    zoom = np.exp(random.normal(0, 0.15)) * size[2] / (10 if geometry == "volume" else 7.5)
    zooms = np.array([size[0] / size[2] * zoom if geometry == "volume" else 1, zoom, zoom])
    box = _random_box(truth.shape, np.ceil(_REAL_CROPS[geometry] / zooms).astype(int), random)
    shape = np.rint(np.array(truth[box].shape) * zooms).astype(int)
    image, truth = resize(image[box], shape, order=1), resize(truth[box], shape, order=0)
    if geometry == "sections":
        image, truth = _misaligned(image, truth, random)
    size = size / zooms
    return Tissue(_spoilt(image, random), truth, "dark", truth == 0, tuple(size / size[2]))


def stained_shapes(name: str, geometry: str, seed: int) -> Tissue:
    """Synthetic stain and organelles in the traced shapes of a crop."""
    random, shape = np.random.default_rng([seed, 5]), _STAINED_CROPS[geometry]
    planes = 1 if geometry == "volume" else _PLANES_IN_A_SECTION
    pixel = random.uniform(8, 12) if geometry == "volume" else random.uniform(6, 10)
    plane = pixel if geometry == "volume" else random.uniform(28, 50) / planes
    sides = np.ceil(np.multiply(shape, (plane, pixel, pixel)) / SHAPES[name]).astype(int)
    shapes = _traced(name)
    crop = shapes[_random_box(shapes.shape, sides, random)]
    space = Space(shape, plane / pixel, seed)
    return imaged(space, *stained(space, _enlarged(crop, shape), 10 / pixel), planes=planes)


def _cut(
    data: DataSet, geometry: str, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image, the truth and the voxel size, with sections of another thickness or direction."""
    image, truth, size = data.image, data.truth, np.array(data.voxel_size, float)
    if size[0] > size[2]:
        step = 2 if geometry == "sections" and random.random() < 0.25 else 1
        return image[::step].astype(np.float32), truth[::step], size * (step, 1, 1)
    order = random.permutation(3)
    turned = DataSet(image.transpose(order), truth.transpose(order))
    planes = 1 if geometry == "volume" else int(random.integers(2, 6))
    thick = turned.binned((planes, 1, 1))
    return thick.image.astype(np.float32), thick.truth, size * (planes, 1, 1)


def _random_box(
    shape: tuple[int, ...], sides: np.ndarray, random: np.random.Generator
) -> tuple[slice, ...]:
    starts = random.integers(np.maximum(np.subtract(shape, sides), 0) + 1)
    return tuple(map(slice, starts, starts + sides))


def _misaligned(
    image: np.ndarray, truth: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each section shifted by a few pixels, as alignment leaves them."""
    shifts = np.rint(random.normal(0, random.uniform(0, 1.5), (len(image), 2))).clip(-4, 4) + 4
    height, width = np.subtract(image.shape[1:], 8)
    boxes = [np.s_[z, y : y + height, x : x + width] for z, (y, x) in enumerate(shifts.astype(int))]
    return np.stack([image[box] for box in boxes]), np.stack([truth[box] for box in boxes])


def _spoilt(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Blur, fringes and noise, so that a network that was trained on the data errs as elsewhere."""
    image = (image - image.mean()) / image.std()
    image = ndimage.gaussian_filter(image, random.uniform(0, 1.3), axes=(1, 2))
    image += random.uniform(0, 1.2) * (image - ndimage.gaussian_filter(image, 4, axes=(1, 2)))
    noise = random.standard_normal(image.shape, np.float32)
    noise = ndimage.gaussian_filter(noise, random.uniform(0.3, 1.2), axes=(1, 2))
    return image + random.uniform(0, 0.55) * noise / noise.std()


@cache
def _traced(name: str) -> np.ndarray:
    return tifffile.imread(DATA / "shapes" / f"{name}.tif")


def _enlarged(labels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Labels with smaller voxels and no gaps. Outlines move smoothly from section to section."""
    sections, depths = [], []
    for section in labels:
        filled = section[*ndimage.distance_transform_edt(section == 0, None, False, True)]
        sections.append(ndimage.median_filter(resize(filled, shape[1:], order=0), 3))
        depths.append(ndimage.distance_transform_edt(~find_boundaries(sections[-1])) + 0.5)
    planes = []
    for place in np.linspace(0, len(labels) - 1, shape[0], endpoint=False):
        z, share = int(place), place % 1
        nearer = depths[z] * (1 - share) >= depths[z + 1] * share
        planes.append(np.where(nearer, sections[z], sections[z + 1]))
    return np.unique(planes, return_inverse=True)[1].reshape(shape) + 1
