"""Training patches: a part of a section, as some microscope might have shown it."""

from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch.nn import functional

from napari_activeedge.network.pretrained.layers import GREY_STEP, MIDDLE_GREY, PIXEL
from napari_activeedge.tissue.correction import BRIGHT, DARK

from .synthetic import Section

SIDE = 144
#: Most patches have pixels near `PIXEL`. The others teach the network to tell their size.
_ANY_SIZE_SHARE, _ANY_SIZE = 0.2, (3.0, 25.0)
_COARSE_SHARE = 0.2
#: Half the width of the band that is taught as membrane: in nanometres, and at least in pixels.
_BAND, _LEAST_BAND = 11.0, 1.1


class Patch(NamedTuple):
    image: np.ndarray  #: (1, y, x), as the network takes it
    maps: np.ndarray  #: (2, y, x): membrane and mitochondrion
    known: np.ndarray  #: (2,): whether each map is labelled
    gauges: np.ndarray  #: (2,): the logarithm of the pixel size, and whether this is tissue


def patch(section: Section, random: np.random.Generator) -> Patch:
    pixel = PIXEL * float(np.exp(random.normal(0, 0.22)))
    if random.random() < _ANY_SIZE_SHARE:
        pixel = float(np.exp(random.uniform(*np.log(_ANY_SIZE))))
    step = pixel / section.pixel
    image, depth, mitochondria = _resampled(section, step, random)
    band = max(_BAND, _LEAST_BAND * pixel)
    maps = np.stack([np.clip(0.5 + (band - depth) / pixel, 0, 1), mitochondria])
    is_tissue = section.depth is not None
    known = np.array([is_tissue, section.mitochondria is not None])
    image = _imaged(image, random, gently=section.real)
    return Patch(image[None], maps, known, np.array([np.log(pixel / PIXEL), is_tissue]))


def _resampled(section: Section, step: float, random: np.random.Generator) -> np.ndarray:
    """The three pictures turned, mirrored and stretched, with ``step`` of their pixels to one."""
    shape = np.array(section.image.shape)
    angle, stretch = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, 0.08))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turn = step * turn * (stretch, random.choice((-1, 1)) / stretch)
    reach = abs(turn).sum(axis=1) * SIDE / 2
    margin = np.minimum(0.75 * reach, shape / 2)
    centre = random.uniform(margin, shape - margin)
    low, high = np.maximum(centre - reach - 2, 0).astype(int), (centre + reach + 3).astype(int)
    box = tuple(map(slice, low, high))
    planes = np.zeros((3, *section.image[box].shape), np.float32)
    for plane, picture in zip(planes, section[:3], strict=True):
        plane[...] = 0 if picture is None else picture[box]
    if step > 1.25:
        planes[0] = ndimage.gaussian_filter(planes[0], random.uniform(0.2, 0.45) * step, truncate=2)
    size = np.array(planes.shape[1:])
    affine = np.column_stack([turn * SIDE, 2 * (centre - low) - size]) / size[:, None]
    grid = functional.affine_grid(
        torch.tensor(affine[::-1].copy(), dtype=torch.float32)[None], [1, 1, SIDE, SIDE], False
    )
    sampled = functional.grid_sample(
        torch.from_numpy(planes)[None], grid, padding_mode="reflection", align_corners=False
    )
    return sampled[0].numpy()


def _imaged(image: np.ndarray, random: np.random.Generator, gently: bool) -> np.ndarray:
    """Add focus, a grey curve, dirt and noise, and level the patch like a corrected image."""

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def blurred(picture: np.ndarray, sigma: float) -> np.ndarray:
        return ndimage.gaussian_filter(
            picture, sigma * np.exp(random.normal(0, 0.15, 2)), truncate=3
        )

    if random.random() < (0.25 if gently else 0.6):
        image = blurred(image, between(0.45, 1.6))
    if random.random() < 0.25:  # the fringes of a TEM out of focus, or equalised contrast
        image = image + between(0.3, 1.2) * (image - blurred(image, between(1, 5)))
        image /= 1.25
    bend = random.normal(0.05, 0.18)
    image = (np.exp(bend * image.clip(-4, 3)) - 1) / bend - bend / 2
    image = _with_dirt(image.astype(np.float32), random)
    strength = between(0.03, 0.55) if gently else between(0.08, 0.75)
    if random.random() < _COARSE_SHARE:  # large pixels, which are enlarged for the network
        small = _resized(image, int(SIDE / between(1.2, 3)))
        image = _resized(small + strength * random.standard_normal(small.shape, np.float32), SIDE)
        strength = 0.0
    noise = random.standard_normal(image.shape, np.float32)
    if random.random() < 0.5:  # a camera, or alignment, spreads the noise over neighbouring pixels
        noise = blurred(noise, between(0.4, 0.9))
        noise *= 0.7 / noise.std()
    image = (image + strength * noise) / np.hypot(1, 0.7 * strength)
    grey = 136 + random.normal(0, 14) + (BRIGHT - DARK) / 3.4 * between(0.65, 1.25) * image
    return ((grey.clip(0, 255) - MIDDLE_GREY) / GREY_STEP).astype(np.float32)


def _resized(image: np.ndarray, side: int) -> np.ndarray:
    return np.asarray(Image.fromarray(image).resize((side, side), Image.Resampling.BILINEAR))


def _with_dirt(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    y, x = (np.arange(SIDE, dtype=np.float32) - random.uniform(0, SIDE) for _ in range(2))
    y, angle = y[:, None], random.uniform(0, np.pi)
    across = np.cos(angle) * y + np.sin(angle) * x
    image = image + random.normal(0, 0.2) * across / SIDE
    if random.random() < 0.08:  # knife marks, curtains or scan lines
        stripes = ndimage.gaussian_filter1d(
            random.normal(0, 0.35, 4 * SIDE), random.uniform(0.5, 4)
        )
        image += stripes[(across + 2 * SIDE).astype(int)]
    if random.random() < 0.08:  # precipitate
        image -= random.uniform(1, 4) * np.exp(-(y * y + x * x) / random.uniform(2, 9) ** 2)
    return image
