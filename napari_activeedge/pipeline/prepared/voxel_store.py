"""The folder that holds a prepared image too large for memory, and its graph."""

import json
import os
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress, silent
from ...errors import ProjectError
from ...graph import Graph
from ...io import atomic_path
from ...io.chunked import ChunkedVolume, Layout, Scale, changed_store
from ...io.lazy import ComputedArray
from ..recipe import Recipe
from ..resampling import Resampling
from .image import PreparedImage, Voxels, channels_within
from .stored_labels import StoredLabels

#: The volumes on the input's grid; and those on the grid that is worked on.
LABELS, IMAGE, GAPS = "labels", "image", "gaps"
RESCALED, PROBABILITIES = "rescaled", "probabilities"

_INDEX, _TABLES = "activeedge-store.json", "graph"


class VoxelStore:
    """It is written once, and never changed. ``seal`` vouches for all of it.

    That is the CRC-32 of the index, which holds those of the tables, and so of each chunk.
    """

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
            store=self,
            counted=self._table("sizes"),
        )

    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        """Make sure that ``folder`` holds this store. On one disk, its files are only linked."""
        if seal_of(folder) == self.seal:
            return
        if os.path.lexists(folder):
            raise ProjectError(f"{folder} is in the way. Move it, or choose another name.")
        source = self.folder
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
        """Read from a copy from now on."""
        self.copy_to(folder)
        self.folder = folder
        for name, volume in self._volumes.items():
            volume.folder = folder / name


def seal_of(folder: Path) -> int | None:
    """That of the store in a folder, if there is one."""
    try:
        return zlib.crc32((folder / _INDEX).read_bytes())
    except OSError:
        return None


def _checksum(table: np.ndarray) -> int:
    form = zlib.crc32(f"{table.dtype.str} {table.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(table).reshape(-1).view(np.uint8).data, form)
