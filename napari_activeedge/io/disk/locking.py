"""Keeping other processes off a file or a folder."""

from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout


class Busy(Exception):
    """Another process holds the lock."""


class SystemLock:
    """A lock that the system releases when its process dies; `Busy` if another process has it.

    In a read-only folder, or on a file system without locks, ``held`` is False and the caller needs
    a guard of its own. A marker file would work there, but would remain after a crash.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        self._lock = FileLock(file, thread_local=False, fallback_to_soft=False)
        try:
            if file.parent.is_dir():  # or else filelock would make the folder
                self._lock.acquire(timeout=0)
        except Timeout:
            raise Busy from None
        except (OSError, NotImplementedError):
            pass

    @property
    def held(self) -> bool:
        return self._lock.is_locked

    def close(self) -> None:
        if self.held:
            self._lock.release()
            with suppress(OSError):
                self._file.unlink()
