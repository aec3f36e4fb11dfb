"""What FEI, Zeiss and DigitalMicrograph note in their TIFF files."""

from typing import Any

import tifffile

from ..units import unit_symbol

# DigitalMicrograph's private tags, for x, y and z.
_DM_UNITS, _DM_SCALES = (65003, 65004, 65005), (65009, 65010, 65011)
_ZEISS_WIDTH = 1024  # Its "Pixel Size" is that of a picture so wide, whatever was stored.


def microscope_sizes(file: tifffile.TiffFile) -> dict[str, tuple[Any, Any]]:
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
    sizes = {
        axis: (page.tags.valueof(scale), page.tags.valueof(unit)) for axis, scale, unit in tags
    }
    return {axis: size for axis, size in sizes.items() if size[0] and unit_symbol(size[1])}


def rows_above_data_bar(file: tifffile.TiffFile) -> int | None:
    """The height of an FEI picture, if a data bar has been added below it."""
    scanned, page = (file.fei_metadata or {}).get("Image", {}), file.pages.first
    rows = scanned.get("ResolutionY")
    whole = scanned.get("ResolutionX") == page.imagewidth
    return rows if whole and isinstance(rows, int) and 0 < rows < page.imagelength else None
