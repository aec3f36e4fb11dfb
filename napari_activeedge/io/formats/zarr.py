"""Zarr 2 and 3, and OME-Zarr."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...errors import InputError
from ..lazy import Box, LazyArray, Stored, reading
from ..memory import shape_text
from ..metadata.attributes import describe
from . import choose, is_zarr
from .chunk_files import ChunkFiles
from .folder import Folder
from .ngff import describe_scale, label_names, multiscale

# MoBIE and other Java programs write this harmless variant, and the user can do nothing about it.
warnings.filterwarnings("ignore", "Found an empty list of filters", module="zarr")


class ZarrArray(LazyArray):
    """A Zarr array whose failures name the store."""

    def __init__(self, path: Path) -> None:
        self.path, self.array = path, zarr.open_array(path, mode="r")
        self.shape, self.dtype, self.chunks = self.array.shape, self.array.dtype, self.array.chunks
        self.folder = Folder(path)
        self.files = ChunkFiles.of_zarr(
            self.folder.json("zarr.json") or self.folder.json(".zarray")
        )

    def find_chunk(self, name: str) -> str | None:
        """The file that holds a chunk, if there is one."""
        return name if self.folder.holds(name) else None

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path):
            if not is_zarr(self.path):  # Zarr would take the missing chunks for zeros.
                raise InputError(f"{self.path} has been moved or deleted since it was opened.")
            return np.asarray(self.array[box])


def open_zarr(path: Path, name: str | None) -> Stored:
    """The named array or image, or the only one; of an OME-Zarr image, the finest scale."""
    if name is None or not is_zarr(path / name):
        name = choose(path, list_arrays(path), name) or None
    folder = path / (name or "")
    if not _is_volume(node := zarr.open(folder, mode="r")):
        name = f"{name}/{choose(folder, list_arrays(folder), None)}"
        node = zarr.open(folder := path / name, mode="r")
    if image := _multiscale(node):
        return _open_scale(folder, image["datasets"][0], name)
    for parent in folder.parents[:2]:  # One scale, named directly.
        if is_zarr(parent) and (image := _multiscale(zarr.open(parent, mode="r"))):
            for scale in image["datasets"]:
                if parent / scale["path"] == folder:
                    return _open_scale(parent, scale, name)
    array = ZarrArray(folder)
    names = getattr(array.array.metadata, "dimension_names", None)
    return describe(array, {"axis_names": names, **array.array.attrs}, name)


def list_arrays(path: Path) -> dict[str, str]:
    """A description of each array or OME-Zarr image, by its path in the store."""
    return dict(_walk(path, path))


def list_labels(path: Path, image: str) -> list[str]:
    """The label images that belong to an image, by their paths in the store."""
    names = label_names(Folder(path / image))
    return [f"{image}/{name}".lstrip("/") for name in names if is_zarr(path / image / name)]


def scale_names(path: Path) -> list[str]:
    """The arrays of an OME-Zarr image, finest first; none for anything else."""
    image = _multiscale(zarr.open(path, mode="r"))
    return [scale["path"] for scale in image["datasets"]] if image else []


def _walk(root: Path, folder: Path) -> Iterator[tuple[str, str]]:
    node = zarr.open(folder, mode="r")
    name = "" if folder == root else folder.relative_to(root).as_posix()
    if isinstance(node, zarr.Array):
        if node.ndim >= 2 or folder == root:
            yield name, f"{shape_text(node.shape)} {node.dtype.name}"
    elif _multiscale(node):
        yield name, "OME-Zarr image"
    else:
        for child in sorted(filter(is_zarr, folder.iterdir())):
            yield from _walk(root, child)


def _is_volume(node: Any) -> bool:
    return isinstance(node, zarr.Array) or _multiscale(node) is not None


def _multiscale(node: Any) -> dict[str, Any] | None:
    return multiscale(node.attrs) if isinstance(node, zarr.Group) else None


def _open_scale(folder: Path, scale: dict[str, Any], name: str | None) -> Stored:
    group = zarr.open(folder, mode="r").attrs.asdict()
    return describe_scale(ZarrArray(folder / scale["path"]), group, scale, name)
