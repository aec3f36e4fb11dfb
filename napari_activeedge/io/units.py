"""Units of length and voxel sizes."""

import math
import re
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
_THICKEST = 25  # pixels; hardly any section is thicker
#: A number, perhaps a unit, and what parts it from the next. No unit holds an x.
_SIDE = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.])\s*([^\W\d_xX]*)\s*[,;×xX]?\s*"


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


def without_placeholders(spacing: Mapping[str, float], unit: str | None) -> dict[str, float]:
    """The sizes, less those that programs write when they know none.

    That is 1 on every axis in a unit that no voxel of tissue has, or a depth of 1 that is out of
    all proportion to the pixels.
    """
    if unit in ("pm", "Å", "mm", "cm", "m") and set(spacing.values()) == {1.0}:
        return {}
    pixel = spacing.get("x", 1.0)
    if unit and spacing.get("z") == 1 and (pixel * _THICKEST < 1 or (unit == "Å" and pixel > 2)):
        return {axis: size for axis, size in spacing.items() if axis != "z"}
    return dict(spacing)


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


def parse_voxel_size(text: str) -> tuple[tuple[float, ...], str | None]:
    """The sides and the unit in text such as "30, 6, 6 nm" or "0.03µm x 6nm x 6nm".

    A side without a unit has that of the next one with a unit. All are given in that of x.
    """
    sides = re.findall(_SIDE, text)
    if not re.fullmatch(rf"\s*(?:{_SIDE})+", text) or len(sides) not in (2, 3):
        raise InputError(
            f"Write the voxel size as Z,Y,X or, for a 2D image, as Y,X: numbers above 0, and a "
            f"unit if you like, such as '40,4,4 nm'. {text!r} is not of that form."
        )
    sizes: list[float] = []
    unit = ""
    for number, word in reversed(sides):
        if word and not unit_symbol(word):
            raise InputError(f"{word!r} is no unit of length. Use one of {', '.join(UNITS)}.")
        if word and sizes and not unit:
            raise InputError(f"Put the unit after the last side of the voxel size {text!r}.")
        unit = word or unit
        sizes.insert(0, float(number) * in_nanometres(unit))
    last = sides[-1][1]
    numbers = [float(f"{size / in_nanometres(last):.12g}") for size in sizes]
    return check_voxel_size(numbers, len(numbers)), unit_symbol(last)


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
