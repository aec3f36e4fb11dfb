"""Finding the volumes in a file or folder that holds more than one."""

import os
from dataclasses import replace

from ..errors import InputError
from .formats import is_store, open_stored
from .formats.folder import Folder
from .formats.n5 import is_n5, list_n5
from .formats.ngff import label_names, scales_in
from .formats.precomputed import is_precomputed
from .formats.slices import entries_of
from .formats.zarr import is_zarr, list_arrays
from .lazy import reading
from .spec import HDF5_SUFFIXES, PICTURE_SUFFIXES, VOLUME_SUFFIXES, Spec, parse_spec, suffix_of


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
    path, keys = spec.path, []
    with reading(path):
        if is_zarr(path):
            images = list(list_arrays(path))
            labels = (f"{i}/{n}".lstrip("/") for i in images for n in label_names(Folder(path / i)))
            keys = images + [key for key in labels if is_zarr(path / key)]
        elif is_n5(path) and not is_precomputed(path):
            keys = list(list_n5(Folder(path)))
        elif path.is_dir():
            return _in_folder(spec) or [spec]
        elif suffix_of(path) in HDF5_SUFFIXES:
            from .formats.hdf5 import list_datasets

            keys = list(list_datasets(path))
    return [replace(spec, dataset=key or None) for key in keys] or [spec]


def _in_folder(spec: Spec) -> list[Spec]:
    if _opens(spec):
        return [spec]
    found = []
    for path in entries_of(spec.path):
        if is_store(path) or (path.is_file() and suffix_of(path) in VOLUME_SUFFIXES):
            found += list_volumes(Spec(path))
        elif path.is_dir() and _opens(Spec(path)):
            found.append(Spec(path))
    # Many files, or any picture, suggest a faulty series of slices. Opening it reports the fault.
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
    image = Folder(spec.url or spec.path) / spec.dataset
    with reading(image):
        paths = [] if spec.region else [scale["path"] for scale in scales_in(image)]
    if spec.url:
        return [replace(spec, url=str(image / path), dataset=None) for path in paths] or [spec]
    return [replace(spec, dataset=f"{spec.dataset or ''}/{p}".lstrip("/")) for p in paths] or [spec]
