"""From positions in a file to the voxels of an image.

Positions count from the origin, as in every exported table, and a voxel's position is its centre.
"""

import numpy as np

from ...errors import InputError
from ...messages import Message, Option
from ..tables import VOXEL, length_unit
from ..units import UNITS, in_nanometres
from ..values.labels import read_labels
from ..volume import Volume

UNIT_OPTION = Option("point_unit")
_READ = (64, 512, 512)


def checked_unit(unit: object) -> str | None:
    """The symbol of the unit that a user has named, if they have."""
    if unit is None:
        return None
    if not (symbol := length_unit(str(unit))):
        known = ", ".join([VOXEL, *UNITS])
        raise InputError(f"{unit!r} is no unit for positions. Use one of {known}.")
    return symbol


def agreed_unit(stated: str | None, given: str | None, name: str) -> str | None:
    """The unit that a file states or the user has given. They must not differ."""
    if stated and given and stated != given:
        text = f"{name} says that its positions are in {stated}, not {given}. Leave out "
        raise InputError(Message(text, UNIT_OPTION, ", or correct the file."))
    return stated or given


def voxel_sides(image: Volume) -> np.ndarray:
    """The image's voxel size (z, y, x) in its own unit; 1 where it is not known."""
    return np.array((1.0, 1.0, 1.0, *(image.voxel_size or ()))[-3:])


def to_voxels(positions: np.ndarray, unit: str | None, image: Volume, name: str) -> np.ndarray:
    """Positions ``[..., 3]`` as fractional indices of the image. A ``unit`` of None is its own."""
    if unit == VOXEL:
        return positions - image.corner
    if unit and not (image.voxel_size and image.unit):
        text = f"{name} has positions in {unit}, but the image has no voxel size with a unit. Give "
        raise InputError(Message(text, Option("voxel_size"), ", or the positions in voxels."))
    scale = in_nanometres(unit) / in_nanometres(image.unit) if unit else 1.0
    return positions * scale / voxel_sides(image) - (image.offset or 0)


def inside(voxels: np.ndarray, image: Volume) -> np.ndarray:
    """For positions ``[..., 3]``, whether each is nearest to a voxel of the image."""
    nearest = np.floor(voxels + 0.5)
    return ((nearest >= 0) & (nearest < image.grid)).all(axis=-1)


def nearest_voxels(voxels: np.ndarray) -> np.ndarray:
    return np.floor(voxels + 0.5).astype(np.int32)


def extent_of(image: Volume) -> str:
    """For a message: the voxels that the image covers."""
    spans = zip("zyx", image.corner, image.grid, strict=True)
    return ", ".join(f"{axis} {start} to {start + length - 1}" for axis, start, length in spans)


def labels_at(volume: Volume, points: np.ndarray) -> np.ndarray:
    """The ids at positions ``[k, 3]``, read box by box."""
    corners, box_of = np.unique(points // _READ * _READ, axis=0, return_inverse=True)
    order, found = np.argsort(box_of.ravel(), kind="stable"), []
    groups = np.split(points[order], np.cumsum(np.bincount(box_of.ravel()))[:-1])
    for corner, group in zip(corners, groups, strict=True):
        labels = read_labels(volume.crop(tuple(map(slice, corner, corner + _READ))))
        found.append(labels[tuple((group - corner).T)])
    return np.concatenate(found)[np.argsort(order)]
