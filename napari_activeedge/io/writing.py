"""Volumes out: TIFF, HDF5, OME-Zarr, NPY and NeuroProof's form."""

import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import atomic_path, check_writable
from .formats import is_zarr
from .lazy import Box
from .spec import HDF5_SUFFIXES, TIFF_SUFFIXES, Spec, parse_spec
from .units import UNITS, check_voxel_size, unit_symbol
from .volume import Volume

Name = str | os.PathLike[str] | Spec
Sizes = Sequence[float] | None

_MARK = "napari-activeedge"  # In the metadata of the OME-Zarr images that we may replace.


def check_output(spec: Name, inputs: Iterable[Any] = ()) -> Spec:
    """Fail now if a volume could not be written to ``spec``, or would overwrite an input.

    ``inputs`` may hold names, volumes, arrays and None.
    """
    where = parse_spec(spec)
    path, suffix = where.path, where.path.suffix.lower()
    if suffix not in (*TIFF_SUFFIXES, *HDF5_SUFFIXES, ".zarr", ".npy"):
        raise InputError(f"Cannot write {path}: end its name in .tif, .h5, .ome.zarr or .npy.")
    if where.axes or where.region or (where.dataset and suffix not in HDF5_SUFFIXES):
        raise InputError(f"Cannot write to a part of {path}. Name a file of its own.")
    if suffix == ".zarr" and os.path.exists(path) and not _replaceable(path):
        raise InputError(f"{path} exists and is not an earlier result. Choose another name.")
    if suffix != ".zarr" and os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    for given in inputs:
        source = getattr(given, "source", given)
        if isinstance(source, str | os.PathLike | Spec) and _overwrites(where, parse_spec(source)):
            raise InputError(
                f"Writing {where} would change the input {source}. Choose another name."
            )
    check_writable(path)
    return where


def _overwrites(output: Spec, source: Spec) -> bool:
    target, read = output.path.resolve(), source.path.resolve()
    if target == read:
        return None in (output.dataset, source.dataset) or output.dataset == source.dataset
    new_slice = target.suffix.lower() in TIFF_SUFFIXES and target.parent == read
    return target in read.parents or new_slice


def _replaceable(path: Path) -> bool:
    if not is_zarr(path):
        return path.is_dir() and not any(path.iterdir())
    return any(
        (path / name).is_file() and _MARK.encode() in (path / name).read_bytes()
        for name in (".zattrs", "zarr.json")
    )


def write_volume(
    spec: Name, array: Any, *, voxel_size: Sizes = None, unit: str | None = None
) -> None:
    """Write a yx, zyx or zyxc array in the format that the name tells, keeping its dtype.

    A lazy array is copied piece by piece. An HDF5 file keeps its other datasets; the default one
    is ``stack``.

    Parameters
    ----------
    spec : str or path
        A name that ends in .tif, .h5 (then optionally ``:dataset``), .ome.zarr or .npy.
    array : array
        The voxels.
    voxel_size : sequence of float, optional
        (z, y, x) or (y, x).
    unit : str, optional
        Of the voxel size, such as "nm".

    Raises
    ------
    ActiveEdgeError
        If the name or the array is of no known form, or the file cannot be written.
    """
    where, volume = check_output(spec), _to_write(array, voxel_size, unit)
    suffix = where.path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        with _editing_hdf5(where.path) as file:
            _put_dataset(file, where.dataset or "stack", volume)
        return
    with atomic_path(where.path) as temporary:
        {".npy": _write_npy, ".zarr": _write_zarr}.get(suffix, _write_tiff)(temporary, volume)


def write_neuroproof(path: Name, labels: np.ndarray, table: np.ndarray) -> None:
    """Write superpixels as ``stack``, and their bodies as ``transforms``.

    ``table`` gives each label's body: either ``table[label]``, or rows of (label, body).
    """
    where = check_output(path)
    if where.path.suffix.lower() not in HDF5_SUFFIXES or where.dataset not in (None, "stack"):
        raise InputError(
            f"NeuroProof's form is a whole HDF5 file: name it like {where.path.stem}.h5."
        )
    rows = np.asarray(table).astype(np.uint64)
    if rows.ndim == 1:
        rows = np.column_stack([np.arange(len(rows), dtype=np.uint64), rows])
    with _editing_hdf5(where.path) as file:
        _put_dataset(file, "stack", _to_write(labels, None, None))
        file["transforms"] = rows


def create_ome_zarr(
    path: str | os.PathLike[str],
    shape: Sequence[int],
    dtype: Any,
    chunks: Sequence[int],
    voxel_size: Sizes = None,
    unit: str | None = None,
) -> Any:
    """Start an OME-Zarr 0.4 image (yx, zyx or czyx), and return its writable array ``0``."""
    import zarr

    path, space = Path(path), min(len(shape), 3)
    if path.exists() and not _replaceable(path):
        raise InputError(f"{path} exists and is not an earlier result. Choose another name.")
    sizes = (1.0,) * space if voxel_size is None else check_voxel_size(voxel_size, space)
    symbol = None if voxel_size is None else unit_symbol(unit)
    named = {"unit": UNITS[symbol][0]} if symbol else {}
    axes = [{"name": "c", "type": "channel"}] * (len(shape) - space)
    axes += [{"name": axis, "type": "space", **named} for axis in "zyx"[-space:]]
    scale = {"type": "scale", "scale": [1.0] * (len(shape) - space) + list(sizes)}
    image = {
        "version": "0.4",
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
        "metadata": {"method": _MARK},
    }
    group = zarr.create_group(
        path, zarr_format=2, overwrite=True, attributes={"multiscales": [image]}
    )
    return group.create_array(
        "0",
        shape=tuple(map(int, shape)),
        dtype=dtype,
        chunks=tuple(int(min(c, n)) for c, n in zip(chunks, shape, strict=True)),
        fill_value=0,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )


def _to_write(array: Any, voxel_size: Sizes, unit: str | None) -> Volume:
    if isinstance(array, Volume):
        if voxel_size is None:
            voxel_size, unit = array.voxel_size, array.unit
        array = array.data if array.axes != "yxc" else array.read()
    if not hasattr(array, "shape"):
        array = np.asarray(array)
    if array.dtype == bool:
        array = np.asarray(array).astype(np.uint8)
    shape = tuple(array.shape)
    if not 2 <= len(shape) <= 4 or not all(shape):
        raise InputError(f"Cannot write an array of shape {shape}: it must be yx, zyx or zyxc.")
    axes = {2: "yx", 3: "zyx", 4: "zyxc"}[len(shape)]
    if voxel_size is None:
        return Volume(array, axes)
    return Volume(array, axes, check_voxel_size(voxel_size, min(len(shape), 3)), unit_symbol(unit))


def _pieces(volume: Volume) -> Iterator[tuple[Box, np.ndarray]]:
    """The volume in bars that hold whole chunks, each with its place along the spatial axes."""
    depth, height, width = volume.grid
    for z, y in itertools.product(range(0, depth, 64), range(0, height, 1024)):
        box = (slice(z, min(z + 64, depth)), slice(y, min(y + 1024, height)), slice(0, width))
        yield box[-volume.ndim :], np.asarray(volume.data[box[-volume.ndim :]])


def _write_npy(path: Path, volume: Volume) -> None:
    header = {"descr": volume.dtype.str, "fortran_order": False, "shape": volume.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for slab in volume.slabs():
            file.write(np.ascontiguousarray(slab).data)


def _write_zarr(path: Path, volume: Volume) -> None:
    shape, chunks = volume.shape, [64, 128, 128] if volume.ndim == 3 else [1024, 1024]
    if "c" in volume.axes:  # OME-Zarr has its channels first.
        shape, chunks = (volume.channels, *volume.grid), [1, *chunks]
    target = create_ome_zarr(path, shape, volume.dtype, chunks, volume.voxel_size, volume.unit)
    for box, values in _pieces(volume):
        target[..., *box] = np.moveaxis(values, -1, 0) if "c" in volume.axes else values


def _write_tiff(path: Path, volume: Volume) -> None:
    import tifffile

    axes, shape, sizes = volume.axes, volume.shape, volume.voxel_size
    if "c" in axes:
        axes, shape = "zcyx", (shape[0], shape[3], *shape[1:3])
    metadata: dict[str, Any] = {"axes": axes.upper()}
    # OME has no 64-bit integers, and takes a size without a unit for micrometres.
    ome = volume.unit is not None and volume.dtype.name not in ("int64", "uint64", "float16")
    if ome and sizes:
        for axis, size in zip("XYZ", sizes[::-1], strict=False):
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": volume.unit}
    elif sizes:
        metadata |= {"voxel_size": list(sizes), "unit": volume.unit}
    planes = (plane for slab in volume.slabs() for plane in slab)
    pages = (plane[..., c] for plane in planes for c in range(volume.channels))
    big = prod(shape) * volume.dtype.itemsize > 2**32 - 2**26
    with tifffile.TiffWriter(path, bigtiff=big, ome=ome) as file:
        file.write(
            pages,
            shape=shape,
            dtype=volume.dtype,
            photometric="minisblack",
            compression="zlib",
            metadata=metadata,
        )


@contextmanager
def _editing_hdf5(path: Path) -> Iterator[Any]:
    """A copy of the file, or a new one, that takes its place if all goes well."""
    import h5py

    with atomic_path(path) as temporary:
        if path.exists() and h5py.is_hdf5(path):
            shutil.copyfile(path, temporary)
        try:
            with h5py.File(temporary, "a") as file:
                yield file
        except RuntimeError as error:  # How h5py reports a disk that fills as the file closes.
            raise OSError(str(error)) from error


def _put_dataset(file: Any, name: str, volume: Volume) -> None:
    sizes, unit = volume.voxel_size, volume.unit
    parts = name.split("/")
    for depth in range(1, len(parts) + 1):
        item = file.get(above := "/".join(parts[:depth]))
        if item is not None and hasattr(item, "shape") != (depth == len(parts)):
            raise InputError(f"Cannot write the dataset {name}: {above} is in the way. Rename it.")
    file.pop(name, None)
    edges = (32, 64, 64, volume.channels) if volume.ndim == 3 else (256, 256)
    chunks = tuple(map(min, volume.shape, edges))
    dataset = file.create_dataset(name, volume.shape, volume.dtype, chunks=chunks, compression=1)
    for box, values in _pieces(volume):
        dataset[box] = values
    if parts[-1] == "stack":
        dataset.parent.pop("transforms", None)  # They would be applied to the new ids.
    tags = [
        {"key": axis, "typeFlags": 1 if axis == "c" else 2, "resolution": 0, "description": ""}
        for axis in volume.axes
    ]
    dataset.attrs["axistags"] = json.dumps({"axes": tags})
    if sizes:
        dataset.attrs["voxel_size"] = sizes
    if sizes and unit:
        dataset.attrs["unit"] = unit
        dataset.attrs["element_size_um"] = np.multiply(sizes, UNITS[unit][1] / 1e-6)
