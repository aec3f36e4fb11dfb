"""Axes and voxel size from the attributes of an HDF5 dataset or a plain Zarr array."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..lazy import Stored
from ..units import in_one_unit

_LETTERS = {"channel": "c", "channels": "c", "c^": "c", "time": "t"}
#: Attributes that hold a voxel size, with the unit that each has by custom.
_SIZES = {"voxel_size": None, "element_size_um": "µm", "resolution": "nm"}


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
        tags = attributes["axistags"]
        tags = (tags if isinstance(tags, Mapping) else json.loads(_text(tags)))["axes"]
        axes = axis_letters((tag["key"] for tag in tags), ndim)
        sizes = {t["key"]: (t.get("resolution"), None) for t in tags if t["key"] in ("z", "y", "x")}
    for key in ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "axis_names", "axes"):
        if axes is None and attributes.get(key) is not None:
            names = np.ravel(attributes[key])
            axes = axis_letters(_text(names[0]) if len(names) == 1 else names, ndim)
    for key, usual_unit in _SIZES.items():
        values = np.ravel(attributes.get(key, ()))
        if values.dtype.kind not in "iuf" or not 2 <= len(values) <= max(3, ndim):
            continue
        order = "zyx"[-len(values) :]
        if axes and key != "element_size_um":  # Fiji's is z, y, x however the data lie.
            space = "".join(axis for axis in axes if axis in "zyx")
            order = {len(space): space, ndim: axes}.get(len(values), order)
        if len(order) == len(values):
            stated = np.ravel(attributes.get("units", attributes.get("unit", [])))
            unit = _text(stated[-1]) if len(stated) and key != "element_size_um" else usual_unit
            sizes = {a: (v, unit) for a, v in zip(order, values, strict=True) if a in "zyx"}
            break
    spacing, unit = in_one_unit(sizes)
    usual = None
    if axes is None and ndim == len(spacing) == 3 and array.shape[2] > 4:
        usual = "zyx"  # Three sizes for three axes: none of them is channels.
    return Stored(array, axes, usual, spacing, unit, dataset)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
