"""What napari calls for a dropped file and for File > Open Sample."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .. import samples
from ..io import Spec, Volume, list_scales, list_volumes, open_volume, parse_spec, read_labels
from ..io.spec import HDF5_SUFFIXES, MRC_SUFFIXES, suffix_of

Layer = tuple[Any, dict[str, Any], str]

_IN_MEMORY = 1 << 28  # Bytes; larger volumes are read slice by slice as they are shown.
_LABEL_WORDS = re.compile(
    r"label|truth|super(pix|vox)el|segment|watershed|scribble|mask|bodies|classes|fragments|"
    r"(?<![a-z])(gt|ws|seg|ids)(?![a-z])"
)
_PROBABILITY_WORDS = re.compile(r"probabilit|predict|affin")


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    """The reader for projects, HDF5, MRC and folders. Single TIFFs and the like are napari's."""
    paths = [Path(name) for name in ([path] if isinstance(path, str | os.PathLike) else path)]
    if len(paths) != 1:
        return None
    if paths[0].suffix.lower() == ".activeedge":
        return _read_project
    if paths[0].is_dir() or suffix_of(paths[0]) in (*HDF5_SUFFIXES, *MRC_SUFFIXES):
        return _read_volumes
    return None


def _read_project(path: str | list[str]) -> list[tuple[None]]:
    from .launcher import open_project

    open_project(Path(path[0] if isinstance(path, list) else path))
    return [(None,)]  # The panel adds the layers.


def _read_volumes(path: str | list[str]) -> list[Layer]:
    specs = list_volumes(path[0] if isinstance(path, list) else path)
    layers = [layer for spec in specs for layer in layer_data(spec)]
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
            if shape == other_shape and "scale" not in keywords:
                keywords.update({key: other[key] for key in ("scale", "units") if key in other})


def layer_data(
    spec: str | os.PathLike[str] | Spec | Volume, role: str | None = None, **options: Any
) -> list[Layer]:
    """A volume as napari layer data: one layer for each channel, lazy if it is large.

    Without a ``role``, names and the data type decide between an image and labels. ``options``
    go to `open_volume`. Each layer's ``metadata["activeedge_source"]`` opens its voxels again.
    """
    if isinstance(spec, Volume):
        volume = spec
    else:
        role = role or _likely_role(parse_spec(spec))
        volume = open_volume(spec, role=role, **options)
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
        if volume.unit:
            keywords["units"] = (volume.unit,) * volume.ndim
        if role != "labels":
            keywords["rgb"] = False
        arrays = [_array(scale, channel, role == "labels") for scale in scales]
        kind = "labels" if role == "labels" else "image"
        layers.append((arrays if len(arrays) > 1 else arrays[0], keywords, kind))
    return layers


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
    stem = re.sub(r"(\.ome)?\.[a-z0-9]+(\.gz)?$", "", spec.path.name, flags=re.IGNORECASE)
    plain = spec.dataset in (None, "stack", "data", "exported_data")
    return stem if plain else f"{stem}: {spec.dataset}"


def _likely_role(spec: Spec) -> str:
    name = (spec.dataset if spec.dataset and "/" in spec.dataset else _name(spec)).lower()
    volume = open_volume(spec, role="probabilities")  # The role that assumes least.
    if _PROBABILITY_WORDS.search(name.rpartition("/")[2]):
        return "probabilities"
    if volume.channels > 1 or volume.dtype.kind == "f" or name.endswith(("raw", "image")):
        return "image"
    return "labels" if volume.dtype.itemsize >= 4 or _LABEL_WORDS.search(name) else "image"


def _synthetic(shape: tuple[int, ...]) -> list[Layer]:
    sample = samples.synthetic(shape)
    return [
        (sample.image, {"name": "synthetic image"}, "image"),
        (sample.truth, {"name": "synthetic truth", "visible": False}, "labels"),
    ]


def synthetic_3d() -> list[Layer]:
    """The synthetic volume and its truth."""
    return _synthetic(samples.SHAPE_3D)


def synthetic_2d() -> list[Layer]:
    """The synthetic section and its truth."""
    return _synthetic(samples.SHAPE_2D)


def fibsem() -> list[Layer]:
    """The real sample, downloaded if need be: image, membrane, superpixels and truth."""
    layers = []
    for volume, path in samples.fetch_fibsem().items():
        (layer,) = layer_data(path, "labels" if volume in ("superpixels", "truth") else "image")
        layer[1].update(name=f"FlyEM {volume}", visible=volume == "image")
        layer[1]["metadata"]["credit"] = samples.CREDIT
        layers.append(layer)
    return layers
