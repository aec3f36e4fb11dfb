"""The views of a boundary or a body, with their zoom and order, and the shapes drawn into them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...pipeline import PreparedImage
from ...session import BoundaryView

#: The least that is shown, in pixels: a membrane cannot be judged without its surroundings.
LEAST_FIELD = 120
#: The length of a cross's arm, in pixels.
_CROSS = 4
#: An arrow shows in so many slices to either side, or over so many pixels' depth if that is more.
_ARROW_SLICES, _ARROW_PIXELS = 3, 12
_WHITE = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Shot:
    """The slice across ``axis`` through the voxel ``centre``, ``field`` world units wide.

    ``facing`` is the neighbouring slice, if the boundary lies flat between the two.
    """

    axis: int
    centre: tuple[int, ...]
    field: float
    facing: int | None = None


def boundary_shots(
    prepared: PreparedImage, view: BoundaryView, spacing: NDArray[np.float64]
) -> list[Shot]:
    """The views of a boundary, best first. One between two sections is shown in each of them."""
    three_planes = len(prepared.labels) > 1 and not prepared.separate_slices
    shots = []
    for turn in range(3 if three_planes else 1):
        plane = view.planes[(view.best + turn) % 3]
        field = _field(prepared, np.array([part.stop - part.start for part in plane.box]), spacing)
        if plane.other_index is None:
            shots.append(Shot(plane.axis, plane.centre if turn else view.point, field))
        elif plane.axis == 0 and not turn:
            facing = (plane.other_index, *plane.centre[1:])
            return [
                Shot(0, plane.centre, field, plane.other_index),
                Shot(0, facing, field, plane.index),
            ]
    return shots


def read_ahead(
    prepared: PreparedImage, shot: Shot, spacing: NDArray[np.float64], aspect: float
) -> None:
    """Read the three planes of a view from a store, which keeps their chunks for a while."""
    for axis in range(1 if prepared.separate_slices else 3):
        reach = (0.6 * shot.field * (aspect if axis == shot.axis else 1) / spacing).astype(int)
        reach[axis] = 2 * (axis == 0 and prepared.recipe.per_slice)
        box = tuple(map(slice, np.maximum(shot.centre - reach, 0), shot.centre + reach + 1))
        for volume in (prepared.image, prepared.labels):
            volume[box]


def body_shot(
    prepared: PreparedImage, nodes: NDArray[np.integer], spacing: NDArray[np.float64]
) -> Shot:
    """A view of the body made of ``nodes``, through the middle of its largest superpixel."""
    node = nodes[prepared.graph.sizes[nodes].argmax()]
    low, high = prepared.graph.regions.boxes[node].reshape(2, 3)
    z = int(low[0] + high[0] - 1) // 2
    pixels = np.argwhere(prepared.labels[z, low[1] : high[1], low[2] : high[2]] == node) + low[1:]
    centre = prepared.graph.regions.points[node].tolist()
    if len(pixels):
        centre = [z, *pixels[np.abs(pixels - pixels.mean(axis=0)).sum(axis=1).argmin()].tolist()]
    return Shot(0, tuple(centre), _field(prepared, (high - low) * [0, 1, 1], spacing))


def place_shot(
    prepared: PreparedImage, voxel: NDArray[np.integer], spacing: NDArray[np.float64]
) -> Shot:
    """A view of a voxel and its surroundings."""
    return Shot(0, tuple(voxel.tolist()), _field(prepared, np.zeros(3, int), spacing))


def ring(shot: Shot, shape: tuple[int, ...], spacing: NDArray[np.float64]) -> NDArray[np.int64]:
    """The voxels of a dotted circle about the place to look at."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    offsets = np.insert(np.column_stack([np.sin(angles), np.cos(angles)]), shot.axis, 0, axis=1)
    dots = np.rint(shot.centre + offsets * shot.field / (8 * spacing)).astype(np.int64)
    size = max(1, round(shot.field / spacing[1:].min() / LEAST_FIELD))
    if shot.axis == 0:
        dots = (dots[:, None] + np.argwhere(np.ones((1, size, size)))).reshape(-1, 3)
    return dots[((dots >= 0) & (dots < shape)).all(axis=1)]


def crosses(
    points: NDArray[np.integer],
    axis: int,
    index: int,
    shape: tuple[int, ...],
    spacing: NDArray[np.float64],
) -> NDArray[np.int64]:
    """The voxels of a cross, in one slice, for each of the points that lie in it or near it."""
    near = points[abs(points[:, axis] - index) * spacing[axis] <= _CROSS * spacing.min()]
    offsets = np.argwhere(np.ones((2 * _CROSS + 1,) * 2)) - _CROSS
    offsets = np.insert(offsets[abs(offsets).min(axis=1) == 0], axis, 0, axis=1)
    voxels = (near[:, None] + np.rint(offsets * spacing.min() / spacing)).reshape(-1, 3)
    voxels[:, axis] = index
    return voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].astype(np.int64)


def arrows(
    synapses: NDArray[np.integer], axis: int, index: int, spacing: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For the synapses near a slice, their starts and directions within it, and their colours.

    An arrow points from the pre to the post site, and fades over the next slices.
    """
    depths = synapses[..., axis] - index
    away = np.maximum(depths.min(axis=1), -depths.max(axis=1)).clip(0)
    opacity = 1 - away / (1 + max(_ARROW_SLICES, _ARROW_PIXELS * spacing.min() / spacing[axis]))
    near = synapses[opacity > 0].astype(float)
    near[..., axis] = index
    near[:, 1] -= near[:, 0]
    return near, np.column_stack([np.tile(_WHITE, (len(near), 1)), opacity[opacity > 0]])


def _field(
    prepared: PreparedImage, extent: NDArray[np.integer], spacing: NDArray[np.float64]
) -> float:
    pixel = spacing[1:].min()
    # The typical superpixel tells how large cells are in this image, whatever its resolution.
    typical = prepared.labels.size / prepared.graph.n_nodes
    width = typical ** (1 / 2 if prepared.recipe.per_slice else 1 / 3)
    least = pixel * max(LEAST_FIELD, 7 * width)
    wanted = np.clip(2 * (extent * spacing).max(), least, 1.5 * least)
    return float(min(wanted, 1.2 * (prepared.labels.shape * spacing).max()))
