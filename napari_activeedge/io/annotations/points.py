"""Synapses and seeds, from a table, from CREMI's annotations or from an array."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..lazy import reading
from ..spec import HDF5_SUFFIXES
from ..tables import MissingColumns, Table, TableData
from ..units import VOXEL
from ..volume import Volume
from .positions import (
    agreed_unit,
    checked_unit,
    extent_of,
    inside,
    nearest_voxels,
    to_voxels,
    unit_that_fits,
)

#: The columns of a synapse: by our names, by neuPrint's, and by CAVE's, which may hold all axes.
_SYNAPSE = [
    [column.format(side=side, axis=axis) for side in ("pre", "post") for axis in "zyx"]
    for column in ("{side}_{axis}", "{axis}_{side}", "{side}_pt_position_{axis}")
] + [["pre_pt_position", "post_pt_position"]]
#: The columns of a seed: by our names, and by CAVE's.
_SEED = [list("zyx"), [f"pt_position_{axis}" for axis in "zyx"], ["pt_position"]]
#: The columns of napari's points layer, in 3-D and in 2-D.
_NAPARI = [["axis-0", "axis-1", "axis-2"], ["z", "axis-0", "axis-1"]]
MOST_SYNAPSES = 2_000_000
_MOST_NAMED = 10


class Points(NamedTuple):
    """The synapses or seeds of a source that lie in the image."""

    voxels: np.ndarray  #: ``int32[k, 2, 3]``, pre and post, for synapses; ``int32[k, 3]`` for seeds
    cells: list[str]  #: the name of each seed's cell, or ""
    note: str  #: a sentence about the points that lie outside, or ""


class _Source(NamedTuple):
    name: str
    positions: np.ndarray  #: ``[k, points, 3]``
    unit: str | None  #: the unit that the source states, if any
    noun: str  #: what a message calls one of ``numbers``, such as "line"
    numbers: np.ndarray
    cells: list[str]


def read_synapses(source: Any, image: Volume, unit: str | None = None) -> Points:
    """Read synapses from a table or a CREMI file, or from voxel indices ``[k, 2, ndim]``."""
    if not isinstance(source, str | os.PathLike):
        return _in_image(_from_array(source, 2, image), image, unit, "synapses")
    path = Path(source).expanduser()
    is_cremi = path.suffix.lower() in (*HDF5_SUFFIXES, ".hdf")
    found = _from_cremi(path) if is_cremi else _from_table(path, _SYNAPSE, image, unit)
    return _in_image(found, image, unit, "synapses")


def read_seeds(source: Any, image: Volume, unit: str | None = None) -> Points:
    """Read seeds from a table, or from voxel indices ``[k, ndim]``."""
    if isinstance(source, str | os.PathLike):
        layouts = _SEED + _NAPARI[: 1 + (image.grid[0] == 1)]
        found = _from_table(Path(source).expanduser(), layouts, image, unit)
    else:
        found = _from_array(source, 1, image)
    points = _in_image(found, image, unit, "seeds")
    return points._replace(voxels=points.voxels[:, 0])


def _from_array(array: Any, each: int, image: Volume) -> _Source:
    try:
        positions = np.asarray(array, float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if each == 1 and positions.ndim == 2:
        positions = positions[:, None]
    if positions.shape[1:] not in ((each, 3), (each, image.ndim)):
        shape = f"(k, {'2, ' * (each == 2)}{image.ndim})"
        raise InputError(f"Expected a file, or voxel positions as an array of shape {shape}.")
    positions = np.pad(positions, ((0, 0), (0, 0), (3 - positions.shape[2], 0))) + image.corner
    count = len(positions)
    return _Source("The array", positions, VOXEL, "row", np.arange(count), [""] * count)


def _from_table(path: Path, layouts: list[list[str]], image: Volume, given: str | None) -> _Source:
    names, depths, (values, lines, stated) = _first_that_fits(Table(path), layouts, image)
    units = {unit for unit in (*values["unit"], *stated.values()) if unit}
    if len(units) > 1 or 0 < len(stated) < len(names) - len(depths):
        raise InputError(
            f"{path} does not state one unit for all its positions. State the same in each "
            "heading, or none for voxels."
        )
    unit = units.pop() if units else None
    columns = np.stack([np.array(values[name], float) for name in names], axis=1)
    positions = columns.reshape(len(lines), 1 + (layouts is _SYNAPSE), 3)
    if names in _NAPARI and checked_unit(given) in (None, VOXEL):
        # A layer of points counts from its image's first voxel, wherever that lies.
        positions, unit = positions + image.corner, VOXEL
    if depths:  # A missing z is that of the only slice.
        start = image.corner[0] if unit in (None, VOXEL) else 0
        positions[..., 0] = np.nan_to_num(positions[..., 0], nan=start)
    cells = [" ".join(cell.split()) for cell in values["cell"]]
    return _Source(str(path), positions, unit, "line", np.array(lines), cells)


def _first_that_fits(
    table: Table, layouts: list[list[str]], image: Volume
) -> tuple[list[str], list[str], TableData]:
    """The first layout in the table, its z columns if the image is flat, and their values."""
    failures = []
    for names in layouts:
        kind: Callable[[str], Any] = float if len(names) >= 3 else _position
        depths = [name for name in names if image.grid[0] == 1 and "z" in name.split("_")]
        kinds: dict[str, Any] = dict.fromkeys(names, kind) | {"unit": checked_unit, "cell": str}
        try:
            return names, depths, table.columns(kinds, [*depths, "unit", "cell"])
        except MissingColumns as error:
            failures.append(error)
    raise failures[0]


def _position(cell: str) -> list[float]:
    """The position (z, y, x) in a cell such as "[15 2 103]"."""
    if len(numbers := re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", cell)) != 3:
        raise ValueError("expected x, y and z")
    return list(map(float, numbers[::-1]))


def _from_cremi(path: Path) -> _Source:
    import h5py

    with reading(path), h5py.File(path, "r") as file:
        if "annotations/presynaptic_site/partners" not in file:
            raise InputError(
                f"{path} has no annotations/presynaptic_site/partners. Give a file in CREMI's "
                "form, or a CSV table."
            )
        group = file["annotations"]
        for part in ("locations", "ids", "presynaptic_site/partners"):
            if part in group and group[part].size > 6 * MOST_SYNAPSES:
                raise InputError(
                    f"{path} holds over {MOST_SYNAPSES:,} synapses. Keep those of this image."
                )
        places = group["locations"][()] + np.asarray(group.attrs.get("offset", 0), float)
        row_of = {name: row for row, name in enumerate(group["ids"][()].tolist())}
        partners = group["presynaptic_site/partners"][()].reshape(-1, 2)
        rows = np.array([row_of[name] for name in partners.ravel().tolist()], int).reshape(-1, 2)
    cells = [""] * len(rows)
    return _Source(str(path), places[rows], "nm", "presynaptic id", partners[:, 0], cells)


def _in_image(source: _Source, image: Volume, unit: str | None, what: str) -> Points:
    name, count = source.name, len(source.positions)
    if not count:
        raise InputError(f"{name} holds no {what}.")
    finite = np.asarray(np.isfinite(source.positions).all(axis=(1, 2)))
    if not finite.all():
        raise InputError(f"{name} has no finite position at {_named(source, ~finite)}. Remove it.")
    unit = agreed_unit(source.unit, checked_unit(unit), name) or unit_that_fits(
        source.positions.reshape(-1, 3), image, name, what, usual=VOXEL
    )
    voxels = to_voxels(source.positions, unit, image, name)
    kept = np.asarray(inside(voxels, image).all(axis=1))
    if not kept.any():
        raise InputError(
            f"All the {what} of {name} lie outside the image ({extent_of(image)}, in voxels). "
            "Positions count from the origin: check their axes and their unit."
        )
    note = ""
    if not kept.all():
        note = f"Left out {count - kept.sum():,} outside the image: {_named(source, ~kept)}."
    cells = [cell for cell, is_kept in zip(source.cells, kept, strict=True) if is_kept]
    return Points(nearest_voxels(voxels[kept]), cells, note)


def _named(source: _Source, which: np.ndarray) -> str:
    numbers = source.numbers[which].tolist()
    more = f" and {len(numbers) - _MOST_NAMED:,} more" if len(numbers) > _MOST_NAMED else ""
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    return f"{source.noun}{'s' * (len(numbers) > 1)} {listed}{more}"
