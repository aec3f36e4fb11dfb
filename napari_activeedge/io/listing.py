"""Finding the volumes in a file or folder that holds more than one."""

import os
from dataclasses import replace

from ..errors import InputError
from .formats import VOLUME_SUFFIXES, is_n5, is_precomputed, is_store, is_zarr, open_stored
from .formats.folder import Folder
from .formats.ngff import label_names
from .formats.slices import visible
from .lazy import reading
from .spec import HDF5_SUFFIXES, PICTURE_SUFFIXES, Spec, parse_spec, suffix_of


def list_volumes(name: str | os.PathLike[str] | Spec) -> list[Spec]:
    """Every dataset of an HDF5 file or a store, its labels too, or every volume of a folder.

    Anything else, a folder of slices too, is listed as itself.
    """
    spec = parse_spec(name)
    if spec.url:
        with reading(spec.url):
            image = Folder(spec.url) / spec.dataset
            inner = (str(image / name) for name in label_names(image))
        return [spec, *(replace(parse_spec(url), region=spec.region) for url in inner)]
    if spec.dataset is not None or not spec.path.exists():
        return [spec]
    with reading(spec.path):
        if is_zarr(spec.path):
            from .formats.zarr import list_arrays, list_labels

            images = list(list_arrays(spec.path))
            keys = images + [key for image in images for key in list_labels(spec.path, image)]
            found = [replace(spec, dataset=key or None) for key in keys]
        elif is_n5(spec.path) and not is_precomputed(spec.path):
            from .formats.n5 import list_n5

            found = [replace(spec, dataset=key or None) for key in list_n5(Folder(spec.path))]
        elif spec.path.is_dir():
            found = _in_folder(spec)
        elif suffix_of(spec.path) in HDF5_SUFFIXES:
            from .formats.hdf5 import list_datasets

            found = [replace(spec, dataset=key) for key in list_datasets(spec.path)]
        else:
            found = []
    return found or [spec]


def _in_folder(spec: Spec) -> list[Spec]:
    if _opens(spec):
        return [spec]
    found = []
    for path in visible(list(spec.path.iterdir())):
        if is_store(path) or (path.is_file() and suffix_of(path) in VOLUME_SUFFIXES):
            found += list_volumes(Spec(path))
        elif path.is_dir() and _opens(Spec(path)):
            found.append(Spec(path))
    # Many files, or any picture, mean slices with a fault, which opening the folder reports.
    pictures = any(suffix_of(part.path) in PICTURE_SUFFIXES for part in found)
    return [] if pictures or len({part.path for part in found}) > 10 else found


def _opens(spec: Spec) -> bool:
    try:
        open_stored(spec.path, None, "image")
    except InputError:
        return False
    return True


def list_scales(name: str | os.PathLike[str] | Spec) -> list[Spec]:
    """The scales of an OME-Zarr image, finest first; anything else is its own only scale."""
    spec = parse_spec(name)
    folder = spec.path / (spec.dataset or "")
    if spec.url and not spec.region:
        from .formats.remote import remote_scales

        with reading(spec.url):
            names = remote_scales(spec.url, spec.dataset)
        inner = (f"{spec.url}/{name}" for name in names)
        return [replace(spec, url=url, dataset=None) for url in inner] or [spec]
    if spec.region or not is_zarr(folder):
        return [spec]
    from .formats.zarr import scale_names

    with reading(folder):
        names = [(folder / key).relative_to(spec.path).as_posix() for key in scale_names(folder)]
    return [replace(spec, dataset=key) for key in names] or [spec]
