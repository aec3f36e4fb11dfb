"""A folder or a pattern of PNG, JPEG, TIFF or DigitalMicrograph files, one slice each."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._work import map_threads, spans
from ...errors import InputError
from ..lazy import Box, LazyArray, Stored, box_shape
from ..memory import shape_text
from ..slice_order import natural_key, order_slices
from ..spec import DM_SUFFIXES, SLICE_SUFFIXES, VOLUME_SUFFIXES, suffix_of
from . import open_stored
from .foreign import refusal
from .picture import PictureArray

_CHECKED_AT_ONCE = 32  # headers, on opening. The others are checked when their slices are read.


class Slices(LazyArray):
    """Files stacked along a new first axis. A slice that has no file is 0."""

    def __init__(self, paths: Sequence[Path | None], role: str, first: Stored) -> None:
        self.paths, self.role, self.first = paths, role, first.array
        self.shape, self.dtype = (len(paths), *first.array.shape), first.array.dtype

    def open(self, path: Path) -> LazyArray:
        """Open a slice, and check that its shape and type match the first slice's."""
        if isinstance(self.first, PictureArray) and (twin := self.first.twin(path)):
            return twin
        array = open_stored(path, None, self.role).array
        if (array.shape, array.dtype.name) != (self.shape[1:], self.dtype.name):
            raise InputError(
                f"The slices differ: {path} is {shape_text(array.shape)} "
                f"{array.dtype.name}, but the first is {shape_text(self.shape[1:])} "
                f"{self.dtype.name}. Remove it, or name the slices by a pattern such as 'z*.png'."
            )
        return array

    def read(self, box: Box) -> np.ndarray:
        values = np.empty(box_shape(box), self.dtype)

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                path = self.paths[box[0].start + i]
                values[i] = self.open(path).read(box[1:]) if path else 0

        map_threads(fill, spans(len(values), 16))
        return values


def open_slices(path: Path, role: str, verbatim: bool = False) -> Stored:
    """The slices in the folder ``path``, or those that match it as a pattern.

    If ``verbatim``, they are in natural order, whatever their numbers mean.
    """
    entries = entries_of(path)
    paths = [p for p in entries if suffix_of(p) in SLICE_SUFFIXES]
    exported = [p for p in paths if suffix_of(p) not in DM_SUFFIXES]
    paths = exported or paths
    if not paths:
        others = [p.name for p in entries if suffix_of(p) in VOLUME_SUFFIXES or p.is_dir()]
        if not path.exists() and not entries:
            raise InputError(f"{path} does not exist, and no file matches it as a pattern.")
        advice = f" Name one of these instead: {', '.join(others[:10])}." if others else ""
        raise refusal(entries) or InputError(
            f"{path} holds no PNG, TIFF or JPEG slices, and none in DM3 or DM4.{advice}"
        )
    first = open_stored(paths[0], None, role)
    shape = first.array.shape
    axes = first.axes or first.usual_axes or ("yx" if len(shape) == 2 else "?" * len(shape))
    if "?" in axes and sorted(shape)[:-2] == [1] * (len(shape) - 2):
        axes = ""  # Only axes of length one are in doubt.
    if any(n > 1 and axis not in "yxc" for axis, n in zip(axes, shape, strict=False)):
        raise InputError(
            f"{path} holds stacks rather than slices. Name one of them: "
            f"{', '.join(p.name for p in paths[:10])}."
        )
    ordered, notes = (paths, ()) if verbatim else order_slices(path, paths)
    slices = Slices(ordered, role, first)
    for file in paths[: 0 : -max(1, len(paths) // _CHECKED_AT_ONCE)]:
        slices.open(file)
    stated = "z" + axes if axes and "z" not in axes else None
    return replace(first, array=slices, axes=stated, usual_axes=None, notes=notes)


def entries_of(pattern: Path) -> list[Path]:
    """The entries of a folder or the matches of a pattern, in natural order (2 before 10)."""
    if pattern.is_dir():
        found = list(pattern.iterdir())
    else:  # Brackets in the name of a folder that exists are no pattern.
        root = next(parent for parent in pattern.parents if parent.is_dir())
        found = [root / name for name in glob.glob(str(pattern.relative_to(root)), root_dir=root)]
    shown = (path for path in found if not path.name.startswith("."))  # macOS adds ._* files.
    return sorted(shown, key=lambda path: natural_key(str(path)))
