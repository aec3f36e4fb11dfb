"""Writing TIFF with two descriptions: OME-XML for Bio-Formats, and ImageJ's own.

Bio-Formats takes the first of two descriptions and ImageJ the last, as with Micro-Manager's files.
"""

from math import prod
from pathlib import Path
from typing import Any

import tifffile

from ..volume import Volume
from . import WRITER

_NOT_IN_OME = ("int64", "uint64", "float16")
_IMAGEJ_UNITS = {"µm": "micron", "Å": "\\u00C5", None: "pixel"}


def is_our_tiff(path: Path) -> bool:
    with tifffile.TiffFile(path) as file:
        return file.pages.first.software == WRITER


def write_tiff(path: Path, volume: Volume) -> None:
    """Write compressed pages, the channels of each slice in turn."""
    depth, height, width = volume.grid
    shape = (depth * volume.channels, height, width)
    ome = None if volume.dtype.name in _NOT_IN_OME else _ome_description(volume).encode()
    sizes = volume.voxel_size or (1.0, 1.0)
    planes = (plane for slab in volume.slabs() for plane in slab)
    big = prod(shape) * volume.dtype.itemsize > 2**32 - 2**26
    with tifffile.TiffWriter(path, bigtiff=big, ome=False) as file:
        file.write(
            (plane[..., c] for plane in planes for c in range(volume.channels)),
            shape=shape,
            dtype=volume.dtype,
            photometric="minisblack",
            compression="zlib",
            resolution=(1 / sizes[-1], 1 / sizes[-2]),
            resolutionunit="NONE",
            description=ome,
            software=WRITER,
        )
        file.overwrite_description(_imagej_description(volume))  # in place of tifffile's own


def _imagej_description(volume: Volume) -> str:
    depth, channels = volume.grid[0], volume.channels
    noted: dict[str, Any] = {"ImageJ": "1.11a", "images": depth * channels}
    if channels > 1:
        noted |= {"channels": channels, "hyperstack": "true", "mode": "grayscale"}
    noted["slices"] = depth
    if volume.voxel_size:
        noted["unit"] = _IMAGEJ_UNITS.get(volume.unit, volume.unit)
        noted["spacing"] = volume.voxel_size[0] if volume.ndim == 3 else 1
    # ImageJ's origin is the voxel that lies at zero.
    noted |= {f"{a}origin": 0.0 - n for a, n in zip("zyx", volume.offset or (), strict=False)}
    return "".join(f"{key}={value}\n" for key, value in noted.items())


def _ome_description(volume: Volume) -> str:
    depth, height, width = volume.grid
    noted: dict[str, Any] = {}
    if volume.unit and volume.voxel_size:  # OME takes a size without a unit for micrometres.
        for axis, size in zip("XYZ", volume.voxel_size[::-1], strict=False):
            noted |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": volume.unit}
        if origin := volume.origin:
            noted["Plane"] = []
            for page in range(depth * volume.channels):
                rise = page // volume.channels * volume.voxel_size[0]
                position = (origin[-1], origin[-2], origin[0] + rise)
                place = zip("XYZ"[: volume.ndim], position, strict=False)
                plane: dict[str, Any] = {f"Position{axis}": value for axis, value in place}
                noted["Plane"].append(plane | {f"{key}Unit": volume.unit for key in plane})
    header = tifffile.OmeXml()
    shape = (depth, volume.channels, height, width)
    pages = (depth * volume.channels, 1, 1, height, width, 1)
    header.addimage(volume.dtype, shape, pages, axes="ZCYX", **noted)
    return header.tostring(declaration=True)
