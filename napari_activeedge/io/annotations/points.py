"""Synapses and seeds, from a table, from CREMI's annotations or from an array."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...messages import Message
from ..lazy import reading
from ..spec import HDF5_SUFFIXES
from ..tables import VOXEL, read_table
from ..volume import Volume
from .positions import (
    UNIT_OPTION,
    agreed_unit,
    checked_unit,
    extent_of,
    inside,
    nearest_voxels,
    to_voxels,
)

_SYNAPSE = [f"{side}_{axis}" for side in ("pre", "post") for axis in "zyx"]
#: The columns of a seed: by our names, and as napari saves a layer of points in 3-D and in 2-D.
_SEED = (["z", "y", "x"], ["axis-0", "axis-1", "axis-2"], ["z", "axis-0", "axis-1"])
_MOST_NAMED = 10


class Points(NamedTuple):
    """Those of a source that lie in the image."""

    voxels: np.ndarray  #: ``int32[k, 2, 3]``, pre and post, for synapses; ``int32[k, 3]`` for seeds
    cells: list[str]  #: the name of each seed's cell, or ""
    note: str  #: a sentence about those that lie outside, or ""


class _Source(NamedTuple):
    name: str
    positions: np.ndarray  #: ``[k, points, 3]``
    unit: str | None  #: if it states one
    noun: str  #: what ``numbers`` count
    numbers: np.ndarray
    cells: list[str]


def read_synapses(source: Any, image: Volume, unit: str | None = None) -> Points:
    """From a CSV or CREMI file, or from voxel indices ``[k, 2, ndim]``."""
    if not isinstance(source, str | os.PathLike):
        return _in_image(_from_array(source, 2, image), image, unit, "synapses")
    path = Path(source).expanduser()
    is_cremi = path.suffix.lower() in (*HDF5_SUFFIXES, ".hdf")
    found = _from_cremi(path) if is_cremi else _from_table(path, _SYNAPSE, image)
    return _in_image(found, image, unit, "synapses")


def read_seeds(source: Any, image: Volume, unit: str | None = None) -> Points:
    """From a CSV file, or from voxel indices ``[k, ndim]``."""
    if isinstance(source, str | os.PathLike):
        found = _seed_table(Path(source).expanduser(), image)
    else:
        found = _from_array(source, 1, image)
    points = _in_image(found, image, unit, "seeds")
    return points._replace(voxels=points.voxels[:, 0])


def _seed_table(path: Path, image: Volume) -> _Source:
    failures = []
    for columns in _SEED[: 3 if image.grid[0] == 1 else 2]:
        try:
            return _from_table(path, columns, image)
        except InputError as error:
            if "lacks the column" not in str(error):
                raise
            failures.append(error)
    raise failures[0]


def _from_array(array: Any, each: int, image: Volume) -> _Source:
    try:
        positions = np.asarray(array, float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if each == 1 and positions.ndim == 2:
        positions = positions[:, None]
    if (
        positions.ndim != 3
        or positions.shape[1] != each
        or positions.shape[2] not in (3, image.ndim)
    ):
        shape = f"(k, {'2, ' * (each == 2)}{image.ndim})"
        raise InputError(f"Expected a file, or voxel positions as an array of shape {shape}.")
    positions = np.pad(positions, ((0, 0), (0, 0), (3 - positions.shape[2], 0))) + image.corner
    count = len(positions)
    return _Source("The array", positions, VOXEL, "row", np.arange(count), [""] * count)


def _from_table(path: Path, columns: list[str], image: Volume) -> _Source:
    kinds: dict[str, Callable[[str], Any]] = dict.fromkeys(columns, float)
    depths = columns[::3] if image.grid[0] == 1 and columns[0].endswith("z") else []
    rows = read_table(
        path,
        kinds | {"unit": checked_unit, "cell": str},
        [*depths, "unit", "cell"],
        with_units=True,
    )
    units = {unit for row in rows for unit in (row["unit"], *row["units"].values()) if unit}
    if len(units) > 1 or (rows and 0 < len(rows[0]["units"]) < len(columns) - len(depths)):
        raise InputError(
            f"{path} does not state one unit for all its positions. State the same in each "
            "heading, or none for voxels."
        )
    unit = units.pop() if units else None
    positions = np.array([[row[name] for name in columns] for row in rows], float)
    positions = positions.reshape(len(rows), len(columns) // 3, 3)
    if depths:  # A missing z is that of the only slice.
        start = image.corner[0] if unit in (None, VOXEL) else 0
        positions[..., 0] = np.nan_to_num(positions[..., 0], nan=start)
    lines = np.array([row["line"] for row in rows])
    cells = [" ".join(row["cell"].split()) for row in rows]
    return _Source(str(path), positions, unit, "line", lines, cells)


def _from_cremi(path: Path) -> _Source:
    import h5py

    with reading(path), h5py.File(path, "r") as file:
        if "annotations/presynaptic_site/partners" not in file:
            raise InputError(
                f"{path} has no annotations/presynaptic_site/partners. Give a file in CREMI's "
                "form, or a CSV table."
            )
        group = file["annotations"]
        places = group["locations"][()] + np.asarray(group.attrs.get("offset", 0), float)
        row_of = {name: row for row, name in enumerate(group["ids"][()].tolist())}
        partners = group["presynaptic_site/partners"][()].reshape(-1, 2)
        rows = np.array([row_of[name] for name in partners.ravel().tolist()], int).reshape(-1, 2)
    return _Source(
        str(path), places[rows], "nm", "presynaptic id", partners[:, 0], [""] * len(rows)
    )


def _in_image(source: _Source, image: Volume, unit: str | None, what: str) -> Points:
    name, count = source.name, len(source.positions)
    if not count:
        raise InputError(f"{name} holds no {what}.")
    finite = np.asarray(np.isfinite(source.positions).all(axis=(1, 2)))
    if not finite.all():
        raise InputError(f"{name} has no finite position at {_named(source, ~finite)}. Remove it.")
    unit = agreed_unit(source.unit, checked_unit(unit), name)
    voxels = to_voxels(source.positions, unit or VOXEL, image, name)
    kept = np.asarray(inside(voxels, image).all(axis=1))
    if not kept.any() or (unit is None and 2 * kept.sum() < count):
        _refuse_a_likelier_reading(source, image, unit, int(kept.sum()), what)
    note = ""
    if not kept.all():
        note = f"Left out {count - kept.sum():,} outside the image: {_named(source, ~kept)}."
    cells = [cell for cell, is_kept in zip(source.cells, kept, strict=True) if is_kept]
    return Points(nearest_voxels(voxels[kept]), cells, note)


def _refuse_a_likelier_reading(
    source: _Source, image: Volume, unit: str | None, kept: int, what: str
) -> None:
    """Most points are outside. That is right for a region, unless they fit in another unit."""
    name, count = source.name, len(source.positions)
    text = f"{count - kept:,} of the {count:,} {what} of {name} lie outside the image"
    text += f" ({extent_of(image)}, in voxels)"
    for other in ("nm", "µm") if unit is None and image.voxel_size and image.unit else ():
        if inside(to_voxels(source.positions, other, image, name), image).all():
            text += f", but all would fit in {other}. Say which unit is meant, with "
            raise InputError(Message(text, UNIT_OPTION, " or in the headings, as in 'x (nm)'."))
    if not kept:
        text += ". Positions count from the origin: check their axes, and give their unit with "
        raise InputError(Message(text, UNIT_OPTION, "."))


def _named(source: _Source, which: np.ndarray) -> str:
    numbers = source.numbers[which].tolist()
    more = f" and {len(numbers) - _MOST_NAMED:,} more" if len(numbers) > _MOST_NAMED else ""
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    return f"{source.noun}{'s' * (len(numbers) > 1)} {listed}{more}"
