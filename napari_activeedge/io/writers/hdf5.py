"""Writing one dataset of an HDF5 file. A copy of the file is changed, and then replaces it."""

import io
import json
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from threading import Event
from typing import Any

import h5py
import numpy as np

from ...errors import Cancelled, InputError
from ..disk.atomic import atomic_path
from ..units import in_nanometres
from ..volume import Volume
from . import WRITER, pieces


class _Unfailing(io.FileIO):
    """A file that hides write errors until `check`, and keeps the unwritten data in memory.

    HDF5 cannot close a file after a write has failed, and then crashes the process.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, view = self.tell(), memoryview(data).cast("B")
        try:
            while self.failure is None and (done := self.tell() - start) < len(view):
                super().write(view[done:])
        except OSError as error:
            self.failure = OSError(error.errno, error.strerror)
        if self.failure:
            self._unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or OSError(error.errno, error.strerror)
            return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def _editing(path: Path) -> Iterator[tuple[h5py.File, _Unfailing]]:
    """A copy of the file, or a new one, that takes its place if all goes well."""
    with atomic_path(path) as temporary:
        if existing := path.exists() and h5py.is_hdf5(path):
            shutil.copy(path, temporary)
        temporary.touch()
        with _Unfailing(temporary) as disk:
            with h5py.File(disk, "r+" if existing else "w") as file:
                yield file, disk
            disk.check()


def is_ours_in_hdf5(path: Path, name: str) -> bool:
    """Whether writing the dataset ``name`` would replace nothing, or only what we wrote."""
    with h5py.File(path, "r") as file:
        found = file.get(name)
        return not isinstance(found, h5py.Dataset) or found.attrs.get("written_by") == WRITER


def write_hdf5(path: Path, name: str, volume: Volume, transforms: np.ndarray | None = None) -> None:
    """Write the dataset ``name``, and NeuroProof's table if one is given."""
    # Ctrl+C within `_Unfailing.write` would fail that write, so the main thread only waits.
    stop = Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(copy_context().run, _write, path, name, volume, transforms, stop).result()
        finally:
            stop.set()


def _write(path: Path, name: str, volume: Volume, table: np.ndarray | None, stop: Event) -> None:
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if not parts:
        raise InputError(f"Cannot write to {path}:{name}. Name a dataset, as in {path.name}:labels")
    with _editing(path) as (file, disk):
        _make_room(file, parts)
        edges = (32, 64, 64, volume.channels) if volume.ndim == 3 else (256, 256)
        chunks = tuple(map(min, volume.shape, edges))
        dataset = file.create_dataset(
            "/".join(parts), volume.shape, volume.dtype, chunks=chunks, compression=1
        )
        largest = 0
        for box, values in pieces(volume):
            dataset[box] = values
            largest = max(largest, int(values.max())) if volume.is_labels else 0
            disk.check()
            if stop.is_set():
                raise Cancelled
        if parts[-1] == "stack":
            dataset.parent.pop("transforms", None)  # An old table would remap the new ids.
        if table is not None:
            dataset.parent["transforms"] = table
        dataset.attrs.update(_attributes(volume))
        if volume.is_labels:  # Paintera numbers its new labels from here.
            dataset.attrs["maxId"] = np.uint64(largest)


def _make_room(file: h5py.File, parts: list[str]) -> None:
    for depth in range(1, len(parts) + 1):
        link = file.get(above := "/".join(parts[:depth]), getlink=True)
        if link is None:
            return
        # Behind an external link lies another file, of which there is no copy.
        if isinstance(link, h5py.ExternalLink) or (
            isinstance(file.get(above), h5py.Dataset) != (depth == len(parts))
        ):
            raise InputError(
                f"Cannot write the dataset {'/'.join(parts)}: {above} is in the way. Rename it."
            )
    del file["/".join(parts)]


def _attributes(volume: Volume) -> dict[str, Any]:
    """Axes, voxel size and origin in the attributes of ilastik, funlib, Fiji and CREMI."""
    sizes, unit = volume.voxel_size, volume.unit
    sides = dict(zip(volume.axes, sizes or (), strict=False))
    kinds = {"c": 1}  # ilastik's flags: 1 for channels, and 2 for space
    tags = [
        {"key": a, "typeFlags": kinds.get(a, 2), "resolution": sides.get(a, 0), "description": ""}
        for a in volume.axes
    ]
    noted: dict[str, Any] = {"axistags": json.dumps({"axes": tags}), "written_by": WRITER}
    if sizes:
        noted["voxel_size"] = sizes
    if sizes and unit:
        noted["unit"] = unit
        noted["axis_units"] = json.dumps({a: unit if a in sides else "" for a in volume.axes})
        noted["element_size_um"] = np.multiply(sizes, in_nanometres(unit) / 1e3)
    # CREMI's resolution is in nanometres, but its offset must be in the same unit.
    if sizes and (unit == "nm" or not np.any(volume.origin)):
        noted["resolution"] = [float(f"{size * in_nanometres(unit):.12g}") for size in sizes]
    elif sizes:
        noted["resolution"] = sizes
    if volume.origin:
        noted["offset"] = volume.origin
    return noted
