"""The project file: checksummed records in SQLite, written in transactions by one session."""

import os
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...errors import ActiveEdgeError, ProjectError
from ...io import atomic_path

#: Raise the version for any change that an earlier release would misread. Older ones stay readable.
FORMAT_VERSION = 4

_APPLICATION_ID = int.from_bytes(b"AEdg")
_TABLES = (
    "CREATE TABLE records (kind TEXT NOT NULL, number INTEGER NOT NULL, "
    "checksum INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, number))",
    "CREATE TABLE revision (number INTEGER NOT NULL)",
)

#: A record to write as (kind, number, data). Without data: delete that kind from the number on.
Change = tuple[str, int, bytes | None]


def is_project(path: str | os.PathLike) -> bool:
    """Whether a file says that it is a project, of whatever version."""
    try:
        return _version(Path(path)) is not None
    except OSError:
        return False


def damaged(path: Path, fault: object) -> ProjectError:
    return ProjectError(
        f"The project {path} is damaged ({fault}). It has been left as it is: "
        "open a backup, or import its exported answers into a new project."
    )


@contextmanager
def closing_on_error(resource: Any) -> Iterator[None]:
    """Close ``resource``, unless it is None, if the block raises."""
    try:
        yield
    except BaseException:
        if resource is not None:
            resource.close()
        raise


class Store:
    """An open project file.

    SQLite keeps a rollback journal, not a write-ahead log, so that after each commit the one file
    holds everything and may be moved or copied by itself.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.version, self._lock = _check_header(path), threading.Lock()
        with self._reading():
            self._database = _connect(path)
        with closing_on_error(self):
            tables = self._query("SELECT sql FROM sqlite_master WHERE sql NOT NULL")
            # Nothing but our tables, so no trigger or view in the file can ever run.
            if sorted(sql for (sql,) in tables) != sorted(_TABLES):
                raise damaged(path, "its tables are not those of a project")
            self.revision()

    @classmethod
    def create(cls, path: Path, changes: Iterable[Change], revision: int) -> "Store":
        """Write a file that appears whole or not at all."""
        try:
            with atomic_path(path) as temporary:
                temporary.touch()
                with closing(_connect(temporary)) as database:
                    database.execute("PRAGMA page_size = 16384")  # halves the time to read voxels
                    database.execute("PRAGMA journal_mode = OFF")
                    database.execute("BEGIN")
                    database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                    for table in _TABLES:
                        database.execute(table)
                    database.execute("INSERT INTO revision VALUES (?)", (revision,))
                    _apply(database, changes)
                    database.execute("COMMIT")
                # SQLite would play a journal that an earlier file left here back into this one.
                path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
        except sqlite3.Error as error:
            raise _unsaved(path, error) from error
        except ActiveEdgeError as error:
            raise ProjectError(str(error)) from error
        return cls(path)

    def revision(self) -> int:
        """A number that each write replaces, which shows whether an interrupted one committed."""
        with self._reading():
            self._roll_back()
        revisions = self._query("SELECT number FROM revision")
        if len(revisions) != 1 or not isinstance(revisions[0][0], int):
            raise damaged(self.path, "its revision is unreadable")
        return revisions[0][0]

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """Read in one transaction. A writer waits meanwhile, so the block must be short."""
        self._query("BEGIN")
        try:
            yield
        finally:
            self._roll_back()

    def copy_to_memory(self) -> None:
        """Switch to reading a copy, taken in one transaction, so that a writer need not wait."""
        copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        with closing(self._database), self.unchanging(), self._reading():
            self._query("SELECT number FROM revision")
            self._database.backup(copy)
        self._database = copy

    def verify(self) -> None:
        """Check the structure of the whole file, before anything is written to it."""
        if self._query("PRAGMA quick_check(1)")[0] != ("ok",):
            raise damaged(self.path, "its pages are inconsistent")

    def holds(self, kind: str) -> bool:
        return bool(self._query("SELECT 1 FROM records WHERE kind = ?", kind))

    def read(self, kind: str, number: int = 0) -> bytes:
        """A record whose checksum is right. Several threads may read at once."""
        select = "SELECT checksum, data FROM records WHERE kind = ? AND number = ?"
        for checksum, data in self._query(select, kind, number):
            if isinstance(data, bytes) and checksum == _checksum(kind, number, data):
                return data
        raise damaged(self.path, f"the record '{kind}' {number} is missing or altered")

    def write(self, changes: Iterable[Change], old_revision: int, revision: int) -> None:
        """Make all the changes and wait for the disk, or make none."""
        database = self._database
        try:
            try:
                database.execute("BEGIN IMMEDIATE")
                claim = "UPDATE revision SET number = ? WHERE number = ?"
                if not database.execute(claim, (revision, old_revision)).rowcount:
                    raise ProjectError(f"Another window or program has written to {self.path}.")
                _apply(database, changes)
                if self.version < FORMAT_VERSION:  # what is written may be of the new format
                    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                database.execute("COMMIT")
            finally:
                self._roll_back()
        except sqlite3.Error as error:
            raise _unsaved(self.path, error) from error
        self.version = FORMAT_VERSION

    def _query(self, statement: str, *values: object) -> list[tuple]:
        with self._lock, self._reading():
            return self._database.execute(statement, values).fetchall()

    def _roll_back(self) -> None:
        if self._database.in_transaction:
            self._database.execute("ROLLBACK")

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
                raise ProjectError(
                    f"Cannot read the project {self.path} ({error}). Close other programs that "
                    "use it, or copy it and any '-journal' file beside it to a writable folder."
                ) from error
            raise damaged(self.path, error) from error


class Snapshot:
    """The records of a snapshot, with the reading methods of a project file."""

    def __init__(self, records: Mapping[str, bytes], path: Path) -> None:
        self._records, self.path = records, path

    def holds(self, kind: str) -> bool:
        return f"{kind} 0" in self._records

    def read(self, kind: str, number: int = 0) -> bytes:
        return self._records[f"{kind} {number}"]


Records = Store | Snapshot


def _connect(path: Path) -> sqlite3.Connection:
    if not path.is_file():  # SQLite would create it.
        raise sqlite3.OperationalError("the file is gone")
    database = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
    with closing_on_error(database):
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA cell_size_check = ON")
        # A commit is the deletion of the journal, and only EXTRA syncs the folder after that.
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("PRAGMA fullfsync = ON")  # On macOS, fsync stops at the drive's cache.
    return database


def _apply(database: sqlite3.Connection, changes: Iterable[Change]) -> None:
    for kind, number, data in changes:
        if data is None:
            database.execute("DELETE FROM records WHERE kind = ? AND number >= ?", (kind, number))
        else:
            row = kind, number, _checksum(kind, number, data), data
            database.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", row)


def _checksum(kind: str, number: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(f"{kind} {number}".encode()))


def _version(path: Path) -> int | None:
    """The format version, if the file is a project.

    The header is read through SQLite, because closing the file by other means would drop all of
    this process's locks on it. Opened as immutable, the file is neither locked nor rolled back.
    """
    if not os.access(path, os.R_OK):
        path.open("rb").close()  # This raises an OSError that gives the reason.
    name = "/" * path.absolute().drive.endswith(":") + path.absolute().as_posix()
    address = f"file://{quote(os.fsencode(name))}"
    try:
        with closing(sqlite3.connect(f"{address}?mode=ro&immutable=1", uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # A file cut short still has a header.
            (owner,), (version,) = (
                database.execute(f"PRAGMA {name}").fetchone()
                for name in ("application_id", "user_version")
            )
    except sqlite3.Error:
        return None
    return version if owner == _APPLICATION_ID else None


def _check_header(path: Path) -> int:
    try:
        version = _version(path)
    except FileNotFoundError:
        raise ProjectError(f"There is no project at {path}. Check the name.") from None
    except OSError as error:
        raise ProjectError(f"Cannot read the project {path}: {error.strerror}.") from error
    if not version:
        raise ProjectError(
            f"{path} is not an ActiveEdge project, or its start is damaged. "
            "It has been left as it is."
        )
    if version > FORMAT_VERSION:
        raise ProjectError(
            f"The project {path} has format {version}, from a newer release; this one reads up to "
            f"{FORMAT_VERSION}. It has been left as it is: upgrade napari-activeedge to open it."
        )
    return version


def _unsaved(path: Path, error: sqlite3.Error) -> ProjectError:
    reasons = {
        "SQLITE_FULL": "the disk is full",
        "SQLITE_READONLY_DBMOVED": "it was moved or deleted while open",
        "SQLITE_READONLY": "it or its folder is read-only",
        "SQLITE_CANTOPEN": "its folder is read-only, full or gone",
        "SQLITE_IOERR": "the disk is full, over its quota or failing",
        "SQLITE_BUSY": "another program is using it",
    }
    code = getattr(error, "sqlite_errorname", "")
    reason = next((text for name, text in reasons.items() if code.startswith(name)), error)
    return ProjectError(f"Cannot save the project {path}: {reason}.")
