"""Smooth, closed surfaces of bodies, and the files that hold them."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy import sparse
from skimage.measure import block_reduce, marching_cubes

from ..._work import Progress, silent
from ...io import atomic_path
from ...pipeline import PreparedImage
from .grids import body_masks, bounds, grid_stride

#: Taubin's two steps, which smooth without shrinking, and how often they are taken.
_STEPS, _PASSES = (0.6, -0.63), 12
#: The cells of the grid in an exported body, and the ratio of the most in its box to those.
_MOST_CELLS, _BOX_PER_BODY = 200_000, 40
_TILE = (32, 64, 64)


class Mesh(NamedTuple):
    """Vertices (z, y, x) in voxels, and triangles that turn anticlockwise in (x, y, z)."""

    vertices: np.ndarray
    faces: np.ndarray


def has_meshes(prepared: PreparedImage) -> bool:
    """Whether the bodies run through the slices."""
    return len(prepared.labels) > 1 and not prepared.separate_slices


def mesh_of(
    prepared: PreparedImage, nodes: np.ndarray, most: int = _MOST_CELLS, progress: Progress = silent
) -> Mesh:
    """The surface of some superpixels, on a grid on which they fill about ``most`` cells or fewer.

    A cell is inside if any of its voxels is, so a thin neck stays connected on every grid.
    """
    stride = grid_stride(prepared, nodes, most, _BOX_PER_BODY * most)
    low, high = bounds(prepared, nodes)
    corner = low // stride - 1  # An empty cell on every side closes the surface.
    filled = np.zeros((high - 1) // stride - corner + 2, np.float32)
    for start, mask in body_masks(prepared, nodes, stride, _TILE):
        progress("Making meshes", 0, 1)
        shares = block_reduce(mask, tuple(stride.tolist()), np.mean)
        first = start // stride - corner
        filled[tuple(map(slice, first, first + shares.shape))] = shares
    if not filled.any():
        return Mesh(np.empty((0, 3), np.float32), np.empty((0, 3), np.int32))
    # With these values, the surface lies from a quarter to a half of a cell beyond the middle of
    # a cell at the rim. The level is just under a half, so that no edge or corner is ambiguous.
    field = (filled > 0) * 0.5 / (1.5 - np.maximum(filled, 0.75))
    vertices, faces, *_ = marching_cubes(field, 0.499)
    vertices = (_smooth(vertices, faces) + corner + 0.5) * stride - 0.5
    return Mesh(vertices.clip(low - 0.5, high - 0.5).astype(np.float32), faces)


def _smooth(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    weights = 1 / np.bincount(ends[0]).astype(np.float32)[ends[0]]
    mean = sparse.csr_array((weights, ends), (len(vertices),) * 2)
    for step in _STEPS * _PASSES:
        vertices = vertices + step * (mean @ vertices - vertices)
    return vertices


def write_meshes(
    path: Path, meshes: Iterable[tuple[int, Mesh]], corner: tuple, size: np.ndarray, unit: str
) -> None:
    """Write labelled meshes to one OBJ or PLY file, as (x, y, z) in the image's unit."""
    placed = (
        (label, Mesh(((mesh.vertices + corner) * size)[:, ::-1], mesh.faces))
        for label, mesh in meshes
    )
    write = _write_obj if path.suffix.lower() == ".obj" else _write_ply
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        write(file, placed, f"unit: {unit.replace('µ', 'u').replace('μ', 'u')}")


def _write_obj(file: IO[bytes], meshes: Iterable[tuple[int, Mesh]], comment: str) -> None:
    file.write(f"# {comment}\n".encode())
    first = 1
    for label, (vertices, faces) in meshes:
        text = f"o body_{label}\n"
        text += "v %.9g %.9g %.9g\n" * len(vertices) % tuple(vertices.ravel().tolist())
        text += "f %d %d %d\n" * len(faces) % tuple((faces.ravel() + first).tolist())
        file.write(text.encode())
        first += len(vertices)


def _write_ply(file: IO[bytes], meshes: Iterable[tuple[int, Mesh]], comment: str) -> None:
    points, triangles, first = [], [], 0
    for label, (vertices, faces) in meshes:
        points.append(np.empty(len(vertices), [("at", "<f8", 3), ("body", "<u4")]))
        points[-1]["at"], points[-1]["body"] = vertices, label
        triangles.append(np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)]))
        triangles[-1]["count"], triangles[-1]["corners"] = 3, faces + first
        first += len(vertices)
    header = [
        *("ply", "format binary_little_endian 1.0", f"comment {comment}"),
        *(f"element vertex {first}", *(f"property double {axis}" for axis in "xyz")),
        *("property uint body", f"element face {sum(map(len, triangles))}"),
        *("property list uchar int vertex_indices", "end_header", ""),
    ]
    file.write("\n".join(header).encode())
    file.writelines(part.tobytes() for part in (*points, *triangles))
