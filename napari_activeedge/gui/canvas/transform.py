"""Where the voxels being segmented lie in napari's world."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from napari.utils.transforms import Affine
from numpy.typing import ArrayLike, NDArray

from ...io.lazy import ComputedArray


@dataclass(frozen=True, eq=False)
class WorldTransform:
    """The map from working voxels, always (z, y, x), to the last 2 or 3 axes of the world."""

    affine: Affine
    units: tuple[str, ...] | None = None

    @classmethod
    def of_layer(cls, layer: Any, ndim: int) -> Self:
        """All the transforms of a layer's last ``ndim`` axes, as one."""
        corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-ndim:]])
        world = np.array([layer.data_to_world(corner)[-ndim:] for corner in corners])
        affine = Affine(linear_matrix=(world[1:] - world[0]).T, translate=world[0], ndim=ndim)
        return cls(affine, tuple(str(unit) for unit in layer.units[-ndim:]))

    @classmethod
    def of_voxels(
        cls, ndim: int, voxel_size: Sequence[float] | None, offset: Sequence[float] | None = None
    ) -> Self:
        """The transform of a volume that has no layer yet."""
        scale = [1.0] * ndim if voxel_size is None else list(voxel_size)[-ndim:]
        shift = np.multiply(list(offset or (0, 0, 0))[-ndim:], scale)
        return cls(Affine(scale=scale, translate=shift, ndim=ndim))

    @classmethod
    def from_json(cls, saved: Any, ndim: int) -> Self | None:
        """The saved transform; None for a project that has none."""
        with suppress(KeyError, TypeError, ValueError):
            matrix = np.array(saved["matrix"], float).reshape(ndim + 1, ndim + 1)
            if np.isfinite(matrix).all() and np.linalg.det(matrix):
                units = tuple(saved["units"]) if saved["units"] else None
                return cls(Affine(affine_matrix=matrix), units)
        return None

    def to_json(self) -> dict[str, Any]:
        return {"matrix": self.affine.affine_matrix.tolist(), "units": self.units}

    @property
    def ndim(self) -> int:
        return self.affine.ndim

    @property
    def spacing(self) -> NDArray[np.float64]:
        """The length of a voxel along z, y and x."""
        lengths = np.linalg.norm(self.affine.linear_matrix, axis=0)
        return lengths if self.ndim == 3 else np.r_[lengths.min(), lengths]

    @property
    def offset(self) -> tuple[float, ...] | None:
        """Where the first voxel lies, in voxels (z, y, x) from the world's zero; None if at it."""
        voxels = np.linalg.solve(self.affine.linear_matrix, self.affine.translate).round(6)
        return (0.0, *voxels.tolist())[-3:] if voxels.any() else None

    def moved_to(self, origin: ArrayLike) -> "WorldTransform":
        """The transform of a region whose first voxel is ``origin``."""
        linear, shift = self.affine.linear_matrix, self.to_world(origin)
        return WorldTransform(
            Affine(linear_matrix=linear, translate=shift, ndim=self.ndim), self.units
        )

    def to_world(self, voxel: ArrayLike) -> NDArray[np.float64]:
        return self.affine(np.asarray(voxel, float)[-self.ndim :])

    def to_voxel(self, position: ArrayLike) -> NDArray[np.int64]:
        # Without layers, napari's world has two axes.
        world = np.r_[0.0, position][-self.ndim :]
        voxel = np.zeros(3, np.int64)
        voxel[-self.ndim :] = np.rint(self.affine.inverse(world))
        return voxel

    def shown(self, volume: Any) -> Any:
        """A (z, y, x) volume with as many axes as the user's image."""
        if self.ndim == 3 or volume is None:
            return volume
        if isinstance(volume, np.ndarray):
            return volume[0]
        return ComputedArray(volume.shape[1:], volume.dtype, lambda box: volume[0, *box])

    def slice_on_show(self, dims: Any) -> tuple[int, int]:
        """The working axis that the viewer looks along, and the slice that it is at."""
        if self.ndim == 2 or dims.ndim < 3:
            return 0, 0
        first = dims.ndim - 3
        axis = next(axis for axis in dims.order if axis >= first) - first
        return axis, int(self.to_voxel(dims.point)[axis])

    def box_on_show(self, viewer: Any) -> NDArray[np.int64]:
        """The voxels at two opposite corners of the 2D canvas, the lower one first."""
        corners, camera = np.array([viewer.dims.point] * 2), viewer.scene.camera
        half = np.divide(viewer.canvas.size, 2 * camera.zoom)
        corners[:, list(viewer.dims.displayed[-2:])] = camera.center[-2:] + np.array([-half, half])
        return np.sort([self.to_voxel(corner) for corner in corners], axis=0)

    def layer_arguments(self) -> dict[str, Any]:
        """The keywords that put a new layer here."""
        linear = self.affine.linear_matrix
        scale = np.diag(linear)
        if np.allclose(linear / np.abs(linear).max(), np.diag(scale) / np.abs(linear).max()):
            return {"scale": scale, "translate": self.affine.translate, "units": self.units}
        return {"affine": self.affine.affine_matrix, "units": self.units}
