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
#: The unit of positions that count voxels.
VOXEL = "voxel"
_VOXELS = ("voxel", "vox", "vx", "pixel", "pix", "px")
_THICKEST = 25  # pixels; hardly any section is thicker
#: An optional axis, a number, an optional unit (none contains an x), and a separator.
_SIDE = r"(?:([zyxZYX])\s*[=:]\s*)?"
_SIDE += r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.])\s*([^\W\d_xXyYzZ]*)"
_SIDE += r"\s*(?:[,;×*]|[xX](?!\s*[=:]))?\s*"
_TIMES = r"[×*]|[xX](?!\s*[=:])"


def unit_symbol(name: object) -> str | None:
    """The symbol of a unit however it is spelt; None for pixels and whatever is no length."""
    text = str(name).strip().lower().replace("metre", "meter")
    for symbol, (long_name, _, others) in UNITS.items():
        if {text, text.removesuffix("s")} & {symbol, long_name, *others} and text != "ms":
            return symbol
    return None


def length_unit(name: str) -> str | None:
    """The symbol of a unit of length, `VOXEL` for voxels or pixels, or None for anything else."""
    return VOXEL if name.strip().lower().removesuffix("s") in _VOXELS else unit_symbol(name)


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

    A placeholder is 1 on every axis in a unit that is implausible for tissue, or a depth of 1
    that is out of all proportion to the pixels.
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
    """The sides (z, y, x) and the unit in text such as "30, 6, 6 nm" or "6nm x 6nm x 0.03µm".

    A side without a unit takes the next unit that is named. The result is in the unit of x.
    """
    # Where something else separates the sides, a comma between digits marks decimals.
    parted = re.search(rf"{_TIMES}|;|\d\s+\d|\d,\d+\D*,\s", text)
    plain = re.sub(r"(?<=\d),(?=\d)", ".", text) if parted else text
    sides = re.findall(_SIDE, plain)
    if len(sides) not in (2, 3) or not re.fullmatch(rf"\s*(?:{_SIDE})+", plain):
        raise InputError(
            f"Write the voxel size as Z,Y,X or, for a 2D image, as Y,X: numbers above 0, and a "
            f"unit if you like, such as '40,4,4 nm'. {text!r} is not of that form."
        )
    sizes: list[float] = []
    units: list[str] = []
    for _, number, word in reversed(sides):
        if word and not unit_symbol(word):
            raise InputError(f"{word!r} is no unit of length. Use one of {', '.join(UNITS)}.")
        if word and units and not units[0]:
            raise InputError(f"Put the unit after the last side of the voxel size {text!r}.")
        units.insert(0, word or next(iter(units), ""))
        sizes.insert(0, float(f"{float(number) * in_nanometres(units[0]):.12g}"))
    check_voxel_size(sizes, len(sizes))
    order = _order_of_sides(plain, "".join(axis for axis, *_ in sides).lower(), sizes)
    if order is None:
        raise InputError(
            f"The order of the sides in the voxel size {text!r} is in doubt. Name their axes, and "
            "write decimals with a point, as in 'z=30, y=4.6, x=4.6 nm'."
        )
    unit = units[order[-1]]
    return tuple(float(f"{sizes[i] / in_nanometres(unit):.12g}") for i in order), unit_symbol(unit)


def _order_of_sides(text: str, axes: str, sizes: list[float]) -> list[int] | None:
    """Which of the sides are z, y and x; None if that is in doubt.

    A list goes z, y, x, but papers write x × y × z. The two equal sides are taken as x and y.
    """
    wanted, as_listed = "zyx"[-len(sizes) :], list(range(len(sizes)))
    if axes:
        return [axes.index(axis) for axis in wanted] if sorted(axes) == sorted(wanted) else None
    if sizes[-1] == sizes[-2]:
        return as_listed
    square_first = len(sizes) == 3 and sizes[0] == sizes[1]
    if re.search(_TIMES, text):
        return as_listed[::-1] if square_first else None
    is_one_decimal = re.fullmatch(r"\s*\d+,\d+\D*", text)
    return None if square_first or is_one_decimal else as_listed


def in_nanometres(unit: str | None) -> float:
    """The length of a unit; 1 for none."""
    return UNITS[symbol][1] / 1e-9 if (symbol := unit_symbol(unit)) else 1.0


def affine_offset(matrix: Any) -> dict[str, float]:
    """Where a (3, 4) matrix from x, y, z voxels to the world puts the first voxel, in voxels.

    The offset is along the volume's axes, so parts of a rotated or mirrored volume still line up.
    """
    linear, shift = np.asarray(matrix, float)[:3, :3], np.asarray(matrix, float)[:3, 3]
    if not np.isfinite(matrix).all() or not np.linalg.det(linear):
        return {}
    return dict(zip("xyz", np.linalg.solve(linear, shift).tolist(), strict=True))
