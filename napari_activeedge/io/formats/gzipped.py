"""Files inside gzip, which cannot be read in parts until they are unpacked."""

import atexit
import gzip
import shutil
import tempfile
import threading
from functools import cache
from pathlib import Path

from ...errors import InputError

_lock = threading.Lock()


def unpacked(path: Path) -> Path:
    """``path`` itself, or for ``.gz`` a temporary unpacked copy that is deleted at exit."""
    if path.suffix.lower() != ".gz":
        return path
    status = path.stat()
    with _lock:
        return _unpack(path, status.st_mtime_ns, status.st_size)


@cache
def _unpack(path: Path, modified: int, size: int) -> Path:
    folder = tempfile.mkdtemp(prefix="activeedge-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = Path(folder, path.stem)
    try:
        with gzip.open(path) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 20)
    except (OSError, EOFError) as error:
        copy.unlink(missing_ok=True)
        raise InputError(f"Cannot unpack {path} into {folder}: {error}.") from error
    return copy
