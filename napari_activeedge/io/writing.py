"""Volumes out: TIFF, HDF5, OME-Zarr, NPY and NeuroProof's form."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import atomic_path, write_error
from .formats import is_zarr
from .spec import HDF5_SUFFIXES, TIFF_SUFFIXES, Spec, parse_spec
from .units import UNITS, check_voxel_size, unit_symbol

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
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise write_error(path, error) from error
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

    An HDF5 file keeps its other datasets; the default one is ``stack``.
    """
    where, array = check_output(spec), np.asarray(array)
    if array.dtype == bool:
        array = array.astype(np.uint8)
    axes = _axes(array.shape)
    sizes = None if voxel_size is None else check_voxel_size(voxel_size, min(array.ndim, 3))
    unit = unit_symbol(unit) if sizes else None
    suffix = where.path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        with _editing_hdf5(where.path) as file:
            _put_dataset(file, where.dataset or "stack", array, sizes, unit)
        return
    with atomic_path(where.path) as temporary:
        if suffix == ".npy":
            with temporary.open("wb") as stream:
                np.save(stream, array)
        elif suffix == ".zarr":
            array = np.moveaxis(array, -1, 0) if "c" in axes else array
            chunks = {2: (1024, 1024), 3: (64, 128, 128), 4: (1, 64, 128, 128)}[array.ndim]
            create_ome_zarr(temporary, array.shape, array.dtype, chunks, sizes, unit)[...] = array
        else:
            _write_tiff(temporary, array, axes, sizes, unit)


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
        _put_dataset(file, "stack", np.asarray(labels), None, None)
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


def _axes(shape: tuple[int, ...]) -> str:
    if not 2 <= len(shape) <= 4 or not all(shape):
        raise InputError(f"Cannot write an array of shape {shape}: it must be yx, zyx or zyxc.")
    return {2: "yx", 3: "zyx", 4: "zyxc"}[len(shape)]


def _write_tiff(path: Path, array: np.ndarray, axes: str, sizes: Sizes, unit: str | None) -> None:
    import tifffile

    if "c" in axes:
        array, axes = np.moveaxis(array, -1, 1), "zcyx"
    metadata: dict[str, Any] = {"axes": axes.upper()}
    # OME has no 64-bit integers, and takes a size without a unit for micrometres.
    ome = unit is not None and array.dtype.name not in ("int64", "uint64", "float16")
    if ome and sizes:
        for axis, size in zip("XYZ", sizes[::-1], strict=False):
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    elif sizes:
        metadata |= {"voxel_size": list(sizes), "unit": unit}
    with tifffile.TiffWriter(path, bigtiff=array.nbytes > 2**32 - 2**26, ome=ome) as file:
        file.write(array, photometric="minisblack", compression="zlib", metadata=metadata)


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


def _put_dataset(file: Any, name: str, array: np.ndarray, sizes: Sizes, unit: str | None) -> None:
    parts = name.split("/")
    for depth in range(1, len(parts) + 1):
        item = file.get(above := "/".join(parts[:depth]))
        if item is not None and hasattr(item, "shape") != (depth == len(parts)):
            raise InputError(f"Cannot write the dataset {name}: {above} is in the way. Rename it.")
    file.pop(name, None)
    dataset = file.create_dataset(name, data=array, compression="gzip", compression_opts=1)
    if parts[-1] == "stack":
        dataset.parent.pop("transforms", None)  # They would be applied to the new ids.
    tags = [
        {"key": axis, "typeFlags": 1 if axis == "c" else 2, "resolution": 0, "description": ""}
        for axis in _axes(array.shape)
    ]
    dataset.attrs["axistags"] = json.dumps({"axes": tags})
    if sizes:
        dataset.attrs["voxel_size"] = sizes
    if sizes and unit:
        dataset.attrs["unit"] = unit
        dataset.attrs["element_size_um"] = np.multiply(sizes, UNITS[unit][1] / 1e-6)
