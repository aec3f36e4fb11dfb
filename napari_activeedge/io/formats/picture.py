"""One PNG or JPEG file."""

from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ImageFile, JpegImagePlugin, PngImagePlugin

from ...errors import InputError
from ..lazy import Box, LazyArray, Stored, reading


class Picture(LazyArray):
    """A picture. With a palette, labels are its indices and anything else is its colours."""

    def __init__(self, path: Path, role: str) -> None:
        self.path = path
        with _open(path) as picture:
            if getattr(picture, "n_frames", 1) > 1:
                raise InputError(f"{path} is an animation. Save it as a TIFF stack.")
            coloured = picture.mode == "CMYK" or (picture.mode == "P" and role != "labels")
            self.convert = "RGB" if coloured else "L" if picture.mode == "1" else None
            deep = picture.format == "PNG" and ";16" in str(picture.tile[0][3])
            bands = 3 if coloured else len(picture.getbands())
            if deep and str(picture.tile[0][3]).startswith("LA"):
                bands = 2
            self.shape = (picture.height, picture.width) + ((bands,) if bands > 1 else ())
            self.dtype = np.dtype(np.uint16 if deep else np.uint8)

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path):
            if self.dtype == np.uint16:  # Pillow would cut 16-bit colour to 8 bits.
                values = imagecodecs.png_decode(self.path.read_bytes())
            else:
                with _open(self.path) as picture:
                    values = np.asarray(picture.convert(self.convert) if self.convert else picture)
            return values.reshape(self.shape)[box]


def _open(path: Path) -> ImageFile.ImageFile:
    # Image.open refuses pictures as large as a stitched section; we check memory ourselves.
    with path.open("rb") as file:
        is_png = file.read(4) == b"\x89PNG"
    return (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path)


def open_picture(path: Path, role: str) -> Stored:
    """The picture at ``path``."""
    picture = Picture(path, role)
    return Stored(picture, "yxc"[: picture.ndim])
