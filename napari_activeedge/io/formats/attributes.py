"""Axes, voxel size and origin from the attributes of an HDF5 dataset or a plain Zarr array."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..lazy import FIRST_RESERVED, Stored
from ..units import in_one_unit

_LETTERS = {"channel": "c", "channels": "c", "c^": "c", "time": "t"}
#: Attributes that hold a voxel size, with the customary unit of each.
_SIZES = {"voxel_size": None, "element_size_um": "µm", "resolution": "nm"}
_FIJI = "element_size_um"


def axis_letters(names: Iterable[Any], ndim: int) -> str | None:
    """Axis names as letters of "tzyxc", or None unless every one is known."""
    letters = [_LETTERS.get(name, name) for name in (_text(name).lower() for name in names)]
    known = {"y", "x"} <= set(letters) <= set("tzyxc")
    return "".join(letters) if known and len(set(letters)) == len(letters) == ndim else None


def describe(array: Any, attributes: Mapping[str, Any], dataset: str | None) -> Stored:
    """``array`` with what ilastik, Fiji, CREMI, funlib or xarray noted about it."""
    ndim = len(array.shape)
    axes = None
    sizes: dict[str, tuple[Any, str | None]] = {}
    if "axistags" in attributes:
        tags = _mapping(attributes["axistags"])["axes"]
        axes = axis_letters((tag["key"] for tag in tags), ndim)
        units = _mapping(attributes.get("axis_units", {}))
        spatial = (tag for tag in tags if tag["key"] in ("z", "y", "x"))
        sizes = {tag["key"]: (tag.get("resolution"), units.get(tag["key"])) for tag in spatial}
    for key in ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "axis_names", "axes"):
        if axes is None and attributes.get(key) is not None:
            names = np.ravel(attributes[key])
            axes = axis_letters(_text(names[0]) if len(names) == 1 else names, ndim)
    # Fiji's voxel size is in the order z, y, x, whatever the order of the data.
    stated = {
        key: numbers
        for key in _SIZES
        if (numbers := _numbers(attributes.get(key), None if key == _FIJI else axes, ndim))
    }
    if key := next(iter(stated), ""):
        given = np.ravel(attributes.get("units", attributes.get("unit", [])))
        named: list[Any] = [*map(_text, given)] if len(given) and key != _FIJI else [_SIZES[key]]
        units = _by_axis(named, axes, ndim)
        sizes = {axis: (size, units.get(axis, named[-1])) for axis, size in stated[key].items()}
    spacing, unit = in_one_unit(sizes)
    usual = None
    if axes is None and ndim == len(spacing) == 3 and array.shape[2] > 4:
        # Three sizes for three axes: none is channels. But PlantSeg gives three to a 2-D image too.
        usual = None if key == _FIJI and 1 < array.shape[0] <= 4 else "zyx"
    # CREMI's and funlib's offset is in the unit of their voxel size.
    steps = stated.get("voxel_size") or stated.get("resolution") or {}
    shifts = _numbers(attributes.get("offset"), axes, ndim) if steps or not spacing else {}
    offset = {axis: shift / (steps.get(axis) or 1) for axis, shift in shifts.items()}
    cremi = {"resolution", "offset"} & set(attributes) or "volumes/labels/" in (dataset or "")
    largest = attributes.get("maxId")
    in_use = isinstance(largest, int | np.integer) and int(largest) >= FIRST_RESERVED
    reserves = bool(cremi) and not in_use
    return Stored(array, axes, usual, spacing, unit, dataset, offset=offset, reserves_ids=reserves)


def _numbers(value: Any, axes: str | None, ndim: int) -> dict[str, float]:
    values = np.ravel(() if value is None else value)
    return _by_axis(values.tolist(), axes, ndim) if values.dtype.kind in "iuf" else {}


def _by_axis(values: list[Any], axes: str | None, ndim: int) -> dict[str, Any]:
    """A list with an entry for each axis, or for each spatial one, by spatial axis."""
    order = "zyx"[-len(values) :]
    if axes:
        space = "".join(axis for axis in axes if axis in "zyx")
        order = {len(space): space, ndim: axes}.get(len(values), order)
    if len(values) < 2 or len(order) != len(values):
        return {}
    return {axis: value for axis, value in zip(order, values, strict=True) if axis in "zyx"}


def _mapping(value: Any) -> Mapping[str, Any]:
    """An attribute that is a mapping, or the JSON of one; empty if it is anything else."""
    if isinstance(value, str | bytes) and _text(value).lstrip().startswith("{"):
        value = json.loads(_text(value))
    return value if isinstance(value, Mapping) else {}


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
