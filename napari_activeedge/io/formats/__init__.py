"""One module to a file format. Each library is imported only when its format is met."""

import os
import re
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..lazy import Stored, reading
from ..spec import (
    DM_SUFFIXES,
    HDF5_SUFFIXES,
    MRC_SUFFIXES,
    NRRD_SUFFIXES,
    PICTURE_SUFFIXES,
    SLICE_SUFFIXES,
    TIFF_SUFFIXES,
    Spec,
    suffix_of,
)
from .folder import Folder
from .foreign import refusal

VOLUME_SUFFIXES = (*SLICE_SUFFIXES, *HDF5_SUFFIXES, *MRC_SUFFIXES, *NRRD_SUFFIXES, ".nii", ".npy")


def is_zarr(path: Path) -> bool:
    """Whether ``path`` is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def is_n5(path: Path) -> bool:
    """Whether ``path`` is the folder of an N5 container, group or dataset."""
    if any(part.suffix.lower() == ".n5" for part in (path, *path.parents)):
        return os.path.isdir(path)
    files = filter(os.path.isfile, (path / "attributes.json", path / "s0" / "attributes.json"))
    return any(re.search(rb'"(n5|blockSize|painteraData)"', file.read_bytes()) for file in files)


def is_precomputed(path: Path) -> bool:
    """Whether ``path`` is the folder of a Neuroglancer volume."""
    return os.path.isfile(path / "info") and b'"scales"' in (path / "info").read_bytes()


def is_store(path: Path) -> bool:
    """Whether ``path`` is a folder of chunks, and not one of slices or of other files."""
    return is_zarr(path) or is_n5(path) or is_precomputed(path)


def open_spec(spec: Spec, role: str, verbatim: bool = False) -> Stored:
    """Read the header of a local or a remote volume. ``verbatim`` is as for `open_slices`."""
    if spec.url is None:
        return open_stored(spec.path, spec.dataset, role, verbatim)
    from .remote import open_remote

    with reading(spec.url):
        return open_remote(spec.url, spec.dataset)


def open_stored(path: Path, dataset: str | None, role: str, verbatim: bool = False) -> Stored:
    """Read the header of whatever is at ``path``."""
    with reading(path):
        if is_zarr(path):
            from .zarr import open_zarr

            return open_zarr(path, dataset)
        if is_precomputed(path):
            from .precomputed import open_precomputed

            return open_precomputed(Folder(path), dataset)
        if is_n5(path):
            from .n5 import open_n5

            return open_n5(Folder(path), dataset)
        if not path.exists() and not set(str(path)) & set("*?["):
            raise InputError(f"{path} does not exist.")
        suffix = suffix_of(path) if path.is_file() else None
        if suffix in TIFF_SUFFIXES:
            from .tiff import open_tiff

            return open_tiff(path, dataset)
        if suffix in HDF5_SUFFIXES or (suffix is not None and _starts_as_hdf5(path)):
            from .hdf5 import open_hdf5

            return open_hdf5(path, dataset)
        if suffix in DM_SUFFIXES:
            from .digital_micrograph import open_dm

            return open_dm(path, dataset)
        if suffix == ".xml":
            from .bdv import data_file, with_settings

            if data := data_file(path):
                stored = open_stored(data, dataset, role)
                return replace(with_settings(stored, path), files=(data, *stored.files))
        if dataset is not None:
            raise InputError(f"{path} has no datasets to choose from: leave out ':{dataset}'.")
        if suffix is None:
            from .slices import open_slices

            return open_slices(path, role, verbatim)
        if suffix in PICTURE_SUFFIXES:
            from .picture import open_picture

            return open_picture(path, role)
        if suffix in (*MRC_SUFFIXES, ".npy"):
            from .raw import open_mrc, open_npy

            return open_npy(path) if suffix == ".npy" else open_mrc(path)
        if suffix in (*NRRD_SUFFIXES, ".nii"):
            from .medical import open_nifti, open_nrrd

            return open_nifti(path) if suffix == ".nii" else open_nrrd(path)
    raise refusal([path]) or InputError(
        f"{path} is in no format that can be read. Use TIFF, HDF5, Zarr, N5, MRC, DM3, DM4, NIfTI, "
        "NRRD, NPY, PNG or JPEG, or a folder of slices."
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
