"""Converting positions in a file to the voxels of an image.

Positions count from the origin, as in every exported table, and a voxel's position is its centre.
"""

import numpy as np

from ...errors import InputError
from ...messages import Message, Option
from ..units import UNITS, VOXEL, in_nanometres, length_unit
from ..values.labels import read_labels
from ..volume import Volume

UNIT_OPTION = Option("point_unit")
_READ = (64, 512, 512)
#: Too small a unit crowds all positions into this share of each side, at the image's zero.
_CORNER = 0.25
#: In voxels. If successive points are typically closer than this, the unit is too small.
_LEAST_STEP = 0.2


def checked_unit(unit: object) -> str | None:
    """The symbol of the unit that a user has named; None if none is named."""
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
    """Positions ``[..., 3]`` as fractional indices of the image. None is the image's unit."""
    if unit == VOXEL:
        return positions - image.corner
    if unit and not (image.voxel_size and image.unit):
        text = f"{name} has positions in {unit}, but the image has no voxel size with a unit. Give "
        raise InputError(Message(text, Option("voxel_size"), ", or the positions in voxels."))
    scale = in_nanometres(unit) / in_nanometres(image.unit) if unit else 1.0
    return positions * scale / voxel_sides(image) - (image.offset or 0)


def unit_that_fits(
    positions: np.ndarray, image: Volume, name: str, what: str, usual: str | None = None
) -> str | None:
    """The unit of positions ``[k, 3]`` that state none, as `to_voxels` takes it.

    The right unit spreads them over the image. The ``usual`` unit wins in case of doubt.
    """
    named = [image.unit, "µm", "nm"] if image.unit else [None] * bool(image.voxel_size)
    shares, spread, seen = {}, set(), list[np.ndarray]()
    for unit in (VOXEL, *named):
        voxels = to_voxels(positions, unit, image, name)
        steps = np.linalg.norm(np.diff(voxels, axis=0), axis=1)
        crowded = steps.any() and np.median(steps[steps > 0]) < _LEAST_STEP
        share = inside(voxels, image).mean()
        if share and not crowded and not any(abs(voxels - other).max() < 0.5 for other in seen):
            shares[unit] = share
            seen.append(voxels)
            if (voxels.max(axis=0) > _CORNER * np.array(image.grid)).any():
                spread.add(unit)
    fitting = [unit for unit in shares if unit in spread and shares[unit] >= 0.5]
    if usual and usual in shares and (positions % 1 == 0).all() and usual not in spread:
        return usual  # Whole numbers near the corner count voxels.
    if usual and usual in spread and usual not in fitting and fitting:
        fitting.append(usual)  # The image may be a region of the volume that they cover.
    elif usual and usual in (fitting or shares):
        return usual
    if len(possible := fitting or list(shares)) == 1:
        return possible[0]
    where = f"the image ({extent_of(image)}, in voxels)"
    fault = f"fit {where} in no unit. Check their axes and origin, and the image's voxel size. "
    if possible:
        fault = f"fit {where} in {' and in '.join(u or 'its own unit' for u in possible)}. "
    said = f"The {what} of {name} {fault}Give their unit with "
    raise InputError(Message(said, UNIT_OPTION, "."))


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
