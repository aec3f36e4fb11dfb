"""From napari's layers to the volumes that a session takes."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import tifffile
from napari.layers import Layer

from ..errors import ActiveEdgeError
from ..io import (
    Volume,
    as_volume,
    fingerprint,
    open_volume,
    probabilities_to_uint8,
    probability_scale,
)
from ..pipeline import Options
from ..registry import ROLES
from .calibration import calibrate
from .canvas.transform import WorldTransform

#: The metadata key under which a layer names the file that it was read from.
SOURCE = "activeedge_source"

Region = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Given:
    """An input that was not picked from the layers: it came with a project or a command."""

    volume: Volume
    layer: Layer | None = None


@dataclass(frozen=True, eq=False)
class LayerInputs:
    """What the user picked in the first step. Nothing has been read yet.

    Attributes
    ----------
    volumes, files
        By role: the whole volumes, and the files that their layers say they came from.
    layer, transform
        The layer that shows the image, if one lines up with it, and where the region lies.
    name, frame
        What the image is called, and its frame if it is a time series.
    """

    volumes: dict[str, Volume]
    options: Options
    transform: WorldTransform
    layer: Layer | None = None
    region: Region | None = None
    files: dict[str, str] = field(default_factory=dict)
    name: str = ""
    frame: int | None = None

    @property
    def image(self) -> Volume:
        return self.cropped(self.volumes["image"])

    @property
    def origin(self) -> tuple[int, ...]:
        return tuple(part.start for part in self.region) if self.region else (0, 0, 0)

    def cropped(self, volume: Volume) -> Volume:
        whole = self.region is not None and volume.grid == self.volumes["image"].grid
        return volume.crop(self.region) if whole and self.region else volume

    def linked(self, *roles: str) -> dict[str, Volume]:
        """The whole volumes, or some, tied to their files where those hold the same voxels."""
        volumes = {role: v for role, v in self.volumes.items() if role in (roles or self.volumes)}
        for role in volumes.keys() & self.files.keys():
            spec = self.files[role]
            volume = volumes[role] = replace(volumes[role], file=spec)
            with suppress(ActiveEdgeError):
                like = None if role == "image" else self.volumes["image"]
                filed = open_volume(spec, role=ROLES[role].kind, like=like)
                # An array in memory may have been painted on or replaced since it was read.
                lazy = not isinstance(volume.data, np.ndarray)
                alike = (filed.shape, filed.dtype) == (volume.shape, volume.dtype)
                if alike and (lazy or fingerprint(filed) == fingerprint(volume)):
                    volumes[role] = replace(volume, source=filed.source)
        return volumes


def layer_volume(
    layer: Layer, kind: str, like: Volume | None = None, axes: str | None = None
) -> Volume:
    """A layer's finest level as a volume, with the voxel size and the origin that it shows."""
    stated = dict(calibrate(layer))
    data = layer.data[0] if layer.multiscale else layer.data
    if like is None and axes is None and layer.ndim <= 3:
        axes = "zyx"[-layer.ndim :] + "c" * getattr(layer, "rgb", False)
    if like is not None and kind == "labels" and layer.ndim == like.ndim:
        own = as_volume(data, axes="zyx"[-like.ndim :], role=kind)
        if own.grid != like.grid and (own := _placed(layer, own)).offset:  # A part of the image
            return as_volume(own, role=kind, like=replace(like, offset=like.offset or (0, 0, 0)))
    volume = as_volume(data, axes=axes, role=kind, like=like)
    if not lines_up(layer, volume):
        return replace(volume, **stated) if stated.pop("grid", None) == volume.grid else volume
    return _placed(layer, volume)


def time_axis(layer: Layer, axes: str | None) -> int | None:
    """The axis of a layer that holds frames, by the axes that were typed or else by the layer.

    Channels are never guessed: averaging frames would give an image of nothing.
    """
    shape = tuple(layer.level_shapes[0])[: layer.ndim]
    if axes:
        return axes.index("t") if "t" in axes[: layer.ndim] and len(axes) >= layer.ndim else None
    names = [str(name).lower() for name in layer.axis_labels]
    for axis, name in enumerate(names[:-2]):
        if name in ("t", "time", "frame"):
            return axis
    if layer.ndim < 4 or shape[0] == 1 or (layer.ndim == 4 and {"c", "channel"} & set(names)):
        return None
    return None if layer.ndim == 4 and calibrate(layer).get("grid") and _is_still(layer) else 0


def _is_still(layer: Layer) -> bool:
    """Whether the layer's TIFF file names its axes, and none of them holds frames."""
    try:
        with tifffile.TiffFile(layer.source.path) as file:
            return "C" in file.series[0].axes and "T" not in file.series[0].axes
    except (OSError, ValueError, IndexError):
        return False


def frame_of(layer: Layer, axis: int, frame: int) -> Any:
    """One frame of a layer, as a stand-in that the functions here take for a layer."""
    return _Frame(layer, axis, frame)


class _Frame:
    multiscale = False

    def __init__(self, layer: Any, axis: int, frame: int) -> None:
        self._layer, self._axis = layer, axis
        whole = layer.data[0] if layer.multiscale else layer.data
        if not isinstance(whole, np.ndarray):
            import dask.array

            whole = dask.array.asarray(whole)
        self.data = whole[(slice(None),) * axis + (frame,)]
        self.ndim, self.rgb = layer.ndim - 1, getattr(layer, "rgb", False)
        self.level_shapes = [self.data.shape[: self.ndim]]
        self.units = layer.units[:axis] + layer.units[axis + 1 :]
        self.source, self.metadata = SimpleNamespace(path=None), dict[str, Any]()

    def data_to_world(self, position: Any) -> Any:
        return np.delete(self._layer.data_to_world(np.insert(position, self._axis, 0)), self._axis)


def _placed(layer: Layer, volume: Volume) -> Volume:
    transform = WorldTransform.of_layer(layer, volume.ndim)
    size = transform.spacing[-volume.ndim :]
    unit = f"{layer.units[-1]:~}" if len(set(transform.units or ())) == 1 else None
    unit = None if unit in ("", "px", "pixel") else unit
    volume = replace(volume, offset=transform.offset)
    if unit is None and np.allclose(size, 1):  # napari's default, which says nothing
        return volume
    return replace(volume, voxel_size=tuple(float(f"{side:.9g}") for side in size), unit=unit)


def lines_up(layer: Layer, volume: Volume) -> bool:
    """Whether the layer's last axes are the volume's z, y and x."""
    return tuple(layer.level_shapes[0][-volume.ndim :]) == volume.grid[-volume.ndim :]


def layer_file(layer: Layer) -> str | None:
    return layer.metadata.get(SOURCE) or layer.source.path


def stack_maps(maps: list[tuple[Volume, int]]) -> Volume:
    """One channel of each of several probability volumes, as the channels of a lazy one."""
    import dask.array

    channels: list[Any] = []
    for volume, channel in maps:
        data = dask.array.asarray(volume.data)
        data = data[..., min(channel, volume.channels - 1)] if "c" in volume.axes else data
        scale = probability_scale(volume)
        channels.append(data.map_blocks(probabilities_to_uint8, scale, meta=np.empty(0, np.uint8)))
    return Volume(dask.array.stack(channels, axis=-1), "zyx"[-maps[0][0].ndim :] + "c")
