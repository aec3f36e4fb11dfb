"""Writing volumes: checking the name, and choosing the writer."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .disk.atomic import atomic_path, check_writable
from .formats.foreign import optional
from .lazy import reading
from .overwriting import Sources
from .spec import HDF5_SUFFIXES, TIFF_SUFFIXES, Spec, parse_spec
from .units import check_voxel_size, unit_symbol
from .volume import Volume
from .writers import WRITER
from .writers.folders import check_replaceable, not_ours
from .writers.ome_zarr import check_host, host_of, write_ome_zarr
from .writers.precomputed import write_precomputed

Name = str | os.PathLike[str] | Spec
Sizes = Sequence[float] | None

_FILES = (*TIFF_SUFFIXES, *HDF5_SUFFIXES, ".npy")
_FOLDERS = (".zarr", ".precomputed")
_NPY_HEADER = 192  # bytes


def check_output(spec: Name, inputs: Iterable[Any] | Sources = (), overwrite: bool = False) -> Spec:
    """Fail now if a volume could not be written to ``spec``, or would replace an input.

    ``inputs`` may hold names, volumes, arrays and None. Without ``overwrite``, only a volume that
    we wrote may be replaced. The result remembers ``overwrite``.
    """
    where = parse_spec(spec)
    where = replace(where, overwrite=overwrite or where.overwrite)
    if where.url:
        raise InputError(f"Cannot write to the address {where}. Write to a disk, and upload that.")
    with reading(where.path):
        if host := host_of(where.path / (where.dataset or "")):
            check_host(host)
            where = replace(where, path=where.path / (where.dataset or ""), dataset=None)
    path, suffix = where.path, where.path.suffix.lower()
    if not host and suffix not in (*_FILES, *_FOLDERS):
        raise InputError(
            f"Cannot write {path}: end its name in .tif, .h5, .ome.zarr, .precomputed or .npy."
        )
    if where.axes or where.region or (where.dataset and suffix not in HDF5_SUFFIXES):
        advice = ", or a label image of an OME-Zarr image, as in image.ome.zarr:labels/neurons"
        advice *= suffix == ".zarr"
        raise InputError(f"Cannot write to a part of {path}. Name a file of its own{advice}.")
    if suffix == ".precomputed":
        optional("tensorstore", f"Writing {path}")
    sources = inputs if isinstance(inputs, Sources) else Sources(inputs)
    sources.protect(where, label_image=bool(host))
    if host or suffix in _FOLDERS:
        check_replaceable(path, where.overwrite)
    elif os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    elif not where.overwrite and os.path.isfile(path) and not _is_our_file(where):
        raise not_ours(where)
    check_writable(path.parent if host and not path.parent.exists() else path)
    return where


def _is_our_file(where: Spec) -> bool:
    """Whether the volume that an output would replace is an earlier result, or an empty file."""
    from .writers.hdf5 import is_ours_in_hdf5
    from .writers.tiff import is_our_tiff

    path, suffix = where.path, where.path.suffix.lower()
    with suppress(InputError), reading(path):
        if not path.stat().st_size:
            return True
        if suffix in HDF5_SUFFIXES:
            return is_ours_in_hdf5(path, where.dataset or "stack")
        if suffix in TIFF_SUFFIXES:
            return is_our_tiff(path)
        with path.open("rb") as file:
            return WRITER.encode() in file.read(_NPY_HEADER)
    return False


def write_volume(
    spec: Name,
    array: Any,
    *,
    voxel_size: Sizes = None,
    unit: str | None = None,
    origin: Sizes = None,
    overwrite: bool = False,
) -> None:
    """Write a yx, zyx or zyxc array in the format that the name gives, keeping its dtype.

    A lazy array is copied piece by piece. An HDF5 file keeps its other datasets; the default one
    is ``stack``. Integers of 32 bits or more are marked as labels, where the format can say so.

    Parameters
    ----------
    spec : str or path
        A name that ends in .tif, .h5 (then optionally ``:dataset``), .ome.zarr, .precomputed or
        .npy; or ``image.ome.zarr:labels/name``, to add a label image to an OME-Zarr image.
    array : array
        The voxels. What `open_volume` returns brings its voxel size and origin.
    voxel_size : sequence of float, optional
        (z, y, x) or (y, x).
    unit : str, optional
        The unit of the voxel size, such as "nm".
    origin : sequence of float, optional
        Where the first voxel lies, in that unit; in voxels, if there is no voxel size.
    overwrite : bool
        Also replace a volume that another program has written.

    Raises
    ------
    ActiveEdgeError
        If the name or the array is of no known form, or the file cannot be written.
    """
    where = check_output(spec, overwrite=overwrite)
    volume, path = _to_write(array, voxel_size, unit, origin), where.path
    suffix = ".zarr" if host_of(path) else path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        from .writers.hdf5 import write_hdf5

        write_hdf5(path, where.dataset or "stack", volume)
    elif suffix in _FOLDERS:
        (write_ome_zarr if suffix == ".zarr" else write_precomputed)(where, volume)
    else:
        from .writers.tiff import write_tiff

        with atomic_path(path) as temporary:
            (_write_npy if suffix == ".npy" else write_tiff)(temporary, volume)


def write_neuroproof(path: Name, labels: np.ndarray | Volume, table: np.ndarray) -> None:
    """Write superpixels as ``stack``, and their bodies as ``transforms``.

    ``table`` has rows of (superpixel, body).
    """
    from .writers.hdf5 import write_hdf5

    where = check_output(path)
    if where.path.suffix.lower() not in HDF5_SUFFIXES or where.dataset not in (None, "stack"):
        name = f"{where.path.stem}.h5"
        raise InputError(f"NeuroProof's format is a whole HDF5 file: name it like {name}.")
    write_hdf5(where.path, "stack", _to_write(labels, None, None, None), table.astype(np.uint64))


def _to_write(array: Any, voxel_size: Sizes, unit: str | None, origin: Sizes) -> Volume:
    offset, labels = None, False
    if isinstance(array, Volume):
        if voxel_size is None:
            voxel_size, unit = array.voxel_size, array.unit
            if voxel_size and array.axes == "yxc":  # A 2-D image with channels becomes one slice.
                voxel_size = (voxel_size[0], *voxel_size)
        offset, labels = array.offset, array.is_labels
        array = array.data if array.axes != "yxc" else array.read()
    if not hasattr(array, "shape"):
        array = np.asarray(array)
    if array.dtype == bool:
        array = np.asarray(array).astype(np.uint8)
    shape, dtype = tuple(array.shape), np.dtype(array.dtype)
    if not 2 <= len(shape) <= 4 or not all(shape):
        raise InputError(f"Cannot write an array of shape {shape}: it must be yx, zyx or zyxc.")
    axes, ndim = {2: "yx", 3: "zyx", 4: "zyxc"}[len(shape)], min(len(shape), 3)
    sizes = None if voxel_size is None else check_voxel_size(voxel_size, ndim)
    if origin is not None:
        offset = _in_voxels(origin, sizes or (1.0,) * ndim)
    labels = (labels or dtype.itemsize >= 4) and dtype.kind in "iu" and "c" not in axes
    symbol = unit_symbol(unit) if sizes else None
    return Volume(array, axes, sizes, symbol, offset=offset, is_labels=labels)


def _in_voxels(origin: Sequence[float], sizes: tuple[float, ...]) -> tuple[float, ...]:
    try:
        starts = [round(float(start) / size, 6) for start, size in zip(origin, sizes, strict=True)]
    except (TypeError, ValueError):
        starts = [np.nan]
    if not np.isfinite(starts).all():
        raise InputError(f"The origin must be {len(sizes)} numbers, not {origin!r}.")
    return (0.0, *starts)[-3:]


def _write_npy(path: Path, volume: Volume) -> None:
    header = {"descr": volume.dtype.str, "fortran_order": False, "shape": volume.shape}
    # The header is a Python literal, so it may end in a comment.
    line = f"{header} # {WRITER}".ljust(_NPY_HEADER - 11).encode() + b"\n"
    with path.open("wb") as file:
        file.write(np.lib.format.magic(1, 0) + len(line).to_bytes(2, "little") + line)
        for slab in volume.slabs():
            file.write(np.ascontiguousarray(slab).data)
