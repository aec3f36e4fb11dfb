"""What napari calls for a dropped file and for File > Open Sample."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import samples
from ..io.spec import PICTURE_SUFFIXES, STORE_SUFFIXES, TIFF_SUFFIXES, VOLUME_SUFFIXES, suffix_of
from .calibration import watch
from .launcher import open_project
from .layer_data import Layer, file_layers, layer_data

_SUFFIXES = {*VOLUME_SUFFIXES, *STORE_SUFFIXES} - {*PICTURE_SUFFIXES, *TIFF_SUFFIXES, ".npy"}


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    """The reader for projects, volumes and folders. Single TIFFs and the like are napari's."""
    paths = [Path(name) for name in ([path] if isinstance(path, str | os.PathLike) else path)]
    if len(paths) != 1:
        return None
    if paths[0].suffix.lower() == ".activeedge":
        return _read_project
    if paths[0].is_dir() or suffix_of(paths[0]) in _SUFFIXES:
        return _read_volumes
    return None


def _read_project(path: str | list[str]) -> list[tuple[None]]:
    open_project(Path(path[0] if isinstance(path, list) else path))
    return [(None,)]  # The panel adds the layers.


def _read_volumes(path: str | list[str]) -> list[Layer]:
    from napari import current_viewer

    if (viewer := current_viewer()) is not None:
        watch(viewer)
    return file_layers(path[0] if isinstance(path, list) else path)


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
