"""Training patches, turned and spoilt as images from other sessions at the microscope would be."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .lessons import BELIEVED, Lessons

_SIDES = {True: 96, False: 40}
_CANDIDATES = 20_000


class Patches:
    """Draws patches around what is known: half of them where the user has said something.

    ``steps`` are the image's pixels along y and x to one pixel of a ``flat`` patch.
    """

    def __init__(
        self,
        image: np.ndarray,
        lessons: Lessons,
        *,
        flat: bool,
        seed: int,
        side: int | None = None,
        steps: Sequence[float] = (1, 1),
    ) -> None:
        self._image, self._lessons, self._flat = image, lessons, flat
        self._side, self._steps = side or _SIDES[flat], steps
        self._random = np.random.default_rng(seed)
        pools = [np.flatnonzero(lessons.weight > least) for least in (0, BELIEVED)]
        self._centres = [self._random.choice(pool, _CANDIDATES) for pool in pools if len(pool)]

    def batch(self, count: int) -> list[np.ndarray]:
        """Images, targets and weights as float32 (count, channel, [z,] y, x)."""
        patches = [self._patch(self._centres[index % len(self._centres)]) for index in range(count)]
        return [np.stack(parts).astype(np.float32) for parts in zip(*patches, strict=True)]

    def _patch(self, centres: np.ndarray) -> list[np.ndarray]:
        random, flat, shape = self._random, self._flat, self._image.shape
        side, lessons = self._side, self._lessons
        centre = np.array(np.unravel_index(random.choice(centres), shape))
        steps = np.arange(side) - side // 2
        if flat:
            angle, zoom = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, 0.12, 2))
            along, across = steps[:, None] * zoom[0], steps * zoom[1] * random.choice((-1, 1))
            y = (np.cos(angle) * along - np.sin(angle) * across) * self._steps[0]
            x = (np.sin(angle) * along + np.cos(angle) * across) * self._steps[1]
            middle = centre[1:] + random.integers(-side // 4, side // 4, 2)
            places = [np.rint(middle[0] + y).astype(int), np.rint(middle[1] + x).astype(int)]
            index = tuple(map(_mirrored, (np.full((1, 1, 1), centre[0]), *places), shape))
        else:
            middle = centre + random.integers(-side // 4, side // 4, 3)
            lines = [at + steps * random.choice((-1, 1)) for at in middle]
            index = np.ix_(*map(_mirrored, lines, shape))
            index = tuple(part[None] for part in index)
        parts = [self._spoilt(self._image[index]), lessons.membrane[index], lessons.weight[index]]
        order = (0, 1, 2) if flat else (0, *random.permutation(3) + 1)
        return [part.transpose(order) for part in parts]

    def _spoilt(self, patch: np.ndarray) -> np.ndarray:
        """What correction leaves of flicker and shading; blur, noise, specks and lost sections."""
        random, side = self._random, patch.shape[-1]
        values, sections = patch.astype(np.float32) - 128, (*patch.shape[:-2], 1, 1)
        slope = np.linspace(-1, 1, side, dtype=np.float32)
        if random.random() < 0.15:
            values = ndimage.gaussian_filter(values, random.uniform(0.5, 1.2), axes=(-2, -1))
        values *= np.exp(random.normal(0, 0.15) + random.normal(0, 0.04, sections))
        values += random.normal(0, 12) + random.normal(0, 4, sections) + random.normal(0, 8) * slope
        if random.random() < 0.3:
            values += random.uniform(0, 20) * random.standard_normal(values.shape, np.float32)
        if random.random() < 0.05:
            y, x = (np.exp(-(((slope - random.uniform(-1, 1)) * side / 8) ** 2)) for _ in "yx")
            values += random.choice((-200, 200)) * y[:, None] * x
        if not self._flat and random.random() < 0.1:
            z = random.integers(1, side - 1)
            values[:, z] = (values[:, z - 1] + values[:, z + 1]) / 2
        return np.clip(values + 128, 0, 255)


def _mirrored(index: np.ndarray, length: int) -> np.ndarray:
    index = index % (2 * length)
    return np.minimum(index, 2 * length - 1 - index)
