"""One module to a file format. Each library is imported only when its format is met."""

import os
from pathlib import Path

from ...errors import InputError
from ..lazy import Stored, reading
from ..spec import HDF5_SUFFIXES, MRC_SUFFIXES, PICTURE_SUFFIXES, TIFF_SUFFIXES, suffix_of

VOLUME_SUFFIXES = (*TIFF_SUFFIXES, *HDF5_SUFFIXES, *MRC_SUFFIXES, *PICTURE_SUFFIXES, ".npy")


def is_zarr(path: Path) -> bool:
    """Whether ``path`` is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def open_stored(path: Path, dataset: str | None, role: str) -> Stored:
    """Read the header of whatever is at ``path``."""
    with reading(path):
        if is_zarr(path):
            from .zarr import open_zarr

            return open_zarr(path, dataset)
        if not path.exists() and not set(str(path)) & set("*?["):
            raise InputError(f"{path} does not exist.")
        suffix = suffix_of(path) if path.is_file() else None
        if suffix in TIFF_SUFFIXES:
            from .tiff import open_tiff

            return open_tiff(path, dataset)
        if suffix in HDF5_SUFFIXES or (suffix is not None and _starts_as_hdf5(path)):
            from .hdf5 import open_hdf5

            return open_hdf5(path, dataset)
        if dataset is not None:
            raise InputError(f"{path} has no datasets to choose from: leave out ':{dataset}'.")
        if suffix is None:
            from .slices import open_slices

            return open_slices(path, role)
        if suffix in PICTURE_SUFFIXES:
            from .picture import open_picture

            return open_picture(path, role)
        if suffix in (*MRC_SUFFIXES, ".npy"):
            from .raw import open_mrc, open_npy

            return open_npy(path) if suffix == ".npy" else open_mrc(path)
    raise InputError(
        f"{path} is in no format that can be read. Use TIFF, HDF5, Zarr, MRC, NPY, PNG or JPEG, "
        "or a folder of slices."
    )


def _starts_as_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def choose(path: Path, found: dict[str, str], wanted: str | None, kind: str = "dataset") -> str:
    """The only one of a file's volumes, or the wanted one; ``found`` describes each by name."""
    if wanted in found or (wanted is None and len(found) == 1):
        return wanted or next(iter(found))
    if not found:
        raise InputError(f"{path} holds no array of two or more dimensions.")
    listing = ", ".join(f"{name} ({about})" for name, about in list(found.items())[:20])
    problem = f"has no {kind} {wanted!r}. It holds" if wanted else "holds several volumes"
    raise InputError(
        f"{path} {problem}: {listing}{', ...' if len(found) > 20 else ''}. "
        f"Name the {kind}, as in {path.name}:{next(iter(found))}"
    )
