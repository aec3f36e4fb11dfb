"""Zarr 2 and 3, and OME-Zarr, on a disk or at an address."""

import os
import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..lazy import Box, LazyArray, Stored, reading
from ..memory import shape_text
from ..spec import choose
from .attributes import describe
from .chunk_files import ChunkFiles
from .folder import ChunkedArray, Folder
from .ngff import describe_scale, scales_in, zarr_attributes

# MoBIE and other Java programs write this harmless variant, and the user can do nothing about it.
warnings.filterwarnings("ignore", "Found an empty list of filters", module="zarr")


class ZarrArray(LazyArray):
    """A Zarr array on a disk, which is read without the optional tensorstore."""

    def __init__(self, path: Path) -> None:
        import zarr

        self.path, self.folder, self.array = path, Folder(path), zarr.open_array(path, mode="r")
        self.shape, self.dtype = self.array.shape, self.array.dtype
        metadata = self.folder.json("zarr.json") or self.folder.json(".zarray")
        self.files = ChunkFiles.of_zarr(metadata)

    def find_chunk(self, name: str) -> str | None:
        """The file that holds a chunk, if there is one."""
        return name if self.folder.holds(name) else None

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path):
            if not is_zarr(self.path):  # Zarr would read the missing chunks as zeros.
                raise InputError(f"{self.path} has been moved or deleted since it was opened.")
            return np.asarray(self.array[box])


def is_zarr(path: Path) -> bool:
    """Whether ``path`` is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def is_zarr_volume(folder: Folder) -> bool:
    """Whether a folder is an OME-Zarr image or an array, and not just a group."""
    return bool(scales_in(folder)) or _is_array(folder)


def open_zarr(path: Path, name: str | None) -> Stored:
    """The named array or image of a store on a disk, or the only one."""
    if name is None or not is_zarr(path / name):
        name = choose(path, list_arrays(path), name) or None
    if name and not is_zarr_volume(Folder(path / name)):
        name = f"{name}/{choose(path / name, list_arrays(path / name), None)}"
    return open_zarr_volume(Folder(path) / name, name)


def open_zarr_volume(folder: Folder, name: str | None) -> Stored:
    """An array, or the finest scale of an OME-Zarr image."""
    if not _is_array(folder):
        scale = scales_in(folder)[0]
        return describe_scale(_array(folder / scale["path"]), zarr_attributes(folder), scale, name)
    for image in (folder.parent, folder.parent.parent)[: 1 + isinstance(folder.place, Path)]:
        for scale in scales_in(image):
            if image / scale["path"] == folder:  # The user has named one scale of an image.
                return describe_scale(_array(folder), zarr_attributes(image), scale, name)
    names = folder.probe("zarr.json").get("dimension_names")
    return describe(_array(folder), {"axis_names": names, **zarr_attributes(folder)}, name)


def list_arrays(path: Path, name: str = "") -> dict[str, str]:
    """A description of each array or OME-Zarr image at or below ``name``, by its path."""
    found = {}
    if _is_array(folder := Folder(path) / name):
        if (array := _array(folder)).ndim >= 2 or not name:
            found[name] = f"{shape_text(array.shape)} {array.dtype.name}"
    elif scales_in(folder):
        found[name] = "OME-Zarr image"
    else:
        for child in sorted(filter(is_zarr, (path / name).iterdir())):
            found |= list_arrays(path, f"{name}/{child.name}".lstrip("/"))
    return found


def _is_array(folder: Folder) -> bool:
    return bool(folder.probe(".zarray")) or folder.probe("zarr.json").get("node_type") == "array"


def _array(folder: Folder) -> LazyArray:
    if isinstance(folder.place, Path):
        return ZarrArray(folder.place)
    driver, marker = ("zarr", ".zarray") if folder.probe(".zarray") else ("zarr3", "zarr.json")
    return ChunkedArray(folder, driver, marker)
