"""N5, with the layouts of BigDataViewer, Paintera, the N5 viewer and COSEM.

N5 lists x first. Arrays and their attributes are reversed here, so that x is last.
"""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..lazy import Box, ComputedArray, Stored
from ..memory import shape_text
from ..spec import choose
from .attributes import describe
from .bdv import with_settings
from .folder import ChunkedArray, Folder

_ATTRIBUTES, _MERGES = "attributes.json", "fragment-segment-assignment"
#: The paths from a group to its finest scale. The last two are Paintera's.
_FINEST = ("", "s0", "data/s0", "data")


def list_n5(root: Folder, name: str = "") -> dict[str, str]:
    """A description of each volume at or below ``name``, by its path in the container."""
    found = {}
    if finest := _finest(root / name):
        about = finest.json(_ATTRIBUTES)
        if len(about["dimensions"]) >= 2:
            found[name] = f"{shape_text(about['dimensions'][::-1])} {about['dataType']}"
    else:
        for child in (root / name).children():
            found |= list_n5(root, f"{name}/{child}".lstrip("/"))
    return found


def _finest(group: Folder) -> Folder | None:
    paintera = "painteraData" in group.probe(_ATTRIBUTES)
    places = (group / path for path in _FINEST[: None if paintera else 2])
    return next((place for place in places if "dimensions" in place.probe(_ATTRIBUTES)), None)


def open_n5(root: Folder, name: str | None, verbatim: bool = False) -> Stored:
    """The named volume, or the only one; of a group of scales, the finest.

    Paintera's labels are read with the merges made there, unless ``verbatim``, or unless the name
    leads on to the fragments in ``data``.
    """
    if (folder := _finest(root / name)) is None:
        if not isinstance(root.place, Path):
            raise InputError(f"{root / name} is an N5 group. Add the path of a dataset in it.")
        return open_n5(root, choose(root.place, list_n5(root), name), verbatim)
    own = folder.json(_ATTRIBUTES)
    if own.get("isLabelMultiset"):
        raise InputError(
            f"{folder} holds Paintera's label multisets, which are not read. Convert it to plain "
            "labels with: paintera-convert to-scalar"
        )
    array = ChunkedArray(folder, "n5", _ATTRIBUTES)
    is_scale = folder.name[1:].isdecimal() and folder.name[0] == "s"
    group = folder.parent.probe(_ATTRIBUTES) if is_scale else {}
    factors = own.get("downsamplingFactors", [1] * array.ndim)
    stored = describe(array, _reversed(own, group, factors), name)
    if stored.axes is None and array.ndim == 3 and (is_scale or stored.spacing):
        stored = replace(stored, axes="zyx")
    if folder.parent.name.startswith("timepoint") and isinstance(folder.place, Path):
        view = folder.place.parents[1].name, folder.place.parent.name
        stored = replace(stored, scale_factors=tuple(factors))
        return with_settings(stored, folder.place.parents[2].with_suffix(".xml"), "/".join(view))
    above = folder.parent.parent if is_scale else folder.parent
    if above.probe(_ATTRIBUTES).get("painteraData", {}).get("type") != "label":
        return stored
    has_merges = all((above / _MERGES).probe(_ATTRIBUTES).get("dimensions", [0]))
    if has_merges and above == root / name and not verbatim:
        table = ChunkedArray(above / _MERGES, "n5", _ATTRIBUTES)[...]
        segments = partial(_segments, array, *table[:, table[0].argsort()])
        stored = replace(stored, array=ComputedArray(array.shape, np.uint64, segments))
    return replace(stored, is_labels=True, reserves_ids=True)


def _segments(array: ChunkedArray, fragments: np.ndarray, ids: np.ndarray, box: Box) -> np.ndarray:
    """A box of labels, in which each of the sorted ``fragments`` has its segment's id."""
    labels = array[box].astype(np.uint64)
    merged = np.isin(labels, fragments)
    labels[merged] = ids[fragments.searchsorted(labels[merged])]
    return labels


def _reversed(own: dict[str, Any], group: dict[str, Any], factors: list[float]) -> dict[str, Any]:
    """The attributes as `describe` takes them."""
    if isinstance(cosem := own.get("transform"), dict) and "scale" in cosem:  # COSEM has x last.
        keys = {"axes": "axes", "scale": "resolution", "translate": "offset", "units": "units"}
        return {ours: cosem[key] for key, ours in keys.items() if key in cosem}
    stated = group | own
    if viewer := stated.get("pixelResolution"):
        sized = viewer if isinstance(viewer, dict) else {"dimensions": viewer}
        stated |= {"resolution": sized["dimensions"], "units": [sized.get("unit")]}
    lists = ("axes", "axis_names", "units", "resolution", "voxel_size", "offset")
    turned = {key: stated[key][::-1] for key in lists if isinstance(stated.get(key), list)}
    turned |= {key: stated[key] for key in ("axistags", "axis_units", "unit") if key in stated}
    finest = turned.get("resolution", ())
    if len(finest) == len(factors) and max(factors) > 1 and (viewer or "resolution" not in own):
        # A coarse voxel lies in the middle of the fine ones that it covers.
        turned["resolution"] = np.multiply(finest, factors[::-1])
        turned["offset"] = turned.get("offset", 0) + (turned["resolution"] - finest) / 2
    return turned


def is_n5(path: Path) -> bool:
    """Whether ``path`` is the folder of an N5 container, group or dataset."""
    if any(part.suffix.lower() == ".n5" for part in (path, *path.parents)):
        return os.path.isdir(path)
    files = filter(os.path.isfile, (path / "attributes.json", path / "s0" / "attributes.json"))
    return any(re.search(rb'"(n5|blockSize|painteraData)"', file.read_bytes()) for file in files)
