"""Arrays that are read box by box, and what a file's header says about them."""

import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ActiveEdgeError, InputError

Box = tuple[slice, ...]
#: CREMI and Paintera mark "outside", "invalid" and "transparent" with the three highest ids.
FIRST_RESERVED = 2**64 - 3

# The messages with which libraries report an unsupported feature, as opposed to a damaged file.
_UNSUPPORTED = re.compile(
    r"not (yet )?(supported|implemented)|unsupported|(un|not a )known (codec|compress)|"
    r"codec not available|requires the|is not registered|no zarr data type",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stored:
    """An array as its file holds it."""

    array: Any
    axes: str | None = None  #: A letter of "tzyxc" for each axis, if the file names them.
    usual_axes: str | None = None  #: The format's customary axes, if the file names none.
    spacing: dict[str, float] = field(default_factory=dict)  #: The voxel size, by spatial axis.
    unit: str | None = None
    dataset: str | None = None
    offset: dict[str, float] = field(default_factory=dict)  #: The origin, in voxels.
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  #: The files that are read besides the named one.
    scale_factors: tuple[float, ...] = (1, 1, 1)  #: BigDataViewer's downsampling along x, y, z.
    rows: int | None = None  #: The rows above a microscope's data bar.
    is_labels: bool = False  #: Whether the file says that it holds labels.
    reserves_ids: bool = False  #: Whether the highest 64-bit ids mean "no label", as in CREMI.
    lossy: bool = False  #: Whether JPEG's compression has changed the values.


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one message that names the file."""
    try:
        yield
    except (ActiveEdgeError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path} does not exist.") from error
    except PermissionError as error:
        raise InputError(f"You have no permission to read {path}.") from error
    except Exception as error:
        if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(repr(error)):
            raise InputError(
                f"{path} uses a compression or a feature that cannot be read here ({error}). "
                "Save it again with gzip or no compression, in the program that wrote it."
            ) from error
        raise InputError(
            f"Cannot read {path}: it is damaged, cut short, in use, or not what its name says "
            f"({error or type(error).__name__})."
        ) from error


class LazyArray(ABC):
    """A read-only array that takes integers and slices. It pickles, and keeps no file open."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def read(self, box: Box) -> np.ndarray:
        """The values in ``box``: for each axis a slice with a start, a stop and no step."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((i for i, part in enumerate(parts) if part is ...), len(parts))
        given = parts[:gap] + parts[gap + 1 :]
        parts[gap : gap + 1] = [slice(None)] * (self.ndim - len(given))
        box: list[slice] = []
        pick: list[slice | int] = []
        for part, length in zip(parts, self.shape, strict=True):
            if isinstance(part, slice):
                span = range(length)[part]
                low, high = sorted((span[0], span[-1])) if span else (0, -1)
                box.append(slice(low, high + 1))
                pick.append(slice(None, None, span.step))
            else:
                index = range(length)[operator.index(part)]
                box.append(slice(index, index + 1))
                pick.append(0)
        shape = box_shape(tuple(box))
        values = self.read(tuple(box)) if all(shape) else np.empty(shape, self.dtype)
        return values[tuple(pick)]


def box_shape(box: Box) -> tuple[int, ...]:
    """The lengths of a box whose slices have a start and a stop."""
    return tuple(part.stop - part.start for part in box)


def intersect(a: Box, b: Box) -> Box:
    """The voxels that two boxes share. An axis has length 0 if there are none."""
    ends = ((max(s.start, t.start), min(s.stop, t.stop)) for s, t in zip(a, b, strict=True))
    return tuple(slice(start, max(start, stop)) for start, stop in ends)


def within(box: Box, outer: Box) -> Box:
    """``box`` as an index into an array that holds ``outer``."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(s.start - around.start, s.stop - around.start) for s, around in pairs)


class RawArray(LazyArray):
    """Uncompressed values that are contiguous in a file."""

    def __init__(
        self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any, fortran: bool = False
    ) -> None:
        self.path, self.offset, self.fortran = path, offset, fortran
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        if offset + self.size * self.dtype.itemsize > path.stat().st_size:
            raise InputError(f"{path} is cut short: it holds less than its header promises.")

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path):
            order: Any = "F" if self.fortran else "C"
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, order)
            return np.array(mapped[box], order="C")


class ArrayView(LazyArray):
    """A box of another array with its axes put in order.

    ``order`` lists the axes of ``base`` to show; ``box`` has length one on all others, except on
    ``colour``, an axis of red, green and blue that must be equal and are shown as one.
    """

    def __init__(self, base: Any, box: Box, order: list[int], colour: int | None = None) -> None:
        self.base, self.box, self.order, self.colour = base, box, order, colour
        self.shape = tuple(box_shape(box)[axis] for axis in order)
        self.dtype = np.dtype(base.dtype).newbyteorder("=")

    def read(self, box: Box) -> np.ndarray:
        outer = list(self.box)
        for axis, part in zip(self.order, box, strict=True):
            outer[axis] = slice(outer[axis].start + part.start, outer[axis].start + part.stop)
        values = np.asarray(self.base[tuple(outer)])
        if self.colour is not None:
            grey = values.take([0], self.colour)
            if (values != grey).any():
                raise InputError(
                    "This picture is grey in some places and coloured in others. Choose one "
                    "channel by adding [c=0] to its name."
                )
            values = grey
        hidden = [axis for axis in range(values.ndim) if axis not in self.order]
        values = values.transpose(self.order + hidden).reshape(box_shape(box))
        return values.astype(self.dtype, copy=False)


class ComputedArray(LazyArray):
    """An array whose boxes are computed by a function. It pickles if the function does."""

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, make: Callable[[Box], np.ndarray]
    ) -> None:
        self.shape, self.dtype, self._make = tuple(shape), np.dtype(dtype), make

    def read(self, box: Box) -> np.ndarray:
        return self._make(box)
