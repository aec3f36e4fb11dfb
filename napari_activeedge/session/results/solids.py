"""Meshes as a shaded picture, and the voxel under each of its pixels.

They are drawn with NumPy: a second OpenGL context beside napari's is not safe under Mesa, and this
way a worker can draw.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from PIL.ImageColor import getrgb
from scipy.spatial.transform import Rotation

from ..._work import Progress
from ...pipeline import PreparedImage
from .meshes import Mesh, mesh_of

#: The cells of the grid in one body on the screen, and in all bodies together.
_MOST_CELLS, _MOST_IN_ALL = 25_000, 200_000
_LIGHT = np.array([-0.8, -0.45, -0.4])


class Angle(NamedTuple):
    """From where the meshes are seen, in radians, and how closely."""

    turn: float = 0.5
    tilt: float = 0.4
    zoom: float = 1.0


class Rendering(NamedTuple):
    picture: NDArray[np.uint8]
    vertices: NDArray[np.int32]  #: the vertex that shows at each pixel, or -1
    matrix: NDArray[np.float64]
    shift: NDArray[np.float64]

    def pixel(self, voxel: NDArray[np.integer]) -> NDArray[np.float64]:
        """Where a voxel shows, as (y, x)."""
        return (voxel @ self.matrix + self.shift)[1:]


@dataclass(frozen=True, eq=False)
class Solids:
    """Coloured meshes as one. Vertices are in voxels, and normals in the world."""

    vertices: NDArray[np.float32]
    faces: NDArray[np.int32]
    normals: NDArray[np.float32]
    colours: NDArray[np.float32]
    spacing: NDArray[np.float64]

    @classmethod
    def of(
        cls,
        prepared: PreparedImage,
        parts: list[tuple[NDArray[np.integer], str]],
        spacing: NDArray[np.float64],
        progress: Progress,
        detail: int = 1,
        known: dict[bytes, Mesh] | None = None,
    ) -> Self:
        """Mesh each set of nodes, with its colour. Safe in a worker.

        ``detail`` multiplies the cells of the grids. ``known`` caches the meshes by their nodes.
        """
        most, known = min(_MOST_CELLS, _MOST_IN_ALL // len(parts)), {} if known is None else known
        vertices, faces, colours, count = [], [], [], 0
        for nodes, colour in parts:
            if (mesh := known.get(key := nodes.tobytes())) is None:
                mesh = known[key] = mesh_of(prepared, nodes, detail * most, progress)
            vertices.append(mesh.vertices)
            faces.append(mesh.faces + count)
            colours.append(np.tile(np.array(getrgb(colour), np.float32), (len(mesh.vertices), 1)))
            count += len(mesh.vertices)
        points, triangles = np.concatenate(vertices), np.concatenate(faces)
        corners = (points * spacing)[triangles]
        facing = np.cross(corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0])
        normals = np.column_stack(
            [np.bincount(triangles.ravel(), np.repeat(part, 3), count) for part in facing.T]
        )
        normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        return cls(points, triangles, normals.astype(np.float32), np.concatenate(colours), spacing)

    def render(
        self, size: tuple[int, int], angle: Angle, point: NDArray[np.integer] | None = None
    ) -> Rendering:
        """Draw ``size`` (y, x) pixels, with room to turn about. Zooming closes on voxel ``point``.

        Without a point, the meshes fill the picture from this one angle.
        """
        rotation = Rotation.from_euler("yz", [angle.turn, angle.tilt]).as_matrix().T
        matrix = self.spacing[:, None] * rotation
        ends = np.vstack([self.vertices, self.vertices[:1] if point is None else point]) @ matrix
        if point is None:
            middle = (ends.min(axis=0) + ends.max(axis=0)) / 2
            scale = 0.95 * np.min(size / np.ptp(ends, axis=0)[1:])
        else:
            corners = np.vstack([self.vertices, point])
            middle = (corners.min(axis=0) + corners.max(axis=0)) / 2 @ matrix
            radius = max(np.linalg.norm(ends - middle, axis=1).max(), self.spacing.min())
            scale = 0.5 * angle.zoom * min(size) / radius
            middle = ends[-1] + (middle - ends[-1]) / angle.zoom
        matrix, shift = matrix * scale, np.r_[0, np.divide(size, 2)] - middle * scale
        normals = self.normals @ rotation
        light = 0.3 + 0.7 * np.abs(normals @ _LIGHT)
        values = np.column_stack([self.vertices @ matrix + shift, light]).astype(np.float32)
        front = self.faces[normals[self.faces, 0].min(axis=1) < 0.2]
        samples, owners = _sample(values[front], front[:, 0], size)
        pixels = samples[:, 1].astype(np.intp) * size[1] + samples[:, 2].astype(np.intp)
        depth = np.full(size[0] * size[1], np.inf, np.float32)
        np.minimum.at(depth, pixels, samples[:, 0])
        nearest = samples[:, 0] == depth[pixels]
        pixels, owners = pixels[nearest], owners[nearest]
        picture, vertices = np.zeros((len(depth), 3), np.uint8), np.full(len(depth), -1, np.int32)
        picture[pixels] = np.minimum(self.colours[owners] * samples[nearest, 3:], 255)
        vertices[pixels] = owners
        return Rendering(picture.reshape(*size, 3), vertices.reshape(size), matrix, shift)


def _sample(
    corners: NDArray[np.float32], owners: NDArray[np.int32], size: tuple[int, int]
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """Points (depth, y, x, light) on the triangles, dense enough to leave no pixel out."""
    low, high = corners[..., 1:3].min(axis=1), corners[..., 1:3].max(axis=1)
    steps = np.ceil(1.3 * (high - low).max(axis=1, initial=1)).astype(int).clip(1, max(size))
    steps[((high < 0) | (low >= size)).any(axis=1)] = 0
    found, whose = [np.empty((0, 4), np.float32)], [np.empty(0, np.int32)]
    for count in np.unique(steps[steps > 0]):
        chosen, weights = steps == count, _weights(count)
        found.append((weights @ corners[chosen]).reshape(-1, 4))
        whose.append(np.repeat(owners[chosen], len(weights)))
    samples = np.concatenate(found)
    y, x = samples[:, 1], samples[:, 2]
    inside = (y >= 0) & (y < size[0]) & (x >= 0) & (x < size[1])
    return samples[inside], np.concatenate(whose)[inside]


@lru_cache(128)
def _weights(steps: int) -> NDArray[np.float32]:
    first, rest = np.triu_indices(steps + 1)
    return (np.column_stack([first, rest - first, steps - rest]) / steps).astype(np.float32)
