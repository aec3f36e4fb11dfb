"""NIfTI and NRRD. Both list x first, so the axes are reversed. No axis is flipped."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import Box, ComputedArray, Stored, reading
from ..memory import check_memory
from ..units import affine_offset, in_one_unit
from .foreign import optional
from .gzipped import unpacked

_SPATIAL_KINDS = ("domain", "space", "???", "none")


def _load_nifti(path: Path) -> Any:
    return optional("nibabel", f"Reading {path}").load(unpacked(path), mmap=False)


def _read_nifti(path: Path, dtype: np.dtype, box: Box) -> np.ndarray:
    with reading(path):
        return np.ascontiguousarray(_load_nifti(path).dataobj[box[::-1]].T, dtype)


def open_nifti(path: Path) -> Stored:
    """A NIfTI-1 or NIfTI-2 file, with any slope and intercept applied to its values."""
    image = _load_nifti(path)
    shape = tuple(map(int, image.shape[::-1]))
    dtype = image.dataobj[(slice(-1, None),) * len(shape)].dtype
    array = ComputedArray(shape, dtype, partial(_read_nifti, path, dtype))
    header, named = image.header, image.header.get_xyzt_units()[0]
    sizes = zip("xyz", header.get_zooms(), strict=False)
    spacing, unit = in_one_unit({axis: (size, named) for axis, size in sizes})
    offset = affine_offset(image.affine) if header["sform_code"] or header["qform_code"] else {}
    axes = "ctzyx"[-array.ndim :] if array.ndim <= 5 else None
    return Stored(array, axes, None, spacing, unit, offset=offset)


def open_nrrd(path: Path) -> Stored:
    """A NRRD file or detached header. The library can only read it whole."""
    nrrd = optional("nrrd", f"Reading {path}")
    header = nrrd.read_header(str(path))
    check_memory(tuple(header["sizes"][::-1]), 2, str(path))
    values, _ = nrrd.read(str(path), index_order="C")
    directions = header.get("space directions")
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * values.ndim)]
    if directions is None:
        spatial = [kind in _SPATIAL_KINDS for kind in kinds]
        lengths, units = header.get("spacings", ()), header.get("units", [None] * values.ndim)
    else:
        spatial = [step is not None and bool(np.isfinite(step).all()) for step in directions]
        steps = [step if real else 0 for step, real in zip(directions, spatial, strict=True)]
        lengths = [np.linalg.norm(step) for step in steps]
        units = header.get("space units", [None])[:1] * values.ndim
    letters = iter("xyz")
    axes = [
        next(letters, "?") if real else "t" if kind == "time" else "c"
        for real, kind in zip(spatial, kinds, strict=True)
    ]
    sizes = zip(axes, lengths, units, strict=False)
    spacing, unit = in_one_unit({a: (size, named) for a, size, named in sizes if a in "xyz"})
    offset = {}
    origin = header.get("space origin", ())
    if directions is not None and len(origin) == sum(spatial) <= 3:
        matrix, count = np.eye(4), len(origin)
        matrix[:count, :count] = np.transpose([directions[i] for i in np.flatnonzero(spatial)])
        matrix[:count, 3] = origin
        offset = affine_offset(matrix)
    known = "?" not in axes and len(set(axes)) == len(axes) and "y" in axes
    detached = header.get("data file", header.get("datafile"))
    files = (path.parent / detached,) if detached else ()
    named = "".join(axes[::-1]) if known else None
    return Stored(values, named, None, spacing, unit, offset=offset, files=files)
