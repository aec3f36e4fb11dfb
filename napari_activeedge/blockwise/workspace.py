"""The folder that holds a run's finished blocks, so that it can resume."""

import hashlib
import json
import math
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import ActiveEdgeError, InputError
from ..graph import FEATURE_VERSION
from ..io import Volume, atomic_path, fingerprint, parse_spec
from ..io.batch import files_digest
from ..io.disk.atomic import write_error
from ..io.disk.locking import Busy, SystemLock
from ..io.volume import HASH_WHOLE
from ..network.packages import is_package_map
from ..pipeline import Inputs, Model
from ..pixels.tiles import Box
from ..registry import ROLES
from .grid import Grid

LABELS = "labels"
RESULT = "result.ome.zarr"

_ARRAYS = {LABELS: f"{RESULT}/0"}  # Every other step's array has the step's name.
_LOCK = "activeedge.lock"
_MANIFEST = "activeedge-run.json"


@dataclass(frozen=True)
class Workspace:
    """Where workers leave their results. A block's record, written last, marks it finished."""

    folder: Path

    def record(self, step: str, block: int) -> Path:
        return self.folder / f"{step}.records" / f"{block}.npz"

    def save(self, step: str, block: int, arrays: Mapping[str, Any]) -> None:
        """Mark a block as finished, with what later steps need from it."""
        path = self.record(step, block)
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            np.savez(temporary, **arrays)

    def load(self, step: str, block: int) -> dict[str, np.ndarray]:
        try:
            with self.record(step, block).open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise ActiveEdgeError(
                f"{self.record(step, block)} is damaged; delete {self.folder} to start again."
            ) from error

    def store(self, step: str, block: int, core: Box, values: np.ndarray, **record: Any) -> None:
        """Write a block's voxels to the step's array, and then its record with their checksum."""
        array = self.array(step)
        array[core[-array.ndim :]] = values if array.ndim >= 3 else values[0]
        self.save(step, block, record | {"checksum": _checksum(values, array.dtype)})

    def fetch(self, step: str, block: int, core: Box) -> np.ndarray | None:
        """The voxels that `store` wrote. If they are damaged: None, and the block is unfinished.

        Unlike records, chunks are not synced to the disk, and Zarr reads a lost chunk as zeros.
        """
        try:
            array = self.array(step)
            values = array[core[-array.ndim :]]
            if self.load(step, block)["checksum"] == _checksum(values, array.dtype):
                return values
        except MemoryError:
            raise
        except Exception:  # Each codec has its own error for a chunk that was cut short.
            pass
        self.record(step, block).unlink(missing_ok=True)
        return None

    def finished(self, step: str) -> list[int]:
        records = self.record(step, 0).parent.glob("*.npz")
        return sorted(int(path.stem) for path in records if path.stem.isdecimal())

    def unfinished(self, step: str, blocks: int) -> list[int]:
        return sorted(set(range(blocks)).difference(self.finished(step)))

    def forget(self, step: str) -> None:
        """Mark every block of a step as unfinished."""
        with suppress(FileNotFoundError):
            shutil.rmtree(self.record(step, 0).parent)

    def forget_all(self) -> None:
        """Empty the folder, so that the next run in it starts afresh."""
        (self.folder / _LOCK).touch()  # This marks the folder as ours, even where locks fail.
        (self.folder / _MANIFEST).unlink(missing_ok=True)  # first, so no leftover looks finished
        for path in self.folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name != _LOCK:
                path.unlink()

    def discard(self, step: str) -> None:
        """Delete a step's array, in whatever state it is."""
        shutil.rmtree(self.folder / _ARRAYS.get(step, step).partition("/")[0], ignore_errors=True)

    def array(self, step: str) -> Any:
        """A step's Zarr array, open for writing."""
        import zarr

        return zarr.open_array(self.folder / _ARRAYS.get(step, step), mode="r+", zarr_format=2)

    def create_array(self, name: str, grid: Grid, dtype: str, channels: int = 0) -> None:
        import numcodecs
        import zarr

        last = (channels,) if channels else ()
        zarr.create_array(
            self.folder / name,
            shape=grid.shape + last,
            chunks=grid.chunks + last,
            dtype=dtype,
            compressors=numcodecs.Blosc("lz4"),
            zarr_format=2,
            overwrite=True,
        )


def _checksum(values: np.ndarray, dtype: np.dtype) -> int:
    return zlib.crc32(np.ascontiguousarray(values, dtype).data)


@contextmanager
def open_workspace(folder: Path, run: Mapping[str, Any]) -> Iterator[None]:
    """Start or resume ``run`` in ``folder``, which is deleted when the run succeeds.

    On a file system without locks a second run takes the folder over, and the first then stops,
    as its token is gone.
    """
    try:
        folder.mkdir(exist_ok=True)
        names = set(os.listdir(folder))
        started = names & {_LOCK, _MANIFEST} or all(n.startswith(".partial-") for n in names)
        if not started:
            raise InputError(f"{folder} is in the way; move it, or name another output.")
        with closing(SystemLock(folder / _LOCK)):
            if (folder / _MANIFEST).exists() and any(folder.glob("*.records/[0-9]*.npz")):
                _check_same_run(folder, run)
            else:
                Workspace(folder).forget_all()
                with atomic_path(folder / _MANIFEST) as temporary:
                    temporary.write_text(json.dumps(run, indent=1))
            yield
            Workspace(folder).forget_all()
    except Busy as error:
        raise InputError(
            f"Another run is working in {folder}; wait for it, or name another output."
        ) from error
    except OSError as error:
        raise write_error(folder, error) from error
    shutil.rmtree(folder, ignore_errors=True)


def _check_same_run(folder: Path, run: Mapping[str, Any]) -> None:
    try:
        earlier = dict(json.loads((folder / _MANIFEST).read_text()))
    except (TypeError, ValueError):
        earlier = {}
    if changed := [name for name, value in run.items() if earlier.get(name) != value]:
        raise InputError(
            f"Cannot resume the unfinished run in {folder}, which differs in: "
            f"{', '.join(changed)}; repeat its command, or delete that folder to start again."
        )


def model_digest(model: Model) -> str:
    """A digest of a model's recipe and forest."""
    digest = hashlib.sha256(json.dumps(model.recipe.to_json(), sort_keys=True).encode())
    for arrays in (model.recipe.to_arrays(), model.forest.to_arrays() if model.forest else {}):
        for name in sorted(arrays):
            digest.update(np.ascontiguousarray(arrays[name]).tobytes())
    return digest.hexdigest()


def describe_run(
    inputs: Inputs, digests: Mapping[str, str], model: Model, grid: Grid
) -> dict[str, Any]:
    """Everything that the finished blocks depend on, under the names that error messages use."""
    return {
        "release": f"{__version__}, features {FEATURE_VERSION}",
        "model": model_digest(model),
        "merge settings": asdict(model.merge),
        "origin": inputs.image.origin and list(inputs.image.origin),
        "block shape": list(grid.block_shape),
        **{role: digests.get(role) for role in ROLES},
    }


def identify(volume: Volume) -> str:
    """A digest of the voxels; for a large volume, of a sample and the files' sizes and times."""
    if is_package_map(volume):  # Reading the whole map would run the network on every block.
        return fingerprint(volume.crop(tuple(slice(n // 2, n // 2 + 32) for n in volume.grid)))
    digest = hashlib.sha256(fingerprint(volume).encode())
    if volume.source is not None and math.prod(volume.grid) > HASH_WHOLE:
        digest.update(files_digest(parse_spec(volume.source)).encode())
    return digest.hexdigest()
