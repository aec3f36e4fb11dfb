"""From napari's layers to the volumes that a session takes."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..errors import ActiveEdgeError
from ..io import Volume, as_volume, fingerprint, open_volume, probability_scale, to_uint8
from ..pipeline import Options
from ..registry import ROLES
from .calibration import calibrate
from .canvas.layer_tools import OWNED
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
                    if lazy:  # The layer's own array reads whole slices for any box.
                        volumes[role] = replace(volumes[role], data=filed.data)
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
        if (own := _placed(layer, own)).offset:  # It may cover only a part of the image.
            image = replace(like, offset=like.offset or (0, 0, 0), states_origin=True)
            return as_volume(replace(own, states_origin=True), role=kind, like=image)
    volume = as_volume(data, axes=axes, role=kind, like=like)
    if not lines_up(layer, volume):
        return replace(volume, **stated) if stated.pop("grid", None) == volume.grid else volume
    return _placed(layer, volume)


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


def layer_showing(layers: Any, image: Volume, transform: WorldTransform) -> Layer | None:
    """A layer that holds this very image, in this place."""
    for layer in layers:
        if not isinstance(layer, Image) or layer.ndim != transform.ndim or OWNED in layer.metadata:
            continue
        placed = WorldTransform.of_layer(layer, layer.ndim).affine.affine_matrix
        with suppress(ActiveEdgeError):
            if np.allclose(placed, transform.affine.affine_matrix):
                volume = layer_volume(layer, "image")
                alike = (volume.shape, volume.dtype) == (image.shape, image.dtype)
                if alike and fingerprint(volume) == fingerprint(image):
                    return layer
    return None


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
        channels.append(data.map_blocks(to_uint8, (0.0, scale), meta=np.empty(0, np.uint8)))
    return Volume(dask.array.stack(channels, axis=-1), "zyx"[-maps[0][0].ndim :] + "c")
