"""Volumes as the data of napari layers."""

import os
import re
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..errors import ActiveEdgeError
from ..io import Spec, Volume, list_scales, list_volumes, open_volume, parse_spec, read_labels
from ..io.opening import count_frames
from ..io.spec import stem_of

Layer = tuple[Any, dict[str, Any], str]

_IN_MEMORY = 1 << 28  # Bytes; larger volumes are read slice by slice as they are shown.
_LABEL_WORDS = re.compile(
    r"label|truth|super(pix|vox)el|segment|watershed|scribble|mask|bodies|classes|fragments|"
    r"(?<![a-z])(gt|ws|seg|ids)(?![a-z])"
)
_PROBABILITY_WORDS = re.compile(r"probabilit|predict|affin")


def file_layers(path: str | os.PathLike[str]) -> list[Layer]:
    """The layer data of every volume in a file or a folder."""
    specs = list_volumes(path)
    layers = [layer for spec in specs for layer in series_data(spec) or layer_data(spec)]
    if len(specs) > 1:
        layers.sort(key=lambda layer: layer[2] == "labels")
        for _, keywords, _ in layers:
            keywords["visible"] = "truth" not in keywords["name"].lower()
        _share_scale(layers)
    return layers


def _share_scale(layers: list[Layer]) -> None:
    """Give a layer without a voxel size that of one of the same shape, so that they line up."""
    shapes = [(data[0] if isinstance(data, list) else data).shape for data, _, _ in layers]
    for shape, (_, keywords, _) in zip(shapes, layers, strict=True):
        for other_shape, (_, other, _) in zip(shapes, layers, strict=True):
            if shape == other_shape and "scale" not in keywords and "scale" in other:
                shared: dict[str, Any] = {
                    key: other[key] for key in ("scale", "units", "translate") if key in other
                }
                if "translate" in keywords:  # Without a scale, the origin is in voxels.
                    shared["translate"] = np.multiply(keywords["translate"], other["scale"])
                keywords.update(shared)


def layer_data(
    spec: str | os.PathLike[str] | Spec | Volume, role: str | None = None
) -> list[Layer]:
    """A volume as napari layer data: one layer for each channel, lazy if it is large.

    Without a ``role``, names and the data type decide between an image and labels.
    Each layer's ``metadata["activeedge_source"]`` opens its voxels again.
    """
    if isinstance(spec, Volume):
        volume = spec
    else:
        role = role or _likely_role(parse_spec(spec))
        volume = open_volume(spec, role=role)
    where = parse_spec(volume.source) if volume.source else None
    name = _name(where) if where else role or "image"
    coarser = (
        [open_volume(s, role=role or "image") for s in list_scales(where)[1:]] if where else []
    )
    scales = [volume, *(scale for scale in coarser if scale.axes == volume.axes)]
    if prod(volume.shape) * volume.dtype.itemsize <= _IN_MEMORY:
        scales = [volume.load()]
    layers = []
    for channel in range(volume.channels):
        keywords: dict[str, Any] = {"name": name, "metadata": {}}
        source = where
        if volume.channels > 1:
            keywords |= {"name": f"{name} [{channel}]", "visible": channel == 0}
            if where:
                index = channel + where.region.get("c", slice(0, None)).start
                source = replace(where, region=where.region | {"c": slice(index, index + 1)})
        if source:
            keywords["metadata"]["activeedge_source"] = str(source)
        if volume.voxel_size:
            keywords["scale"] = volume.voxel_size
        if volume.origin:
            keywords["translate"] = volume.origin
        if volume.unit:
            keywords["units"] = (volume.unit,) * volume.ndim
        if role != "labels":
            keywords["rgb"] = False
        arrays = [_array(scale, channel, role == "labels") for scale in scales]
        kind = "labels" if role == "labels" else "image"
        layers.append((arrays if len(arrays) > 1 else arrays[0], keywords, kind))
    return layers


def series_data(spec: str | Spec) -> list[Layer] | None:
    """A time series as lazy layers whose first axis holds the frames; None for anything else."""
    import dask.array

    where = parse_spec(spec)
    try:
        count = 1 if "t" in where.region else count_frames(where)
    except ActiveEdgeError:  # `layer_data` reads it another way, or says what is wrong
        return None
    if count == 1:
        return None
    specs = [replace(where, region=where.region | {"t": slice(t, t + 1)}) for t in range(count)]
    layers = []
    for channel, (_, keywords, kind) in enumerate(layer_data(specs[0])):
        frames = [open_volume(frame, role=kind) for frame in specs]
        data = dask.array.stack([_array(frame, channel, kind == "labels") for frame in frames])
        for key, first in (("scale", 1.0), ("translate", 0.0), ("units", "pixel")):
            if key in keywords:
                keywords[key] = (first, *keywords[key])
        keywords |= {"metadata": {}, "axis_labels": ("t", *"zyx"[4 - data.ndim :])}
        layers.append((data, keywords, kind))
    return layers


def grey_data(volume: Volume) -> Any:
    """The first channel as the data of an image layer, lazy if it is large."""
    small = prod(volume.shape) * volume.dtype.itemsize <= _IN_MEMORY
    return _array(volume.load() if small else volume, 0, False)


def _array(volume: Volume, channel: int, labels: bool) -> Any:
    if isinstance(volume.data, np.ndarray):
        data = read_labels(volume).reshape(volume.shape) if labels else volume.data
    else:
        import dask.array

        chunks = tuple({"z": 1, "c": -1}.get(axis, 4096) for axis in volume.axes)
        meta = np.empty((0,) * len(chunks), volume.dtype)
        data = dask.array.from_array(volume.data, chunks, name=False, fancy=False, meta=meta)
        if labels and volume.dtype.kind == "f":
            data = data.astype(np.int64)
    return data[..., channel] if "c" in volume.axes else data


def _name(spec: Spec) -> str:
    stem = stem_of(spec.path)
    plain = spec.dataset in (None, "stack", "data", "exported_data")
    return stem if plain else f"{stem}: {spec.dataset}"


def _likely_role(spec: Spec) -> str:
    name = (spec.dataset if spec.dataset and "/" in spec.dataset else _name(spec)).lower()
    volume = open_volume(spec, role="probabilities")  # The role that assumes least.
    if volume.is_labels and volume.channels == 1:
        return "labels"
    if _PROBABILITY_WORDS.search(name.rpartition("/")[2]):
        return "probabilities"
    if volume.channels > 1 or volume.dtype.kind == "f" or name.endswith(("raw", "image")):
        return "image"
    return "labels" if volume.dtype.itemsize >= 4 or _LABEL_WORDS.search(name) else "image"
