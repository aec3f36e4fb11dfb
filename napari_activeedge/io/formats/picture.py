"""One PNG or JPEG file."""

import copy
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ImageFile, JpegImagePlugin, PngImagePlugin

from ...errors import InputError
from ..lazy import Box, LazyArray, Stored, reading

_PNG = b"\x89PNG"
_GREY_PNG = _PNG + b"\x08\x00"  # the signature, then the header's bit depth and colour type


class PictureArray(LazyArray):
    """A picture. With a palette, labels are its indices and anything else is its colours."""

    def __init__(self, path: Path, role: str) -> None:
        self.path, self.header = path, _header(path)
        with self._open() as picture:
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

    def twin(self, path: Path) -> "PictureArray | None":
        """The picture at ``path`` if it is a PNG with the same header. This avoids parsing it."""
        with reading(path):
            if not self.header.startswith(_PNG) or _header(path) != self.header:
                return None
        twin = copy.copy(self)
        twin.path = path
        return twin

    def read(self, box: Box) -> np.ndarray:
        with reading(self.path):
            # Pillow would cut 16-bit colour to 8 bits, and is slower on 8-bit grey.
            if self.dtype == np.uint16 or self.header[:4] + self.header[24:26] == _GREY_PNG:
                values = imagecodecs.png_decode(self.path.read_bytes())
                values = values[..., 0] if values.ndim > self.ndim else values  # a transparent grey
            else:
                with self._open() as picture:
                    values = np.asarray(picture.convert(self.convert) if self.convert else picture)
            return values.reshape(self.shape)[box]

    def _open(self) -> ImageFile.ImageFile:
        # Image.open refuses pictures as large as a stitched section; we check memory ourselves.
        if self.header.startswith(_PNG):
            return PngImagePlugin.PngImageFile(self.path)
        return JpegImagePlugin.JpegImageFile(self.path)


def _header(path: Path) -> bytes:
    with path.open("rb", buffering=0) as file:
        return file.read(29)  # a PNG's signature, size, depth and kind of colour.


def open_picture(path: Path, role: str) -> Stored:
    """The picture at ``path``."""
    picture = PictureArray(path, role)
    return Stored(picture, "yxc"[: picture.ndim], lossy=not picture.header.startswith(_PNG))
