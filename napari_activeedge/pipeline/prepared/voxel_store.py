"""The folder that holds a prepared image too large for memory, and its graph."""

import json
import os
import shutil
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._work import Progress, silent
from ...errors import ProjectError
from ...graph import Graph
from ...io import atomic_path
from ...io.chunked import ChunkedVolume, Layout, Scale, changed_store
from ...pixels.tiles import box_shape
from ..recipe import Recipe
from ..steps import Voxels
from .image import PreparedImage
from .storage import CutPart, Storage
from .stored_labels import StoredLabels

#: The names of the volumes on the input's grid, and of those on the working grid.
LABELS, IMAGE, GAPS = "labels", "image", "gaps"
RESCALED, PROBABILITIES = "rescaled", "probabilities"

_INDEX, _TABLES = "activeedge-store.json", "graph"
_LATER = "later-"
#: The tables of the cuts that were carried over to a later store.
_CUTS = ("cut_nodes", "cut_masks")


class VoxelStore(Storage):
    """Blocks on disk, which are written once and never changed.

    The ``seal`` is the CRC-32 of the index. The index holds the CRC-32 of each table, and the
    tables hold those of the blocks, so one number verifies the whole store.

    A network's new superpixels form a *later* store, in a subfolder of the project's first store.
    All are therefore copied, moved and deleted together, and undo finds the earlier superpixels.
    """

    on_disk, can_recompute = True, False

    def __init__(self, folder: Path, seal: int, first: "VoxelStore | None" = None) -> None:
        if seal_of(folder) != seal:
            raise changed_store(folder)
        self.folder, self.seal, self._first = folder, seal, first
        self._scratch: TemporaryDirectory | None = None
        self._index = index = json.loads((folder / _INDEX).read_bytes())
        self._volumes = {
            name: ChunkedVolume(
                folder / name, Layout.from_json(layout), self._table(f"{name}_seals")
            )
            for name, layout in index["volumes"].items()
        }
        for volume in self._volumes.values():
            volume.check()
        self._own_cuts = _cuts_from(*map(self._table, _CUTS)) if _CUTS[0] in index["tables"] else ()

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

    def prepared(
        self, recipe: Recipe, voxel_size: tuple[float, ...] | None, unit: str | None
    ) -> PreparedImage:
        """The image with its graph in memory. No voxel is read."""
        finest = {name: Scale(volume) for name, volume in self._volumes.items()}
        image, maps = finest[IMAGE], finest.get(PROBABILITIES)
        working = Voxels(finest.get(RESCALED, image), maps)
        rescaled = RESCALED in finest
        return PreparedImage(
            image,
            None if rescaled else maps,
            StoredLabels(self._volumes[LABELS], self._table("nodes"), list(self._own_cuts)),
            Graph.from_arrays({name: self._table(name) for name in self._index["tables"]}),
            recipe,
            voxel_size,
            unit,
            bool(self._index["bridge"]),
            gaps=finest.get(GAPS),
            rescaled=working if rescaled else None,
            storage=self,
            counted=self._table("sizes"),
        )

    def show_cuts(self, labels: StoredLabels, cuts: Sequence[CutPart]) -> None:
        if labels.cuts != (shown := [*self._own_cuts, *cuts]):
            self.version += 1
            labels.cuts[:] = shown

    @property
    def first(self) -> "VoxelStore":
        return self._first or self

    @property
    def block_shape(self) -> tuple[int, ...]:
        return self._volumes[LABELS].layout.block_shape

    def scratch_folder(self) -> TemporaryDirectory:
        """A place to make a later store in, on the same disk."""
        beside = self.first.folder.parent
        return TemporaryDirectory(".blocks", ".", beside, ignore_cleanup_errors=True)

    def wait_in(self, scratch: TemporaryDirectory) -> None:
        """Move into a scratch folder, which lasts as long as this object does."""
        self.move_to(Path(scratch.name, "store"))
        self._scratch = scratch

    def succeeding(self, earlier: Storage, prepared: PreparedImage) -> PreparedImage:
        assert isinstance(earlier, VoxelStore)
        store = self._with_cuts(prepared) if prepared.labels.cuts else self
        first = earlier.first
        store.copy_to(first.folder / _later_name(store.seal))
        later = first.version_of({"later": store.seal})
        return later.prepared(prepared.recipe, prepared.voxel_size, prepared.unit)

    def _with_cuts(self, prepared: PreparedImage) -> "VoxelStore":
        """Rewrite the tables to include the present cuts. No project may use the store yet."""
        kept = ["nodes", *(f"{name}_seals" for name in self._volumes)]
        tables = {name: self._table(name) for name in kept}
        tables |= prepared.graph.to_arrays() | {"sizes": prepared.sizes}
        tables |= zip(_CUTS, _cut_tables(prepared.labels.cuts), strict=True)
        shutil.rmtree(self.folder / _TABLES)
        layouts = {name: volume.layout for name, volume in self._volumes.items()}
        return self.finish(self.folder, layouts, tables, prepared.bridge)

    def version_of(self, reference: Mapping[str, Any]) -> "VoxelStore":
        """The store of the same project that gave this `reference`, newly opened."""
        first = VoxelStore(self.first.folder, self.first.seal)
        if "later" not in reference:
            return first
        seal = int(reference["later"])
        return VoxelStore(first.folder / _later_name(seal), seal, first)

    def reference(self) -> dict[str, Any]:
        if self._first:
            return self._first.reference() | {"later": self.seal}
        return {"store": self.folder.name, "seal": self.seal}

    def numbers_at(self, labels: StoredLabels, points: np.ndarray) -> np.ndarray:
        try:
            labels.remember(points, numbers := labels.numbers_at(points))
        except (ProjectError, OSError):  # A missing store must not stop a decision being saved.
            return np.empty(0, np.uint32)
        return numbers

    def holds(self, path: Path) -> bool:
        return path.is_relative_to(self.first.folder)

    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        """Check that each file is present at its size, and copy it; on one disk, as a link."""
        if self._first:
            self._first.copy_to(folder, progress)
            VoxelStore(folder / self.folder.name, self.seal)
            return
        if seal_of(folder) == self.seal:
            self._check(folder)
            for later in self.folder.glob(f"{_LATER}*"):  # The copy may be older than these.
                if (seal := seal_of(later)) is not None:
                    VoxelStore(later, seal).copy_to(folder / later.name, progress)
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
        if self._first:
            self._first.move_to(folder)
            folder = folder / self.folder.name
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


def _later_name(seal: int) -> str:
    return f"{_LATER}{seal:08x}"


def _cut_tables(cuts: Sequence[CutPart]) -> tuple[np.ndarray, np.ndarray]:
    """A table with the two nodes and the box of each cut, and all the masks concatenated."""
    rows = [
        [cut.node, cut.part, *(end for s in cut.box for end in (s.start, s.stop))] for cut in cuts
    ]
    return np.array(rows, np.int64), np.concatenate([cut.mask.ravel() for cut in cuts])


def _cuts_from(rows: np.ndarray, masks: np.ndarray) -> tuple[CutPart, ...]:
    cuts = []
    for node, part, *ends in rows.tolist():
        box = tuple(map(slice, ends[::2], ends[1::2]))
        mask, masks = np.split(masks, [np.prod(box_shape(box))])
        cuts.append(CutPart(box, mask.reshape(box_shape(box)), node, part))
    return tuple(cuts)


def seal_of(folder: Path) -> int | None:
    """The seal of the store in a folder; None if there is no store."""
    try:
        return zlib.crc32((folder / _INDEX).read_bytes())
    except OSError:
        return None


def _checksum(table: np.ndarray) -> int:
    form = zlib.crc32(f"{table.dtype.str} {table.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(table).reshape(-1).view(np.uint8).data, form)
