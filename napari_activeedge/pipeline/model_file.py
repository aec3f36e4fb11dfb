"""The model file: a zip archive of one JSON header and plain NumPy arrays."""

import io
import json
import math
import zlib
from collections.abc import Mapping
from os import PathLike
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np

from ..errors import InputError
from ..io import atomic_path

FORMAT = "napari-activeedge model"
VERSION = 4

_HEADER = "model.json"
_MOST_BYTES = 2**30  # unpacked; a real model is a few megabytes
_MOST_MEMBERS = 128
_MOST_HEADER_BYTES = 2**20  # a real one is a few kilobytes
#: zipfile and NumPy report a damaged file through all of these.
_BAD_BYTES = BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError, OverflowError

Groups = dict[str, dict[str, np.ndarray]]


def write_archive(path: str | PathLike[str], header: Mapping[str, Any], groups: Groups) -> None:
    """Write the header, and each array as ``group/name.npy``. Equal models give equal bytes."""
    header = {"format": FORMAT, "version": VERSION, **header}
    with atomic_path(path) as temporary, ZipFile(temporary, "w") as archive:
        archive.writestr(ZipInfo(_HEADER), json.dumps(header, indent=1), ZIP_DEFLATED)
        for group, arrays in groups.items():
            for name, array in arrays.items():
                buffer = io.BytesIO()
                np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
                archive.writestr(ZipInfo(f"{group}/{name}.npy"), buffer.getvalue(), ZIP_DEFLATED)


def read_archive(path: str | PathLike[str]) -> tuple[dict[str, Any], Groups]:
    """The header and the arrays of a file that may be damaged, foreign or from a later release."""
    try:
        file = open(path, "rb")  # noqa: SIM115 - failing to open is not damage
    except OSError as error:
        raise InputError(f"The model {path} cannot be opened: {error.strerror}.") from error
    try:
        with file, ZipFile(file) as archive:
            return _read_members(archive, path)
    except InputError:
        raise
    except _BAD_BYTES as error:
        raise damaged(path, error) from error


def damaged(path: str | PathLike[str], fault: object) -> InputError:
    """The error for a file that cannot be a model."""
    if isinstance(fault, KeyError):
        fault = f"{fault} is missing"
    reason = str(fault).split(". ")[0].rstrip(".")
    return InputError(
        f"{path} is damaged or is not a model ({reason}). Use another copy, or train it again."
    )


def _read_members(archive: ZipFile, path: str | PathLike[str]) -> tuple[dict[str, Any], Groups]:
    members = archive.infolist()
    if _HEADER not in archive.namelist():
        raise damaged(path, f"it has no {_HEADER}")
    if len(members) > _MOST_MEMBERS or sum(member.file_size for member in members) > _MOST_BYTES:
        raise damaged(path, "it is far too large")
    if archive.getinfo(_HEADER).file_size > _MOST_HEADER_BYTES:
        raise damaged(path, "its header is far too large")

    def content(member: ZipInfo) -> bytes:
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise damaged(path, "its compression is unknown")
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)

    header = json.loads(content(archive.getinfo(_HEADER)))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise damaged(path, "its header is of another format")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no version")
    if version > VERSION:
        raise InputError(
            f"{path} was saved by a newer release (model format {version}; this one reads up to "
            f"{VERSION}). Upgrade napari-activeedge."
        )
    groups: Groups = {}
    for member in members:
        group, _, name = member.filename.partition("/")
        if name.endswith(".npy"):
            groups.setdefault(group, {})[name.removesuffix(".npy")] = _array(content(member))
    return header, groups


def _array(content: bytes) -> np.ndarray:
    """An array of plain numbers whose header claims exactly the bytes that follow it."""
    stream = io.BytesIO(content)
    try:
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    except Exception as error:  # NumPy's parser lets the tokenizer's errors through
        raise ValueError("an array has no readable header") from error
    if fortran or dtype.kind not in "iuf":
        raise ValueError("an array holds something other than plain numbers")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array is not as long as its header says")
    array = np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape)
    return array.astype(dtype.newbyteorder("="))
