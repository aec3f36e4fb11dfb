"""The folder that holds a prepared image too large for memory, and its graph."""

import json
import os
import shutil
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress, silent
from ...errors import InputError, ProjectError
from ...graph import Graph
from ...io import atomic_path
from ...io.chunked import ChunkedVolume, Layout, Scale, changed_store
from ...io.lazy import ComputedArray
from ..recipe import Recipe
from ..resampling import Resampling
from .image import PreparedImage, Voxels, channels_within
from .storage import CutPart, Storage
from .stored_labels import StoredLabels

#: The volumes on the input's grid; and those on the grid that is worked on.
LABELS, IMAGE, GAPS = "labels", "image", "gaps"
RESCALED, PROBABILITIES = "rescaled", "probabilities"

_INDEX, _TABLES = "activeedge-store.json", "graph"


class VoxelStore(Storage):
    """Blocks on disk. They are written once, and never changed. ``seal`` vouches for them all.

    That is the CRC-32 of the index, which holds those of the tables, and so of each chunk.
    """

    on_disk, can_recompute = True, False

    def __init__(self, folder: Path, seal: int) -> None:
        if seal_of(folder) != seal:
            raise changed_store(folder)
        self.folder, self.seal = folder, seal
        self._index = index = json.loads((folder / _INDEX).read_bytes())
        self._volumes = {
            name: ChunkedVolume(
                folder / name, Layout.from_json(layout), self._table(f"{name}_seals")
            )
            for name, layout in index["volumes"].items()
        }
        for volume in self._volumes.values():
            volume.check()

    @classmethod
    def finish(
        cls,
        folder: Path,
        layouts: Mapping[str, Layout],
        tables: Mapping[str, np.ndarray],
        bridge: bool,
    ) -> "VoxelStore":
        """Complete a folder whose volumes are written.

        ``tables`` are a graph's arrays, ``nodes`` for the stored numbers, the ``sizes`` of the
        nodes, and ``<volume>_seals``.
        """
        with atomic_path(folder / _TABLES) as temporary:
            temporary.mkdir()
            for name, table in tables.items():
                np.save(temporary / f"{name}.npy", table)
        index = {
            "volumes": {name: asdict(layout) for name, layout in layouts.items()},
            "tables": {name: _checksum(table) for name, table in tables.items()},
            "bridge": bridge,
        }
        with atomic_path(folder / _INDEX) as temporary:
            temporary.write_text(json.dumps(index))
        return cls(folder, zlib.crc32((folder / _INDEX).read_bytes()))

    def _table(self, name: str) -> np.ndarray:
        path = self.folder / _TABLES / f"{name}.npy"
        try:
            table = np.load(path)
        except (OSError, ValueError, EOFError) as error:
            raise changed_store(path) from error
        if _checksum(table) != self._index["tables"][name]:
            raise changed_store(path)
        return table

    def graph(self) -> Graph:
        """Read the graph, into memory of its own."""
        return Graph.from_arrays({name: self._table(name) for name in self._index["tables"]})

    def prepared(
        self, recipe: Recipe, voxel_size: tuple[float, ...] | None, unit: str | None
    ) -> PreparedImage:
        """The image with its graph in memory. No voxel is read."""
        finest = {name: Scale(volume) for name, volume in self._volumes.items()}
        image, maps = finest[IMAGE], finest.get(PROBABILITIES)
        working = Voxels(finest.get(RESCALED, image), maps)
        back = Resampling(working.image.shape, image.shape)

        def membrane(box: Any) -> np.ndarray:
            channels = channels_within(recipe, working, back.source_box(box))
            return back.smooth(channels["membrane"], box)

        return PreparedImage(
            image,
            ComputedArray(image.shape, np.uint8, membrane),
            None if back.changes else maps,
            StoredLabels.of(self._volumes[LABELS], self._table("nodes")),
            self.graph(),
            recipe,
            voxel_size,
            unit,
            bool(self._index["bridge"]),
            gaps=finest.get(GAPS),
            rescaled=working if back.changes else None,
            storage=self,
            counted=self._table("sizes"),
        )

    def show_cuts(self, labels: StoredLabels, cuts: Sequence[CutPart]) -> None:
        if tuple(labels.cuts) != tuple(cuts):
            self.version += 1
            labels.cuts = cuts

    def require_recompute(self, needs: str) -> None:
        raise InputError(
            f"{needs} the image in memory, and this project works in blocks. Do that on a region, "
            "apply its model to the whole volume, and import these answers there."
        )

    def reference(self) -> dict[str, Any]:
        return {"store": self.folder.name, "seal": self.seal}

    def numbers_at(self, labels: StoredLabels, points: np.ndarray) -> np.ndarray:
        try:
            labels.remember(points, numbers := labels.numbers_at(points))
        except (ProjectError, OSError):  # A store that is away must not keep a decision unsaved.
            return np.empty(0, np.uint32)
        return numbers

    def holds(self, path: Path) -> bool:
        return path.is_relative_to(self.folder)

    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        """On one disk, the files are only linked. Each is checked for being there, at its size."""
        if seal_of(folder) == self.seal:
            self._check(folder)
            return
        if os.path.lexists(folder):
            raise ProjectError(f"{folder} is in the way. Move it, or choose another name.")
        source = self._present_folder(folder.parent)
        self._check(source)
        files = [file.relative_to(source) for file in source.rglob("[!.]*") if file.is_file()]
        with atomic_path(folder) as temporary:
            for done, file in enumerate(files):
                progress("Copying the superpixels", done, len(files))
                (temporary / file).parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(source / file, temporary / file)
                except OSError:
                    shutil.copyfile(source / file, temporary / file)

    def move_to(self, folder: Path) -> None:
        self.copy_to(folder)
        self.folder = folder
        for name, volume in self._volumes.items():
            volume.folder = folder / name

    def _check(self, folder: Path) -> None:
        """Opening a store checks its volumes. The graph's tables are read only when needed."""
        copy = VoxelStore(folder, self.seal)
        for name in self._index["tables"]:
            copy._table(name)

    def _present_folder(self, destination: Path) -> Path:
        """Where the store is now, if it, or a folder above it, was renamed while it was open."""
        if seal_of(self.folder) == self.seal:
            return self.folder
        places = [*destination.glob("*/"), *self.folder.parent.glob("*/")]
        for renamed in self.folder.parents:
            if not renamed.exists() and renamed.parent.is_dir():
                places += [
                    sibling / self.folder.relative_to(renamed)
                    for sibling in renamed.parent.glob("*/")
                ]
        return next((place for place in places if seal_of(place) == self.seal), self.folder)


def seal_of(folder: Path) -> int | None:
    """That of the store in a folder, if there is one."""
    try:
        return zlib.crc32((folder / _INDEX).read_bytes())
    except OSError:
        return None


def _checksum(table: np.ndarray) -> int:
    form = zlib.crc32(f"{table.dtype.str} {table.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(table).reshape(-1).view(np.uint8).data, form)
