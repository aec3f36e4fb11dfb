"""Writing that appears whole or not at all."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import ActiveEdgeError

_CURRENT_FOLDER, _EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a free path beside ``path``, whose file or folder replaces ``path`` on success.

    The new file takes the old one's permissions, and is synced to the disk when the block ends. On
    any failure ``path`` stays as it was, and an `OSError` becomes an `ActiveEdgeError`.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = _beside(target)
    try:
        _refuse_read_only(target)
        yield temporary
        _sync_contents(temporary)
        _take_permissions(target, temporary)
        if temporary.is_dir() and target.is_dir():
            _swap_folders(temporary, target)
        else:
            os.replace(temporary, target)
        sync_folder(target.parent)
    except OSError as error:
        raise write_error(target, error) from error
    finally:
        if os.path.isdir(temporary):
            shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()


def _beside(target: Path) -> Path:
    # The name ends as the target's does, because writers choose their format by it.
    return target.with_name(f".partial-{secrets.token_hex(4)}-{target.name[-50:]}")


def _refuse_read_only(target: Path) -> None:
    """A rename would replace even a file that its owner has protected."""
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def _take_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # There is no old one, or the file system has no permissions.
        status = old.stat()
        shutil.copymode(old, new)
        if hasattr(os, "chown"):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)


def _sync_contents(path: Path) -> None:
    if path.is_symlink():
        return
    if path.is_dir():
        for child in path.iterdir():
            _sync_contents(child)
        sync_folder(path)
    elif os.access(path, os.W_OK):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Sync a folder's entries to the disk, where the system lets a folder be synced."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin":  # On macOS, fsync stops at the drive's cache.
                import fcntl

                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


def _swap_folders(new: Path, target: Path) -> None:
    """Swap the names of two folders, in one step if the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    first, second = os.fsencode(new), os.fsencode(target)
    if rename and rename(_CURRENT_FOLDER, first, _CURRENT_FOLDER, second, _EXCHANGE) == 0:
        return
    old = new.with_name(new.name.replace(".partial", ".replaced", 1))
    os.replace(target, old)
    try:
        os.replace(new, target)
    except BaseException:
        os.replace(old, target)
        raise
    os.replace(old, new)


def check_writable(path: Path) -> None:
    """Fail now if ``path`` is protected, or no file can be made in its folder."""
    probe = _beside(path)  # On Windows, tempfile would retry for hours if access is denied.
    try:
        _refuse_read_only(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: Path, error: OSError) -> ActiveEdgeError:
    """The message for a failure to write ``path``."""
    if error.errno == errno.ENOSPC or "No space left" in str(error):
        reason = "the disk is full"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        reason = "it or its folder is read-only, or another program has it open"
    elif not os.path.isdir(path.parent):
        reason = f"the folder {path.parent} does not exist"
    else:
        reason = (error.strerror or str(error)).rstrip(".")
    return ActiveEdgeError(f"Cannot write {path}: {reason}. Choose another place.")
