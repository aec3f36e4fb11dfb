"""Smooth, closed surfaces of bodies, and the files that hold them."""

from collections.abc import Iterable
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy import sparse
from skimage.measure import marching_cubes

from ...io import atomic_path
from ...io.chunked import scales_of
from ...pipeline import PreparedImage
from .measures import solid_labels, voxel_size

MESH_SUFFIXES = (".obj", ".ply")
#: Taubin's two steps, which smooth without shrinking, and how often they are taken.
_STEPS, _PASSES = (0.6, -0.63), 12
_TILE = 160


class Mesh(NamedTuple):
    """Vertices (z, y, x) in voxels, and triangles that turn anticlockwise in (x, y, z)."""

    vertices: np.ndarray
    faces: np.ndarray


def has_meshes(prepared: PreparedImage) -> bool:
    """Whether the bodies run through the slices."""
    return len(prepared.labels) > 1 and not prepared.separate_slices


def mesh_of(prepared: PreparedImage, nodes: np.ndarray, most: int | None = None) -> Mesh:
    """The surface of some superpixels, on a grid of about ``most`` voxels if that is coarser."""
    boxes = prepared.graph.regions.boxes[nodes]
    low, high = boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)
    size, stride = voxel_size(prepared), np.ones(3, int)
    while most and np.prod((high - low) / stride) > most:
        stride[np.argmin(stride * size)] += 1
    read, step = partial(solid_labels, prepared), np.ones(3, int)
    for scale in () if prepared.bridge else scales_of(prepared.labels)[1:]:
        if (stride * size).max() >= (scale.step * size).max():
            read, step = scale.__getitem__, np.array(scale.step)
    stride, low, high = -(-stride // step), -(-low // step), -(-high // step)
    counts = -(-(high - low) // stride)
    member = np.zeros(prepared.graph.n_nodes + 1, bool)
    member[nodes] = True

    # Tiles share their outermost samples, and the grid has an empty one beyond each side.
    starts, ends = ((side / step - low) / stride for side in np.split(boxes, 2, axis=1))
    surfaces = []
    for corner in map(np.array, product(*(range(-1, count, _TILE) for count in counts))):
        first, last = np.maximum(corner, 0), np.minimum(corner + _TILE + 1, counts)
        if not ((starts < last) & (ends > first)).all(axis=1).any() or (first >= last).any():
            continue
        labels = read(tuple(map(slice, low + first * stride, low + (last - 1) * stride + 1)))
        inside = member.take(labels[tuple(slice(None, None, n) for n in stride)], mode="clip")
        if inside.any():
            inside = np.pad(inside, np.column_stack([first - corner, corner + _TILE >= counts]))
            if not inside.all():
                # Just under a half, so that voxels which meet at an edge leave no doubt.
                vertices, faces, *_ = marching_cubes(inside.astype(np.float32), 0.499)
                surfaces.append(Mesh(vertices + corner, faces))
    if not surfaces:
        return Mesh(np.empty((0, 3), np.float32), np.empty((0, 3), np.int32))
    vertices, faces = _welded(surfaces)
    return Mesh(((_smooth(vertices, faces) * stride + low) * step).astype(np.float32), faces)


def _welded(parts: list[Mesh]) -> Mesh:
    if len(parts) == 1:
        return parts[0]
    vertices = np.concatenate([part.vertices for part in parts])
    starts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    faces = np.concatenate([p.faces + at for p, at in zip(parts, starts, strict=False)])
    _, first, same = np.unique(np.rint(1000 * vertices), True, True, axis=0)
    return Mesh(vertices[first], same.ravel().astype(np.int32)[faces])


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
