"""TIFF: plain, ImageJ, OME and BigTIFF, and the tags of FEI, Zeiss and DigitalMicrograph."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._work import thread_count
from ...errors import InputError
from ..lazy import Box, LazyArray, RawArray, Stored, box_shape, reading
from ..memory import shape_text
from ..spec import choose
from ..units import in_one_unit, unit_symbol
from .attributes import axis_letters
from .gzipped import unpacked

_LARGE_PAGE = 1 << 24  # Pixels; of a larger page, only the wanted tiles or strips are decoded.
_SMALLEST_PAGE = 64  # Bytes
_FEW_PLANES = 10_000  # tifffile lists this many planes quickly, even if they are missing.
# DigitalMicrograph's private tags, for x, y and z.
_DM_UNITS, _DM_SCALES = (65003, 65004, 65005), (65009, 65010, 65011)
_ZEISS_WIDTH = 1024  # Zeiss states the "Pixel Size" for this width, whatever the picture's is.


@contextmanager
def _open(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a file and refuse it if it is damaged: tifffile only logs that, and reads on."""
    thread, faults = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        lost = record.levelno >= logging.ERROR and "TiffTag" not in text
        if record.thread == thread and (lost or "missing" in text or "failed to read" in text):
            faults.append(text.rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with reading(path), tifffile.TiffFile(unpacked(path)) as file:
            yield file
    finally:
        logger.removeFilter(note)
    if faults:
        raise InputError(f"{path} is damaged or cut short ({faults[0]}). Copy or save it again.")


class TiffArray(LazyArray):
    """One series, or with ``series`` None all the pages as slices, decoded page by page."""

    def __init__(self, path: Path, series: int | None, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.series, self.shape, self.dtype = path, series, shape, np.dtype(dtype)

    def read(self, box: Box) -> np.ndarray:
        with _open(self.path) as file:
            pages: Any = file.pages if self.series is None else file.series[self.series]
            page = pages[0].keyframe
            # The leading axes count pages, and the others lie within a page.
            split = next(i for i in range(self.ndim + 1) if prod(self.shape[i:]) <= page.size)
            outer, inner = self.shape[:split], self.shape[split:]
            numbers = np.arange(prod(outer)).reshape(outer)[box[:split]].ravel().tolist()
            values = np.empty((len(numbers), *box_shape(box[split:])), self.dtype)
            part = values[0].size < page.size / 2
            if part and page.size > _LARGE_PAGE and inner == page.shape:
                import zarr

                for i, number in enumerate(numbers):
                    with pages[number].aszarr() as store:
                        values[i] = zarr.open_array(store, mode="r")[box[split:]]
            else:
                step = max(1, _LARGE_PAGE // page.size)
                for i in range(0, len(numbers), step):
                    keys, threads = numbers[i : i + step], thread_count()
                    whole = file.asarray(key=keys, series=self.series, maxworkers=threads)
                    values[i : i + step] = whole.reshape(-1, *inner)[:, *box[split:]]
        return values.reshape(box_shape(box))


def open_tiff(path: Path, name: str | None) -> Stored:
    """The only series of a file, or the one with the number ``name``."""
    with _open(path) as file:
        others = _ome_files(path, file)
        found = {
            str(index): series
            for index, series in enumerate(file.series)
            if index == 0 or not series.keyframe.is_reduced  # Thumbnails
        }
        kinds = {(series.shape, series.dtype, len(series)) for series in found.values()}
        first = file.series[0]
        one_by_one = len(kinds) == 1 and 1 < len(found) == len(file.pages) and not file.is_ome
        if name is None and one_by_one:  # A stack that was written a slice at a time.
            shape = (len(found), *first.keyframe.shape)
            spacing, unit = in_one_unit(_microscope_sizes(file))
            pages = TiffArray(path, None, shape, first.dtype)
            axes = _letters("Z", first.keyframe)
            return Stored(pages, axes, None, spacing, unit, lossy=_is_lossy(first))
        about = {key: f"{shape_text(s.shape)} {s.dtype}" for key, s in found.items()}
        index = int(choose(path, about, name, "series"))
        series = file.series[index]
        array: LazyArray = TiffArray(path, index, series.shape, series.dtype)
        if series.dataoffset is not None and not series.is_multifile:
            dtype = series.dtype.newbyteorder(file.byteorder)
            array = RawArray(unpacked(path), series.dataoffset, series.shape, dtype)
        spacing, unit = in_one_unit(_sizes(file, index))
        noted = file.imagej_metadata or {}  # ImageJ's origin is the voxel that lies at zero.
        offset = {a: -float(noted[f"{a}origin"]) for a in "zyx" if f"{a}origin" in noted}
        stored = Stored(array, *_axes(series), spacing, unit, name, offset, files=others)
        return replace(stored, rows=_rows_above_data_bar(file), lossy=_is_lossy(series))


def _is_lossy(series: tifffile.TiffPageSeries) -> bool:
    """Whether a series is lossy JPEG, which has at most 12 bits. Deeper JPEG is lossless."""
    page, kinds = series.keyframe, tifffile.COMPRESSION
    jpeg = page.compression in (kinds.OJPEG, kinds.JPEG, kinds.ALT_JPEG, kinds.JPEG_LOSSY)
    return jpeg and page.bitspersample <= 12


def _ome_files(path: Path, file: tifffile.TiffFile) -> tuple[Path, ...]:
    """The files that an OME header names. Its planes are counted before tifffile lists them."""
    try:
        header = ElementTree.fromstring(file.ome_metadata or "")
    except ElementTree.ParseError:
        return ()
    names = {name for uuid in header.iterfind(".//{*}UUID") if (name := uuid.get("FileName"))}
    files = tuple(filter(Path.is_file, (path.parent / name for name in sorted(names))))
    room = sum(other.stat().st_size for other in files) // _SMALLEST_PAGE if len(names) > 1 else 0
    for pixels in header.iterfind(".//{*}Pixels"):
        depth, frames, channels = (int(pixels.get(f"Size{axis}", 1)) for axis in "ZTC")
        planes = depth * frames * max(1, channels // file.pages.first.samplesperpixel)
        if planes > max(room, _FEW_PLANES) and planes > len(file.pages):
            raise InputError(
                f"{path} is damaged or cut short: its header promises {planes:,} planes, and it "
                f"holds {len(file.pages):,}. Copy or save it again."
            )
    return files


def _letters(prefix: str, holder: Any) -> str | None:
    axes = prefix + holder.axes
    return axis_letters(axes.replace("S", "C"), len(axes))


def _axes(series: tifffile.TiffPageSeries) -> tuple[str | None, str | None]:
    """The axes that the file states, or else those that its layout suggests."""
    axes = series.axes
    if series.kind == "shaped" and '"axes"' not in series.keyframe.description:
        # A bare array: tifffile stores a first or last axis of 3 or 4 as colour, whatever it is.
        return None, "zyx" if axes == "QYX" and min(series.shape) > 1 else None
    if stated := _letters("", series):
        return stated, None
    if axes[0] in "IQ":  # Pages without a name are slices.
        return None, axis_letters("Z" + axes[1:].replace("S", "C"), len(axes))
    return None, None


def _sizes(file: tifffile.TiffFile, index: int) -> dict[str, tuple[Any, Any]]:
    series = file.series[index]
    if series.kind == "ome":
        pixels = ElementTree.fromstring(file.ome_metadata or "").findall(".//{*}Pixels")[index]
        keys = {axis: f"PhysicalSize{axis.upper()}" for axis in "zyx"}
        if any(map(pixels.get, keys.values())):
            return {a: (pixels.get(k), pixels.get(k + "Unit", "µm")) for a, k in keys.items()}
    page = series.keyframe
    x, y = (1 / density if density else None for density in page.resolution)
    noted = file.imagej_metadata or {}
    if series.kind == "shaped" and file.shaped_metadata:
        noted = file.shaped_metadata[index]
        if sizes := noted.get("voxel_size"):
            return {a: (s, noted.get("unit")) for a, s in zip("xyz", sizes[::-1], strict=False)}
    unit = noted.get("unit")
    if unit_symbol(unit) or "spacing" in noted:
        # ImageJ leaves out a spacing of one, which is also what it has when none was ever set.
        z = noted.get("spacing", 1 if series.kind == "imagej" and x == y == 1 else None)
        return {
            "z": (abs(z) if isinstance(z, int | float) else None, noted.get("zunit", unit)),
            "y": (y, noted.get("yunit", unit)),
            "x": (x, unit),
        }
    if sizes := _microscope_sizes(file):
        return sizes
    if page.resolutionunit == tifffile.RESUNIT.CENTIMETER and x and y and x < 1e-3:
        return {"y": (y * 1e4, "µm"), "x": (x * 1e4, "µm")}  # Anything coarser is for printing.
    return {}


def _microscope_sizes(file: tifffile.TiffFile) -> dict[str, tuple[Any, Any]]:
    """``{axis: (size, unit)}``; empty if no microscope is known to have written the file."""
    page = file.pages.first
    if (scan := (file.fei_metadata or {}).get("Scan", {})).get("PixelWidth"):
        metres = {"y": scan.get("PixelHeight", scan["PixelWidth"]), "x": scan["PixelWidth"]}
        unit, factor = ("µm", 1e6) if metres["x"] >= 1e-6 else ("nm", 1e9)
        return {axis: (size * factor, unit) for axis, size in metres.items()}
    zeiss = file.sem_metadata or {}
    if len(stated := zeiss.get("ap_image_pixel_size", ())) == 3:
        return dict.fromkeys("yx", stated[1:])
    if len(stated := zeiss.get("ap_pixel_size", ())) == 3:
        return dict.fromkeys("yx", (stated[1] * _ZEISS_WIDTH / page.imagewidth, stated[2]))
    tags = zip("xyz", _DM_SCALES, _DM_UNITS, strict=True)
    sizes = {a: (page.tags.valueof(scale), page.tags.valueof(unit)) for a, scale, unit in tags}
    return {axis: size for axis, size in sizes.items() if size[0] and unit_symbol(size[1])}


def _rows_above_data_bar(file: tifffile.TiffFile) -> int | None:
    """The height of an FEI picture, if a data bar has been added below it."""
    scanned, page = (file.fei_metadata or {}).get("Image", {}), file.pages.first
    rows = scanned.get("ResolutionY")
    whole = scanned.get("ResolutionX") == page.imagewidth
    return rows if whole and isinstance(rows, int) and 0 < rows < page.imagelength else None
