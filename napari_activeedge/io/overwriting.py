"""Telling whether an output would change an input.

Files are compared by identity, not by name, so links and disks that ignore case are covered.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ..errors import InputError
from .disk.atomic import check_writable
from .formats import is_store, open_stored
from .formats.slices import entries_of
from .lazy import reading
from .spec import HDF5_SUFFIXES, SLICE_SUFFIXES, VOLUME_SUFFIXES, Spec, parse_spec, suffix_of

Identity = tuple[int, int] | str


def _identity(path: Path) -> Identity:
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # Some network drives have no inode numbers.
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _lineage(path: Path) -> list[Identity]:
    """A path and the folders that hold it, nearest first."""
    real = Path(os.path.realpath(path))
    return [_identity(part) for part in (real, *real.parents)]


class Sources:
    """The files that some inputs read. An input may be a name, a volume, an array or None."""

    def __init__(self, inputs: Iterable[Any] = ()) -> None:
        # Each maps what is read to the name of an input that reads it.
        self._whole: dict[Identity, str] = {}
        self._stores: dict[Identity, str] = {}
        self._series: dict[Identity, str] = {}
        self._patterns: dict[Path, str] = {}
        self._datasets: dict[Identity, dict[str | None, str]] = {}
        names = (
            name
            for given in inputs
            for name in (getattr(given, "source", given), getattr(given, "file", None))
            if isinstance(name, str | os.PathLike | Spec)
        )
        specs = {}
        for name in names:
            with suppress(InputError):  # Another plugin's layer may have a source that is no file.
                if (spec := parse_spec(name)).url is None:
                    specs[spec.path, spec.dataset] = spec
        for spec in specs.values():
            self._add(spec)

    def _add(self, spec: Spec) -> None:
        path, dataset, name = spec.path, spec.dataset, str(spec)
        read: list[Path] = []
        with suppress(InputError):  # A file that cannot be opened is still protected.
            stored = open_stored(path, dataset, "image")
            dataset, read = stored.dataset, list(stored.files)
        if os.path.isfile(path):
            self._datasets.setdefault(_identity(path), {})[dataset] = name
            self._whole |= dict.fromkeys(_lineage(path)[1:], name)
        elif is_store(path):
            read += [path, path / (dataset or "")]
            self._stores[_identity(read[-1])] = name
        else:
            with suppress(OSError):
                read += [path, *(p for p in entries_of(path) if suffix_of(p) in SLICE_SUFFIXES)]
            if os.path.isdir(path):
                self._series[_identity(path)] = name
            else:
                self._patterns[path] = name
        folders = {Path(os.path.realpath(file)).parent for file in read}
        self._whole |= dict.fromkeys(map(_identity, read), name)
        self._whole |= {key: name for folder in folders for key in _lineage(folder)}

    def protect(self, output: Spec, *, label_image: bool = False) -> None:
        """Raise `InputError` if writing ``output`` would change what an input reads.

        A ``label_image`` lies in the ``labels`` folder of an image, which it does not change.
        """
        path = output.path
        own, *above = _lineage(path)
        harmed = [self._whole.get(own)]
        harmed += [self._stores.get(key) for key in (above[:1] if label_image else above)]
        if suffix_of(path) in SLICE_SUFFIXES:
            harmed += [self._series.get(key) for key in (above[0], _identity(path.parent))]
        harmed += [name for glob, name in self._patterns.items() if _would_match(path, glob)]
        for dataset, name in self._datasets.get(own, {}).items():
            harmed.append(None if _apart(path, output.dataset, dataset) else name)
        if source := next(filter(None, harmed), None):
            raise InputError(
                f"Writing {output} would change the input {source}. Choose another name."
            )


def _would_match(path: Path, pattern: Path) -> bool:
    root = next(parent for parent in pattern.parents if os.path.isdir(parent))
    wanted = pattern.relative_to(root).parts
    for form in (path, Path(os.path.realpath(path))):
        if len(form.parts) > len(wanted) and (
            _identity(form.parents[len(wanted) - 1]) == _identity(root)
        ):
            pairs = zip(form.parts[-len(wanted) :], wanted, strict=True)
            if all(fnmatchcase(part.lower(), glob.lower()) for part, glob in pairs):
                return True
    return False


def _apart(path: Path, written: str | None, read: str | None) -> bool:
    """Whether two names in one HDF5 file lead to different datasets, whatever links they pass."""
    if written is None or read is None or suffix_of(path) not in HDF5_SUFFIXES:
        return False
    import h5py

    with reading(path), h5py.File(path, "r") as file:
        source = file.get(read)
        if source is None:
            return written != read
        table = read.endswith("stack") and written.endswith("transforms")
        return file.get(written) != source and not table


def check_file(name: str | os.PathLike[str], inputs: Iterable[Any] = ()) -> Path:
    """Fail now if a table or a model could not be written, or would overwrite an input."""
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    Sources(inputs).protect(Spec(path))
    if os.path.isfile(path) and suffix_of(path) in VOLUME_SUFFIXES:
        raise InputError(f"Writing {path} would replace an image. Choose another name.")
    check_writable(path)
    return path
