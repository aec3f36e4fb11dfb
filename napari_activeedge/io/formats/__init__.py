"""One module for each file format. Each library is imported only when a file needs it."""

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
    TIFF_SUFFIXES,
    Spec,
    suffix_of,
)
from .bdv import data_file, with_settings
from .digital_micrograph import open_dm
from .folder import Folder
from .foreign import refusal
from .medical import open_nifti, open_nrrd
from .n5 import is_n5, open_n5
from .precomputed import is_precomputed, open_precomputed
from .zarr import is_zarr, is_zarr_volume, open_zarr, open_zarr_volume


def is_store(path: Path) -> bool:
    """Whether ``path`` is a folder of chunks, and not one of slices or of other files."""
    return is_zarr(path) or is_n5(path) or is_precomputed(path)


def open_spec(spec: Spec, role: str, verbatim: bool = False) -> Stored:
    """Read the header of a local or a remote volume. ``verbatim`` is as in `open_verbatim`."""
    if spec.url is None:
        return open_stored(spec.path, spec.dataset, role, verbatim)
    root, name = Folder(spec.url), spec.dataset
    folder = root / name
    with reading(spec.url):
        if is_zarr_volume(folder):
            return open_zarr_volume(folder, name)
        if root.probe("info"):
            return open_precomputed(root, name)
        if folder.probe("attributes.json") or (folder / "s0").probe("attributes.json"):
            return open_n5(root, name, verbatim)
        folder.json("zarr.json")  # If the server refuses every file, this raises that cause.
    raise InputError(
        f"There is no OME-Zarr, N5 or precomputed volume at {folder}. Give the address of the "
        "image or array itself. A file in any other format must be downloaded first."
    )


def open_stored(path: Path, dataset: str | None, role: str, verbatim: bool = False) -> Stored:
    """Read the header of whatever is at ``path``."""
    with reading(path):
        if is_zarr(path):
            return open_zarr(path, dataset)
        if is_precomputed(path):
            return open_precomputed(Folder(path), dataset)
        if is_n5(path):
            return open_n5(Folder(path), dataset, verbatim)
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
            return open_dm(path, dataset)
        if suffix == ".xml" and (data := data_file(path)):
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
            return open_nifti(path) if suffix == ".nii" else open_nrrd(path)
    raise refusal([path]) or InputError(
        f"{path} is in no format that can be read. Use TIFF, HDF5, Zarr, N5, MRC, DM3, DM4, NIfTI, "
        "NRRD, NPY, PNG or JPEG, or a folder of slices."
    )


def _starts_as_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"
