"""Where the voxels being segmented lie in napari's world."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Placement:
    """The map from working voxels, always (z, y, x), to the last 2 or 3 axes of the world."""

    matrix: NDArray[np.float64]
    units: tuple[str, ...] | None = None

    @classmethod
    def of_layer(cls, layer: Any, ndim: int) -> Self:
        """The placement of a layer's last ``ndim`` axes, whatever transforms it has."""
        corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-ndim:]])
        world = np.array([layer.data_to_world(corner)[-ndim:] for corner in corners])
        matrix = np.eye(ndim + 1)
        matrix[:ndim, :ndim] = (world[1:] - world[0]).T
        matrix[:ndim, ndim] = world[0]
        return cls(matrix, tuple(str(unit) for unit in layer.units[-ndim:]))

    @classmethod
    def of_voxels(cls, ndim: int, voxel_size: Sequence[float] | None) -> Self:
        """The placement of a volume that has no layer yet."""
        scale = [1.0] * ndim if voxel_size is None else list(voxel_size)[-ndim:]
        return cls(np.diag([*scale, 1.0]))

    @classmethod
    def from_json(cls, saved: Any, ndim: int, voxel_size: Sequence[float] | None) -> Self:
        """The saved placement; for a project that has none, that of its voxels."""
        with suppress(KeyError, TypeError, ValueError):
            matrix = np.array(saved["matrix"], float).reshape(ndim + 1, ndim + 1)
            if np.isfinite(matrix).all() and np.linalg.det(matrix):
                return cls(matrix, tuple(saved["units"]) if saved["units"] else None)
        return cls.of_voxels(ndim, voxel_size)

    def to_json(self) -> dict[str, Any]:
        return {"matrix": self.matrix.tolist(), "units": self.units}

    @property
    def ndim(self) -> int:
        return len(self.matrix) - 1

    @property
    def spacing(self) -> NDArray[np.float64]:
        """The length of a voxel along z, y and x."""
        lengths = np.linalg.norm(self.matrix[:-1, :-1], axis=0)
        return lengths if self.ndim == 3 else np.r_[lengths.min(), lengths]

    def moved_to(self, origin: ArrayLike) -> "Placement":
        """The placement of a region whose first voxel is ``origin``."""
        matrix = self.matrix.copy()
        matrix[:-1, -1] = self.to_world(origin)
        return Placement(matrix, self.units)

    def to_world(self, voxel: ArrayLike) -> NDArray[np.float64]:
        return (self.matrix @ np.r_[np.asarray(voxel, float)[-self.ndim :], 1.0])[:-1]

    def to_voxel(self, position: ArrayLike) -> NDArray[np.int64]:
        world = np.r_[np.asarray(position, float)[-self.ndim :], 1.0]
        voxel = np.zeros(3, np.int64)
        voxel[-self.ndim :] = np.rint(np.linalg.solve(self.matrix, world)[:-1])
        return voxel

    def shown(self, volume: NDArray) -> NDArray:
        """A (z, y, x) volume with as many axes as the user's image."""
        return volume if self.ndim == 3 else volume[0]

    def slice_on_show(self, dims: Any) -> tuple[int, int]:
        """The working axis that the viewer looks along, and the slice that it is at."""
        if self.ndim == 2 or dims.ndim < 3:
            return 0, 0
        first = dims.ndim - 3
        axis = next(axis for axis in dims.order if axis >= first) - first
        return axis, int(self.to_voxel(dims.point)[axis])

    def layer_arguments(self) -> dict[str, Any]:
        """The keywords that put a new layer here."""
        linear = self.matrix[:-1, :-1]
        scale = np.diag(linear)
        if np.allclose(linear / np.abs(linear).max(), np.diag(scale) / np.abs(linear).max()):
            return {"scale": scale, "translate": self.matrix[:-1, -1], "units": self.units}
        return {"affine": self.matrix, "units": self.units}
