"""HDF5, with the conventions of ilastik, Fiji, CREMI, PlantSeg, BigDataViewer and NeuroProof."""

import itertools
import re
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import imagecodecs
import numpy as np

from ..._work import map_threads, spans
from ...errors import InputError
from ..lazy import Box, ComputedArray, LazyArray, Stored, box_shape, intersect, reading, within
from ..memory import shape_text
from ..spec import choose
from .attributes import describe
from .bdv import with_settings
from .foreign import optional
from .gzipped import unpacked

_BDV_CELLS = re.compile(r"t\d{5}/(s\d{2,})/(\d+)/cells")


class Hdf5Array(LazyArray):
    """One dataset of a file."""

    def __init__(self, path: Path, dataset: h5py.Dataset, name: str) -> None:
        self.path, self.name = path, name
        self.shape, self.dtype = dataset.shape, dataset.dtype

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path), h5py.File(unpacked(self.path), "r") as file:
            dataset = file[self.name]
            if (dataset.shape, dataset.dtype) != (self.shape, self.dtype):
                raise InputError(f"{self.path} has changed since it was opened. Open it again.")
            _load_filters(self.path, dataset)
            if prod(box_shape(box)) >= 1 << 20 and _only_deflated(dataset):
                return _inflate(dataset, box)
            return dataset[box]


def _unsigned(signed: LazyArray, box: Box) -> np.ndarray:
    """BigDataViewer's 16-bit values, which it stores under a signed type."""
    return signed.read(box).astype(np.uint16)


def _load_filters(path: Path, dataset: h5py.Dataset) -> None:
    """Make Blosc, Zstandard and the like available, in whichever process reads."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if h5py.h5z.filter_avail(code):
            continue
        title = name.decode(errors="replace").partition(";")[0] or f"number {code}"
        optional("hdf5plugin", f"{path} is compressed with the filter {title}, which")
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with the filter {title}, which is not installed. Put it on "
                "HDF5_PLUGIN_PATH, or convert the file where it is: h5repack -f GZIP=1 OLD NEW"
            )


def _other_files(path: Path, dataset: h5py.Dataset) -> tuple[Path, ...]:
    """The files behind an external link, a virtual dataset or external storage."""
    holder = Path(dataset.file.filename)
    names = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    names += [name for name, _, _ in dataset.external or ()]
    found = [holder, *(holder.parent / name for name in names if name != ".")]
    return tuple(file for file in found if file != unpacked(path))


def _only_deflated(dataset: h5py.Dataset) -> bool:
    """Whether every chunk exists and holds plain numbers under gzip alone."""
    if dataset.compression != "gzip" or dataset.id.get_create_plist().get_nfilters() != 1:
        return False
    chunks = prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
    plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    return plain and chunks < 100_000 and dataset.id.get_num_chunks() == chunks


def _inflate(dataset: h5py.Dataset, box: Box) -> np.ndarray:
    """Decompress the chunks on all threads with libdeflate; HDF5 would use zlib, on one."""
    chunk, dtype, identifier = dataset.chunks, dataset.dtype, dataset.id
    values = np.empty(box_shape(box), dtype)
    starts = (range(s.start // c * c, s.stop, c) for s, c in zip(box, chunk, strict=True))
    corners = list(itertools.product(*starts))

    def fill(part: slice) -> None:
        for corner in corners[part]:
            skipped, data = identifier.read_direct_chunk(corner)
            if not skipped:
                data = imagecodecs.deflate_decode(data, out=prod(chunk) * dtype.itemsize)
            own = tuple(map(slice, corner, np.add(corner, chunk).tolist()))
            voxels, shared = np.frombuffer(data, dtype).reshape(chunk), intersect(own, box)
            values[within(shared, box)] = voxels[within(shared, own)]

    map_threads(fill, spans(len(corners), 16))
    return values


class Transformed(LazyArray):
    """NeuroProof's ``stack`` seen through ``transforms``, its rows of (stored id, real id)."""

    def __init__(self, stack: Hdf5Array, table: np.ndarray) -> None:
        self.stack, self.shape = stack, stack.shape
        if table.dtype.kind not in "iuf" or (table < 0).any() or (table % 1 != 0).any():
            raise InputError(f"The transforms of {stack.path} are not all ids.")
        table = np.unique(table.astype(np.uint64), axis=0)
        if (table[1:, 0] == table[:-1, 0]).any():
            raise InputError(f"The transforms of {stack.path} give one id two different meanings.")
        if table[0, 0] != 0:
            table = np.concatenate([np.zeros((1, 2), np.uint64), table])
        wide = table.max() >= 1 << 32 or stack.dtype.itemsize > 4
        self.dtype = np.dtype(np.uint64 if wide else np.uint32)
        self.old, self.new = table[:, 0].copy(), table[:, 1].astype(self.dtype)

    def read(self, box: Box) -> np.ndarray:
        stored = self.stack.read(box).reshape(-1)
        values = np.empty(len(stored), self.dtype)
        # Small ids are looked up in a table, and the others by binary search.
        small, lacking = self.old < 1 << 20, np.iinfo(self.dtype).max
        direct = np.full(int(self.old[small][-1]) + 2, lacking, self.dtype)
        direct[self.old[small]] = self.new[small]

        def fill(part: slice) -> None:
            ids, real = stored[part], values[part]
            index = ids.astype(np.intp)
            direct.take(index, mode="clip", out=real)
            if real.max() == lacking or index.min() < 0:
                others = (real == lacking) | (index < 0)
                real[others] = self._search(ids[others].astype(np.uint64))

        map_threads(fill, spans(len(stored), 1 + (len(stored) >> 17)))
        return values.reshape(box_shape(box))

    def _search(self, ids: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.old, ids, side="right") - 1
        real = self.new[rows]
        unlisted = self.old[rows] != ids
        if unlisted.any():
            real[unlisted] = ids[unlisted]
            if len(taken := np.intersect1d(real[unlisted], self.new)):
                raise InputError(
                    f"The transforms of {self.stack.path} lack the id {taken[0]}, and also map "
                    "another id to that number. Complete the table."
                )
        return real


def list_datasets(path: Path) -> dict[str, str]:
    """A description of each dataset that could be a volume, by name."""
    found = {}

    def visit(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
        if numeric and item.ndim >= 2 and not (item.ndim == 2 and name.endswith("transforms")):
            found[name] = f"{shape_text(item.shape)} {item.dtype.name}"

    with h5py.File(unpacked(path), "r") as file:
        file.visititems(visit)
    if any(map(_BDV_CELLS.fullmatch, found)):  # Of each view, only the finest scale.
        return {name: about for name, about in found.items() if name.endswith("/0/cells")}
    return found


def open_hdf5(path: Path, name: str | None) -> Stored:
    """The named dataset, or the only one."""
    with h5py.File(unpacked(path), "r") as file:
        if name is None or not isinstance(file.get(name), h5py.Dataset):
            name = choose(path, list_datasets(path), name)
        dataset = file[name]
        _load_filters(path, dataset)
        array: LazyArray = Hdf5Array(path, dataset, name)
        table = dataset.parent.get("transforms") if name.split("/")[-1] == "stack" else None
        if isinstance(table, h5py.Dataset) and table.size:
            if table.shape[1:] != (2,) or dataset.dtype.kind not in "iu":
                raise InputError(
                    f"Cannot apply the transforms of {path}: they must be rows of two ids, and "
                    "the stack must hold integers."
                )
            array = Transformed(Hdf5Array(path, dataset, name), table[()])
        stored = replace(describe(array, dataset.attrs, name), files=_other_files(path, dataset))
        if view := _BDV_CELLS.fullmatch(name):
            if array.dtype.name == "int16":
                array = ComputedArray(array.shape, np.uint16, partial(_unsigned, array))
            factors = file[view[1]]["resolutions"][int(view[2])]
            stored = replace(stored, array=array, axes="zyx", scale_factors=tuple(factors))
            return with_settings(stored, path.with_suffix(".xml"))
        if stored.axes is stored.usual_axes is None and array.ndim == 3 and array.shape[0] <= 4:
            # PlantSeg's channels come first, and the labels beside them have only y and x.
            beside = (getattr(dataset.parent.get(key), "shape", None) for key in dataset.parent)
            if stored.spacing and array.shape[1:] in beside:
                return replace(stored, usual_axes="cyx")
    if name == "volume/predictions" and array.ndim == 4:
        return replace(stored, usual_axes="xyzc")  # NeuroProof
    return stored
