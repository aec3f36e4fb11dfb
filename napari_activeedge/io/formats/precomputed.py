"""Neuroglancer's precomputed volumes."""

import os
from math import prod
from pathlib import Path

from ..lazy import Stored
from ..memory import shape_text
from ..spec import choose
from ..units import in_nanometres, in_one_unit
from .folder import ChunkedArray, Folder

#: Our key in ``info``, for the unit and a fractional offset, which the format cannot hold.
MARK = "napari-activeedge"


def open_precomputed(folder: Folder, name: str | None) -> Stored:
    """The scale with the key ``name``, or else the finest."""
    info = folder.json("info")
    scales = {scale["key"]: scale for scale in info["scales"]}
    about = {key: shape_text(scale["size"][::-1]) for key, scale in scales.items()}
    finest = min(scales, key=lambda key: prod(scales[key]["resolution"]))
    key = choose(Path(folder.name), about, name or finest, "scale")
    array = ChunkedArray(folder, "neuroglancer_precomputed", "info", list(scales).index(key))
    ours = info.get(MARK, {}) if key == finest else {}
    unit = ours.get("unit", "nm")
    sizes = zip("xyz", scales[key]["resolution"], strict=True)
    spacing, unit = in_one_unit({axis: (size / in_nanometres(unit), unit) for axis, size in sizes})
    corner = ours.get("offset", scales[key].get("voxel_offset")) or ()
    offset = dict(zip("xyz", corner, strict=False))
    labels, lossy = info.get("type") == "segmentation", scales[key].get("encoding") == "jpeg"
    return Stored(array, "czyx", None, spacing, unit, name, offset, is_labels=labels, lossy=lossy)


def is_precomputed(path: Path) -> bool:
    """Whether ``path`` is the folder of a Neuroglancer volume."""
    return os.path.isfile(path / "info") and b'"scales"' in (path / "info").read_bytes()
