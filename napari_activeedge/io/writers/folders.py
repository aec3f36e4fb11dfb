"""Replacing a result that is a folder, while keeping whatever others have put into it."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...messages import Message, Option
from ..disk.atomic import atomic_path
from ..formats import is_store
from ..formats.folder import Folder
from ..formats.ngff import multiscale, zarr_attributes
from ..formats.precomputed import MARK
from ..spec import Spec


def _our_entries(path: Path) -> set[str] | None:
    """The names in an earlier result that we wrote; None if the folder is not one."""
    try:
        if not any(path.iterdir()):
            return set()
        image = multiscale(zarr_attributes(Folder(path))) or {}
        if image.get("metadata", {}).get("method") == MARK:
            return {".zattrs", ".zgroup", "zarr.json", *(s["path"] for s in image["datasets"])}
        info = Folder(path).json("info")
        if MARK not in info:
            return None
        return {"info", *(scale["key"] for scale in info["scales"]), *info[MARK].get("folders", ())}
    except (OSError, ValueError, KeyError, AttributeError):
        return None


def check_replaceable(path: Path, overwrite: bool = False) -> None:
    """Fail unless ``path`` is free, an earlier result or, with ``overwrite``, any other volume."""
    if os.path.exists(path) and _our_entries(path) is None:
        if not is_store(path):
            raise InputError(f"{path} exists and is not an earlier result. Choose another name.")
        if not overwrite:
            raise not_ours(path)


def not_ours(name: object) -> InputError:
    """The error for an output that would replace what another program has written."""
    text = f"{name} exists and is not an earlier result. Choose another name, or replace it with "
    return InputError(Message(text, Option("overwrite", True), "."))


@contextmanager
def replacing_folder(where: Spec) -> Iterator[Path]:
    """Like `atomic_path`, but the files and attributes that were added to a result stay."""
    path = where.path
    with atomic_path(path) as temporary:
        yield temporary
        check_replaceable(path, where.overwrite)
        if not path.exists() or (ours := _our_entries(path)) is None:
            return
        # A consolidated copy of the metadata would describe the earlier result.
        ours.add(".zmetadata")
        for entry in path.iterdir():
            if entry.name not in ours:
                _carry(entry, temporary / entry.name)
        for name in (".zattrs", "zarr.json", "info"):
            if (old := Folder(path).json(name)) and (new := Folder(temporary).json(name)):
                (temporary / name).write_text(json.dumps(_merged(old, new), indent=2))


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    stale = ("image-label", "consolidated_metadata", *old.get(MARK, {}).get("folders", ()))
    inner = {key: _merged(old[key], new[key]) for key in {"attributes", "ome"} & {*old} & {*new}}
    return {key: value for key, value in old.items() if key not in stale} | new | inner


def _carry(entry: Path, copy: Path) -> None:
    if os.path.lexists(copy):
        raise InputError(f"{entry} was added to an earlier result, and is in the way. Rename it.")
    if entry.is_symlink():
        copy.symlink_to(os.readlink(entry))
    elif entry.is_dir():
        shutil.copytree(entry, copy, symlinks=True, copy_function=_link_or_copy)
    else:
        _link_or_copy(entry, copy)


def _link_or_copy(file: str | Path, copy: str | Path) -> None:
    try:
        os.link(file, copy)
    except OSError:
        shutil.copy2(file, copy)
