"""Units of length and voxel sizes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError

#: symbol: (name in OME-Zarr, length in metres, other spellings)
UNITS = {
    "pm": ("picometer", 1e-12, ()),
    "Å": ("angstrom", 1e-10, ("å", "a", "ångström", "\\u00c5", "\\u212b")),
    "nm": ("nanometer", 1e-9, ()),
    "µm": ("micrometer", 1e-6, ("um", "μm", "micron", "\\u00b5m")),
    "mm": ("millimeter", 1e-3, ()),
    "cm": ("centimeter", 1e-2, ()),
    "m": ("meter", 1.0, ()),
}


def unit_symbol(name: object) -> str | None:
    """The symbol of a unit however it is spelt; None for pixels and whatever is no length."""
    text = str(name).strip().lower().replace("metre", "meter")
    for symbol, (long_name, _, others) in UNITS.items():
        if {text, text.removesuffix("s")} & {symbol, long_name, *others} and text != "ms":
            return symbol
    return None


def in_one_unit(sizes: Mapping[str, tuple[Any, Any]]) -> tuple[dict[str, float], str | None]:
    """Bring ``{axis: (size, unit)}`` to the unit of x, leaving out the sizes that are unset."""
    unit = unit_symbol(sizes["x"][1]) if "x" in sizes else None
    spacing = {}
    for axis, (size, name) in sizes.items():
        if size is None or not 0 < float(size) < math.inf:
            continue
        own = unit_symbol(name)
        factor = UNITS[own][1] / UNITS[unit][1] if own and unit else 1.0
        spacing[axis] = float(f"{float(size) * factor:.7g}")  # Headers hold single precision.
    if unit is None and set(spacing.values()) <= {1.0}:
        return {}, None
    return spacing, unit


def check_voxel_size(voxel_size: Iterable[float], ndim: int) -> tuple[float, ...]:
    """``voxel_size`` as ``ndim`` positive numbers. A 2-D image may be given Z,Y,X too."""
    try:
        sizes = tuple(map(float, voxel_size))
    except (TypeError, ValueError):
        sizes = ()
    if len(sizes) not in (ndim, 3) or not all(0 < size < math.inf for size in sizes):
        raise InputError(
            f"The voxel size must be {ndim} positive numbers ({','.join('ZYX'[-ndim:])}), "
            f"not {voxel_size!r}."
        )
    if sum(sizes) >= 1e6 * min(sizes):
        raise InputError(
            f"The sides of the voxel size {sizes} differ about a millionfold or more. Give them "
            "all in one unit."
        )
    return sizes[-ndim:]


def in_nanometres(unit: str | None) -> float:
    """The length of a unit; 1 for none."""
    return UNITS[symbol][1] / 1e-9 if (symbol := unit_symbol(unit)) else 1.0


def affine_offset(matrix: Any) -> dict[str, float]:
    """Where a (3, 4) matrix from x, y, z voxels to the world puts the first voxel, in voxels.

    It counts along the volume's own axes, so parts of one turned or mirrored volume still line up.
    """
    linear, shift = np.asarray(matrix, float)[:3, :3], np.asarray(matrix, float)[:3, 3]
    if not np.isfinite(matrix).all() or not np.linalg.det(linear):
        return {}
    return dict(zip("xyz", np.linalg.solve(linear, shift).tolist(), strict=True))
