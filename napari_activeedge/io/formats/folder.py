"""A folder of chunks on a disk or at an address, and its arrays through tensorstore."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

import numpy as np

from ...errors import InputError
from ..lazy import Box, LazyArray, reading, within
from .chunk_files import PACKINGS, ChunkFiles
from .foreign import optional

#: For a request that times out or meets a busy server. The pause doubles each time.
RETRIES = {"max_retries": 6, "initial_delay": "0.25s", "max_delay": "8s"}
_TIMEOUT = 30  # seconds


class Denied(InputError):
    """A server refuses access to a file. Some servers do so when the file does not exist."""


@dataclass(frozen=True)
class Folder:
    """A local path, or an address as text."""

    place: Path | str

    def __str__(self) -> str:
        return str(self.place)

    def __truediv__(self, name: str | None) -> "Folder":
        if not name:
            return self
        return Folder(self.place / name if isinstance(self.place, Path) else f"{self}/{name}")

    @property
    def name(self) -> str:
        return Path(self.place).name

    @property
    def parent(self) -> "Folder":
        """The folder above; the top one is its own parent."""
        if isinstance(self.place, Path):
            return Folder(self.place.parent)
        return Folder(self.place.rpartition("/")[0]) if self.place.count("/") > 2 else self

    def children(self) -> list[str]:
        """The names of the folders inside. A server cannot be asked for them."""
        if not isinstance(self.place, Path) or not self.place.is_dir():
            return []
        return sorted(p.name for p in self.place.iterdir() if p.is_dir() and p.name[0] != ".")

    def json(self, name: str) -> dict[str, Any]:
        """A file of metadata; empty if there is none."""
        return {} if (content := self.content(name)) is None else json.loads(content)

    def content(self, name: str) -> bytes | None:
        """The bytes of a file; None if there is none."""
        if isinstance(self.place, Path):
            file = self.place / name
            return file.read_bytes() if file.is_file() else None
        with self.fetching():
            library, context = _tensorstore(self)
            store = library.KvStore.open(self.kvstore, context=context).result()
            found = store.read(name).result()
        return found.value if found.state == "value" else None

    def holds(self, name: str) -> bool:
        """Whether there is such a file. A server's answer that says neither yes nor no raises."""
        if isinstance(self.place, Path):
            return os.path.isfile(self.place / name)
        status = self._status(name)
        if status in (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_MODIFIED):
            raise InputError(
                f"Cannot fetch {self}: the server answers {status} ({HTTPStatus(status).phrase}) "
                f"for the chunk {name}, and sends no data. Check the server and any proxy or cache."
            )
        if status in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT, HTTPStatus.NOT_FOUND):
            return status != HTTPStatus.NOT_FOUND
        return self.content(name) is not None  # tensorstore retries, signs and reports errors.

    def _status(self, name: str) -> int | None:
        """The HTTP status of a request for a file. tensorstore treats 204 and 304 as 404."""
        store = self.kvstore
        base = store.get("base_url")
        if "endpoint" in store and store["aws_credentials"]["type"] == "anonymous":
            base = f"{store['endpoint'].rstrip('/')}/{store['bucket']}/{store.get('path', '')}"
        if base is None:
            return None
        try:
            request = Request(base + quote(name), headers={"Range": "bytes=0-0"})
            with urlopen(request, timeout=_TIMEOUT) as response:
                return int(response.status)
        except HTTPError as error:
            error.close()
            return error.code
        except (OSError, ValueError, HTTPException):
            return None

    def probe(self, name: str) -> dict[str, Any]:
        """Like `json`, but a refusal of access also counts as a missing file."""
        try:
            return self.json(name)
        except Denied:
            return {}

    @property
    def kvstore(self) -> dict[str, Any]:
        """tensorstore's settings for the folder, with credentials only from the environment."""
        if isinstance(self.place, Path):
            return {"driver": "file", "path": f"{self.place.as_posix()}/"}
        scheme, _, rest = self.place.partition("://")
        bucket, _, path = f"{rest}/".partition("/")
        setting = os.environ.get
        if scheme == "s3":
            signed = setting("AWS_ACCESS_KEY_ID") or setting("AWS_PROFILE")
            store = {
                "driver": "s3",
                "bucket": bucket,
                "path": path,
                "aws_credentials": {"type": "default" if signed else "anonymous"},
                "endpoint": setting("AWS_ENDPOINT_URL"),
                "aws_region": setting("AWS_REGION"),
            }
            return {key: value for key, value in store.items() if value}
        if scheme == "gs" and setting("GOOGLE_APPLICATION_CREDENTIALS"):
            return {"driver": "gcs", "bucket": bucket, "path": path}
        if scheme == "gs":
            host = setting("STORAGE_EMULATOR_HOST") or "https://storage.googleapis.com"
            return {"driver": "http", "base_url": f"{host.rstrip('/')}/{rest}/"}
        return {"driver": "http", "base_url": f"{self.place}/"}

    @contextmanager
    def fetching(self) -> Iterator[None]:
        """Report a failure of the server or the network differently from damaged data."""
        with reading(self):
            try:
                yield
            except ValueError as error:
                cause = brief(error)
                if isinstance(self.place, Path) or isinstance(error, InputError):
                    raise error if isinstance(error, InputError) else ValueError(cause) from None
                if cause.startswith(("PERMISSION_DENIED", "UNAUTHENTICATED")):
                    raise Denied(
                        f"The server refuses access to {self} ({cause}). Check the address, and "
                        "set AWS_PROFILE or GOOGLE_APPLICATION_CREDENTIALS for a private bucket."
                    ) from error
                raise InputError(
                    f"Cannot fetch {self} ({cause}). Check the address and the connection, and "
                    "try again."
                ) from error


def brief(error: Exception) -> str:
    """tensorstore's message, without the source lines and settings that follow it."""
    return str(error).partition(" [")[0][:300]


def _tensorstore(folder: Folder) -> tuple[Any, Any]:
    """The library, and the context that all reads share."""
    library = optional("tensorstore", f"Reading {folder}")
    return library, _shared_context(library, json.dumps(RETRIES))


@cache
def _shared_context(library: Any, retries: str) -> Any:
    kinds = ("http", "s3", "gcs")
    return library.Context({f"{kind}_request_retries": json.loads(retries) for kind in kinds})


class ChunkedArray(LazyArray):
    """An array that tensorstore reads, with x last. ``marker`` is its file of metadata."""

    def __init__(
        self, folder: Folder, driver: str, marker: str, scale_index: int | None = None
    ) -> None:
        self.folder, self.marker = folder, marker
        self.settings: dict[str, Any] = {"driver": driver}
        if scale_index is not None:
            self.settings["scale_index"] = scale_index
        store = self._store
        self.shape, self.dtype = tuple(store.shape), store.dtype.numpy_dtype
        self._fill = 0 if store.fill_value is None else store.fill_value
        self._metadata = folder.json(marker)
        if scale_index is not None:
            self.files = ChunkFiles.of_precomputed(self._metadata, scale_index)
        else:
            read_layout = ChunkFiles.of_n5 if driver == "n5" else ChunkFiles.of_zarr
            self.files = read_layout(self._metadata)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_store"}

    @cached_property
    def _store(self) -> Any:
        return self._open()

    def _open(self, **more: Any) -> Any:
        library, context = _tensorstore(self.folder)
        spec = self.settings | {"kvstore": self.folder.kvstore} | more
        with self.folder.fetching():
            store = library.open(spec, read=True, context=context).result().translate_to[0]
        return store if self.settings["driver"].startswith("zarr") else store.T

    def read(self, box: Box) -> np.ndarray:
        with self.folder.fetching():
            values = self._store[box].read().result()
            for number in () if self.files.hashed else range(self.files.count(box)):
                name, part = self.files.chunk(number, box)
                chunk = values[within(part, box)]
                # tensorstore may have overlooked the file of a chunk that came out empty.
                empty = chunk.flat[0] == self._fill and (chunk == self._fill).all()
                if empty and (file := self.find_chunk(name)):
                    store = self._store if file == name else self._unpacked(name, file)
                    chunk[...] = store[part].read().result()
        # By the format's rule a missing chunk is empty, but a missing store is an error.
        if not self.folder.json(self.marker):
            raise InputError(f"{self.folder} has been moved or deleted since it was opened.")
        return values

    def is_stored(self, box: Box) -> bool:
        """Whether the chunks of a box exist. Unlike `find_chunk`, this has to read them."""
        store = self._open(fill_missing_data_reads=False)
        with self.folder.fetching():
            try:
                store[box].read().result()
            except ValueError as error:
                if str(error).startswith("NOT_FOUND"):
                    return False
                raise
        return True

    def find_chunk(self, name: str) -> str | None:
        """The file that holds a chunk, if there is one."""
        suffixes = list(PACKINGS) if "scale_index" in self.settings else []
        if not isinstance(self.folder.place, Path):  # Each guess costs a request.
            suffixes = suffixes[:1]
        return next(filter(self.folder.holds, (name + end for end in ("", *suffixes))), None)

    def _unpacked(self, name: str, file: str) -> Any:
        """A store in memory that has just this chunk, so that tensorstore decodes any encoding."""
        library, unpack = _tensorstore(self.folder)[0], PACKINGS[file.removeprefix(name)]
        memory = library.KvStore.open({"driver": "memory"}).result()
        memory[self.marker] = json.dumps(self._metadata)
        with reading(self.folder / file):
            memory[name] = bytes(unpack(self.folder.content(file) or b""))
        return library.open(self.settings, kvstore=memory, read=True).result().translate_to[0].T
