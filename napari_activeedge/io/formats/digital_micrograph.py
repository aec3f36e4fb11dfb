"""Gatan's DM3 and DM4: a tree of tags, one of which holds the values as they lie in memory.

The libraries that read both versions are under the GPL, or load the values with the header.
"""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from ..lazy import RawArray, Stored
from ..memory import shape_text
from ..spec import choose
from ..units import in_one_unit, unit_symbol
from .gzipped import unpacked

_GROUP, _STRUCT, _TEXT, _ARRAY = 20, 15, 18, 20
_TAG_TYPES = dict(enumerate(["i2", "i4", "u2", "u4", "f4", "f8", "u1", "i1", "u1", "i8", "u8"], 2))
_IMAGE_TYPES = {1: "i2", 2: "f4", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4", 12: "f8", 14: "u1"}
_THUMBNAIL = 23  # The type of a colour picture


class _Extent(NamedTuple):
    """The place in the file of an array that has not been read."""

    start: int
    length: int


class _Tags:
    """A reader of the tree of tags. The tree is big-endian; the header gives the values' order."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.version = file, int.from_bytes(file.read(4))
        if self.version not in (3, 4):
            raise ValueError("it does not start as DM3 or DM4 does")
        self.count()
        self.order = "<" if self._unpack(">I") else ">"

    def _unpack(self, form: str) -> int:
        return struct.unpack(form, self.file.read(struct.calcsize(form)))[0]

    def count(self) -> int:
        return self._unpack(">I" if self.version == 3 else ">Q")

    def group(self) -> dict[str | int, Any]:
        """The tags by name, or by number where they have none."""
        self.file.read(2)  # Two flags: whether the group is sorted, and whether it is open
        tags: dict[str | int, Any] = {}
        for number in range(self.count()):
            kind = self._unpack("B")
            name = self.file.read(self._unpack(">H")).decode("latin-1")
            if self.version == 4:
                self.count()
            tags[name or number] = self.group() if kind == _GROUP else self._value()
        return tags

    def _value(self) -> Any:
        if self.file.read(4) != b"%%%%":
            raise ValueError("a tag is out of place")
        kind, *info = (self.count() for _ in range(self.count()))
        if kind in _TAG_TYPES:
            dtype = np.dtype(self.order + _TAG_TYPES[kind])
            return np.frombuffer(self.file.read(dtype.itemsize), dtype)[0].item()
        if kind == _TEXT:
            length = info[0]
        elif kind == _STRUCT:
            length = _size(info[3::2])
        else:
            length = info[-1] * _size(info[4:-1:2] if info[0] == _STRUCT else info[:1])
        return _Extent(self.file.seek(length, os.SEEK_CUR) - length, length)

    def text(self, run: _Extent | None) -> str:
        if run is None:
            return ""
        self.file.seek(run.start)
        return self.file.read(run.length).decode("utf-16-le" if self.order == "<" else "utf-16-be")


def _size(types: list[int]) -> int:
    return sum(np.dtype(_TAG_TYPES[code]).itemsize for code in types)


def open_dm(path: Path, name: str | None) -> Stored:
    """The only image of a file besides its thumbnail, or the one with the number ``name``."""
    with unpacked(path).open("rb") as file:
        tags = _Tags(file)
        listed = [entry["ImageData"] for entry in tags.group()["ImageList"].values()]
        images = [image for image in listed if image["DataType"] != _THUMBNAIL] or listed[-1:]
        shapes = [tuple(image["Dimensions"].values())[::-1] for image in images]
        about = {str(number): shape_text(shape) for number, shape in enumerate(shapes)}
        number = int(choose(path, about, name, "image"))
        image, shape = images[number], shapes[number]
        scales = zip("xyz", image["Calibrations"]["Dimension"].values(), strict=False)
        sizes = {axis: (scale["Scale"], tags.text(scale.get("Units"))) for axis, scale in scales}
    if image["DataType"] not in _IMAGE_TYPES:
        raise InputError(
            f"{path} holds complex or colour values (DigitalMicrograph's type "
            f"{image['DataType']}). Change it to an integer or real type there, or export a TIFF."
        )
    dtype = tags.order + _IMAGE_TYPES[image["DataType"]]
    array = RawArray(unpacked(path), image["Data"].start, shape, dtype)
    spacing, unit = in_one_unit({a: size for a, size in sizes.items() if unit_symbol(size[1])})
    return Stored(array, {2: "yx", 3: "zyx"}.get(len(shape)), None, spacing, unit, name)
