"""MRC and NPY: a header, then the values as they lie in memory."""

from functools import partial
from pathlib import Path
from typing import Any

import mrcfile.dtypes
import mrcfile.utils
import numpy as np

from ...errors import InputError
from ..lazy import Box, ComputedArray, RawArray, Stored
from ..units import in_one_unit
from .gzipped import unpacked

_IMOD_STAMP = 1146047817
_COMPLEX_MODES, _RGB_MODE, _FOUR_BIT_MODE = (3, 4), 16, 101


def _four_bits(packed: RawArray, box: Box) -> np.ndarray:
    """Unpack two values from each byte, the low half first. Each row starts with a new byte."""
    start, stop = box[-1].start, box[-1].stop
    pairs = packed.read((*box[:-1], slice(start // 2, (stop + 1) // 2)))
    values = np.stack([pairs & 15, pairs >> 4], axis=-1).reshape(*pairs.shape[:-1], -1)
    return values[..., start % 2 : start % 2 + stop - start]


def open_npy(path: Path) -> Stored:
    """An array that ``numpy.save`` wrote. Pickled objects are never loaded."""
    mapped = np.lib.format.open_memmap(unpacked(path), mode="r")
    fortran = not mapped.flags.c_contiguous
    return Stored(RawArray(unpacked(path), mapped.offset, mapped.shape, mapped.dtype, fortran))


def open_mrc(path: Path) -> Stored:
    """An MRC map or stack, with its axes as the header orders them."""
    header = _mrc_header(unpacked(path))
    shape = mrcfile.utils.data_shape_from_header(header)
    if (mode := int(header.mode)) in _COMPLEX_MODES:
        raise InputError(
            f"{path} holds complex numbers (MRC mode {mode}), so it is a Fourier transform and not "
            "an image. Transform it back, as with IMOD's fftrans."
        )
    in_bytes = mode in (_RGB_MODE, _FOUR_BIT_MODE)
    dtype = np.uint8 if in_bytes else mrcfile.utils.data_dtype_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise InputError(f"{path} is not an MRC file: its header makes no sense.")
    if dtype == np.int8 and _bytes_are_unsigned(header):
        dtype = np.uint8
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    axes = "".join("xyz"[i - 1] for i in order) if sorted(order) == [1, 2, 3] else "zyx"
    axes = "yx" if len(shape) == 2 else ("t" + axes)[-len(shape) :]
    spacing, unit = in_one_unit(
        {a: (header.cella[a] / header["m" + a], "Å") for a in "zyx" if header["m" + a] > 0}
    )
    file, start = unpacked(path), header.nbytes + int(header.nsymbt)
    if mode == _FOUR_BIT_MODE:
        packed = RawArray(file, start, (*shape[:-1], (shape[-1] + 1) // 2), np.uint8)
        array = ComputedArray(tuple(map(int, shape)), np.uint8, partial(_four_bits, packed))
        return Stored(array, axes, None, spacing, unit)
    if mode == _RGB_MODE:
        shape, axes = (*shape, 3), axes + "c"
    return Stored(RawArray(file, start, shape, dtype), axes, None, spacing, unit)


def _mrc_header(path: Path) -> Any:
    """The header in the more plausible byte order: microscopes often omit the machine stamp."""
    with path.open("rb") as file:
        data = file.read(mrcfile.dtypes.HEADER_DTYPE.itemsize)
    kinds = map(mrcfile.dtypes.HEADER_DTYPE.newbyteorder, ("<", ">"))
    readings = (np.rec.fromstring(data, kind, shape=1).reshape(()) for kind in kinds)
    return min(readings, key=lambda h: sum(abs(int(h[key])) for key in ("nx", "ny", "nz", "mapc")))


def _bytes_are_unsigned(header: np.recarray) -> bool:
    """The standard says signed, but IMOD and older programs write 0 to 255 in the same mode."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, offset=152)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(header.dmin >= 0 and header.dmax > 127)
