"""Training patches, turned and degraded as images from other days at the microscope would be."""

import numpy as np
from scipy import ndimage

from ..lessons import BELIEVED, Lessons
from .zooming import to_network

#: The side of a patch, in spans.
_SIDE = 8
_CANDIDATES = 20_000


class PatchSampler:
    """Draws patches across one axis, around what is known: half of them where the user decided."""

    def __init__(
        self, image: np.ndarray, lessons: Lessons, axis: int, spans: tuple[int, ...], seed: int
    ) -> None:
        volumes = image, lessons.membrane, lessons.weight
        self._image, self._membrane, self._weight = (np.moveaxis(v, axis, 0) for v in volumes)
        self._spans, self._random = spans, np.random.default_rng(seed + axis)
        pools = [np.flatnonzero(self._weight > least) for least in (0, BELIEVED)]
        self._centres = [self._random.choice(pool, _CANDIDATES) for pool in pools if len(pool)]

    def patch(self, number: int) -> np.ndarray:
        """uint8 (3, y, x) at the network's scale: picture, membrane from 0 to 255, and weight."""
        random, shape, span = self._random, self._image.shape, max(self._spans)
        side, centres = _SIDE * span, self._centres[number % len(self._centres)]
        z, *centre = np.unravel_index(random.choice(centres), shape)
        steps = np.arange(side) - side // 2
        angle, zoom = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, 0.12, 2))
        along, across = steps[:, None] * zoom[0], steps * zoom[1] * random.choice((-1, 1))
        y = (np.cos(angle) * along - np.sin(angle) * across) * (self._spans[0] / span)
        x = (np.sin(angle) * along + np.cos(angle) * across) * (self._spans[1] / span)
        middle = centre + random.integers(-side // 4, side // 4, 2)
        index = z, _mirrored(middle[0] + y, shape[1]), _mirrored(middle[1] + x, shape[2])
        parts = self._degraded(self._image[index]), 255 * self._membrane[index], self._weight[index]
        return np.stack([to_network(part.astype(np.uint8), (span, span)) for part in parts])

    def _degraded(self, patch: np.ndarray) -> np.ndarray:
        """Add blur, noise, specks, and what correction leaves of flicker and shading."""
        random, side, values = self._random, len(patch), patch.astype(np.float32) - 128
        slope = np.linspace(-1, 1, side, dtype=np.float32)
        if random.random() < 0.15:
            values = ndimage.gaussian_filter(values, random.uniform(0.5, 1.2))
        values *= np.exp(random.normal(0, 0.15) + random.normal(0, 0.04))
        values += random.normal(0, 12) + random.normal(0, 4) + random.normal(0, 8) * slope
        if random.random() < 0.3:
            values += random.uniform(0, 20) * random.standard_normal(values.shape, np.float32)
        if random.random() < 0.05:
            y, x = (np.exp(-(((slope - random.uniform(-1, 1)) * side / 8) ** 2)) for _ in "yx")
            values += random.choice((-200, 200)) * y[:, None] * x
        return np.clip(values + 128, 0, 255)


def _mirrored(places: np.ndarray, length: int) -> np.ndarray:
    index = np.rint(places).astype(int) % (2 * length)
    return np.minimum(index, 2 * length - 1 - index)
