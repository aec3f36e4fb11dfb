"""Strokes that no superpixels have been made from yet, as text that is quick to save.

A project keeps the text in its window settings. Before there is a project, it lies in the recovery
folder, under a name that the image gives.
"""

import base64
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...io import Volume, atomic_path
from ..editing.records import checked
from .autosave import recovery_folder
from .serialization import FAULTS, pack, unpack


def encode_strokes(strokes: np.ndarray | None) -> str:
    """The strokes as runs of one value; "" if there are none."""
    if strokes is None or not strokes.any():
        return ""
    values = strokes.ravel()
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    runs = {"lengths": np.diff(starts, append=len(values)), "values": values[starts]}
    return base64.b64encode(pack({"shape": strokes.shape}, runs)).decode()


def decode_strokes(text: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """The strokes, unless the text is damaged or is for another shape."""
    with suppress(*FAULTS):
        described, runs = unpack(base64.b64decode(text))
        lengths = checked(runs["lengths"], np.int64, None, below=np.prod(shape) + 1)
        fits = tuple(described["shape"]) == shape and lengths.sum() == np.prod(shape)
        if fits and runs["values"].dtype.kind in "iu":
            return np.repeat(runs["values"], lengths).reshape(shape)
    return None


def draft_path(image: Volume) -> Path:
    """The file for strokes on this image. Its name holds a checksum of part of one slice."""
    middle = image.grid[0] // 2
    sample = image.crop(
        (slice(middle, middle + 1), *(slice(0, min(n, 2048)) for n in image.grid[1:]))
    ).read()
    name = "x".join(map(str, (*image.grid, *image.corner)))
    return recovery_folder() / f"{name}-{zlib.crc32(sample.tobytes()):08x}.strokes"


def save_draft(path: Path, text: str) -> None:
    """Write the draft, or remove it if the text is empty."""
    if not text:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        temporary.write_text(text)
