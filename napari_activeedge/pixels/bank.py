"""The features of a pixel. Saved classifiers depend on their values and their order."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from . import filters
from .filters import Spacing, centre, reach, smooth
from .tiles import Box, box_shape, mirrored

#: The scale of the gradients whose spread measures texture.
GRAIN = 1.0


@dataclass(frozen=True)
class FilterBank:
    """Brightness, edges and ridges at each of ``scales``; texture at each of ``textures``.

    Both are Gaussian deviations in voxels of the finest axis.
    """

    spacing: Spacing
    scales: tuple[float, ...]
    textures: tuple[float, ...]

    @classmethod
    def default(cls, spacing: Spacing) -> "FilterBank":
        """The bank for a spacing. In 3-D a wide filter costs far more, and is needed less."""
        if len(filters.filtered_axes(spacing)) == 2:
            return cls(spacing, (0.7, 1.2, 2.0, 3.5, 6.0, 10.0, 16.0), (2.0, 5.0, 12.0))
        return cls(spacing, (0.8, 1.6, 3.2, 6.0), (2.0, 5.0))

    @property
    def n_features(self) -> int:
        ndim = len(filters.filtered_axes(self.spacing))
        return len(self.scales) * (3 + ndim) + len(self.textures) * ndim

    @property
    def halo(self) -> tuple[int, ...]:
        """How far a feature looks along z, y and x."""
        texture = np.add(reach(GRAIN, self.spacing, 1), reach(max(self.textures), self.spacing))
        return tuple(np.maximum(texture, reach(max(self.scales), self.spacing, 1)).tolist())

    def features(self, image: np.ndarray, box: Box) -> np.ndarray:
        """float32[feature, voxel] for the voxels of ``box``, in raster order."""
        shape = box_shape(box)
        block = mirrored(image, box, self.halo).astype(np.float32)
        out = np.empty((self.n_features, *shape), np.float32)
        for row, plane in zip(out, self._planes(block, shape), strict=True):
            row[...] = plane
        return out.reshape(self.n_features, -1)

    def exposed(self, rows: np.ndarray, gain: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Rows of features as if each one's image had its contrast and brightness changed."""
        each = 3 + len(filters.filtered_axes(self.spacing))
        linear = each * len(self.scales)
        rows = rows * gain[:, None]
        rows[:, linear:] *= gain[:, None]
        rows[:, :linear:each] += (128 * (1 - gain) + offset)[:, None]
        return rows

    def _planes(self, block: np.ndarray, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        spacing = self.spacing
        finer = centre(block, shape)
        for sigma in self.scales:
            smoothed = smooth(centre(block, shape, reach(sigma, spacing, 1)), sigma, spacing)
            brightness = centre(smoothed, shape)
            yield brightness
            yield brightness - finer
            yield np.sqrt(sum(slope * slope for slope in filters.gradient(smoothed, spacing)))
            yield from filters.eigenvalues(filters.hessian(smoothed, spacing))
            finer = brightness
        margin = np.add(reach(GRAIN, spacing, 1), reach(max(self.textures), spacing)).tolist()
        slopes = filters.gradient(smooth(centre(block, shape, margin), GRAIN, spacing), spacing)
        products = [a * a for a in slopes] + [a * b for a, b in combinations(slopes, 2)]
        for sigma in self.textures:
            parts = (centre(part, shape, reach(sigma, spacing)) for part in products)
            yield from filters.eigenvalues([smooth(part, sigma, spacing) for part in parts])
