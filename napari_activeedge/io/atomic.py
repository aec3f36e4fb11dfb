"""Writing that appears whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import ActiveEdgeError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a free path beside ``path``, whose file or folder replaces ``path`` on success.

    On any failure ``path`` stays as it was, and an `OSError` becomes an `ActiveEdgeError`.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    # The name ends as the target's does, because writers choose their format by it.
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name[-50:]}")
    try:
        yield temporary
        if temporary.is_dir() and target.is_dir():
            _swap_folders(temporary, target)
        else:
            if temporary.is_file():
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            os.replace(temporary, target)
    except OSError as error:
        raise write_error(target, error) from error
    finally:
        if os.path.isdir(temporary):
            shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()


def _swap_folders(new: Path, target: Path) -> None:
    old = new.with_name(new.name.replace(".partial", ".replaced", 1))
    os.replace(target, old)
    try:
        os.replace(new, target)
    except OSError:
        os.replace(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def check_writable(path: Path) -> None:
    """Fail now if no file can be made in the folder of ``path``."""
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: Path, error: OSError) -> ActiveEdgeError:
    """The message for a failure to write ``path``."""
    if error.errno == errno.ENOSPC:
        reason = "the disk is full"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        reason = "it or its folder is read-only, or another program has it open"
    elif not os.path.isdir(path.parent):
        reason = f"the folder {path.parent} does not exist"
    else:
        reason = (error.strerror or str(error)).rstrip(".")
    return ActiveEdgeError(f"Cannot write {path}: {reason}. Choose another place.")
