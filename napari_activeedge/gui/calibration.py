"""Giving layers their voxel size: one that the user typed, or the one that a TIFF's file states.

napari's own reader ignores a TIFF's size and origin, so such a layer would not lie on the results
that were made from it.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..errors import ActiveEdgeError
from ..io import Volume, open_volume
from ..io.spec import TIFF_SUFFIXES, suffix_of
from ..io.units import unit_symbol
from .canvas.transform import WorldTransform

#: The metadata key that marks a layer as checked. It holds what the file states.
_SEEN = "activeedge_calibration"
#: The viewers that are watched, by the id of their layer list.
_VIEWERS: WeakValueDictionary[int, Any] = WeakValueDictionary()


def watch(viewer: Any) -> None:
    """Calibrate the viewer's layers, now and whenever one is added."""
    _VIEWERS[id(viewer.layers)] = viewer
    viewer.layers.events.inserted.connect(_on_inserted, position="first")
    for layer in viewer.layers:
        _calibrate_in_view(viewer, layer)


def _on_inserted(event: Any) -> None:
    if (viewer := _VIEWERS.get(id(event.source))) is not None:
        _calibrate_in_view(viewer, event.value)


def _calibrate_in_view(viewer: Any, layer: Any) -> None:
    """napari has sliced and framed a layer before a plugin sees it, so both are done again."""
    before, voxel = layer.extent.world.copy(), layer.world_to_data(viewer.dims.point)
    calibrate(layer)
    if np.array_equal(layer.extent.world, before, equal_nan=True):
        return
    if len(viewer.layers) == 1:
        viewer.dims.point = layer.data_to_world(voxel)
        viewer.reset_view()
    layer.events.reload(layer=layer)


def calibrate(layer: Any) -> dict[str, Any]:
    """Give an unmoved layer the size and origin in its TIFF. Return them as `Volume` fields."""
    path = layer.source.path
    if path and suffix_of(Path(path)) in TIFF_SUFFIXES and _SEEN not in layer.metadata:
        layer.metadata[_SEEN] = {}
        untouched = (layer.scale == 1).all() and not layer.translate.any()
        if untouched and hasattr(layer, "level_shapes"):
            with suppress(ActiveEdgeError):  # Of all roles, probabilities assume least.
                _place(layer, open_volume(f"{path}[t=0]", role="probabilities"))
    return layer.metadata.get(_SEEN, {})


def stretch(viewer: Any, image: Any, sizes: tuple[float, ...], unit: str | None) -> None:
    """Give a voxel size to the last axes of an image's layer, and keep the others lying on it."""
    ndim, before = len(sizes), WorldTransform.of_layer(image, len(sizes))
    factors = np.divide(sizes, before.spacing[-ndim:])
    if np.allclose(factors, 1) and unit in (None, unit_symbol(image.units[-1])):
        return
    voxel = image.world_to_data(viewer.dims.point)
    grid, scale = tuple(image.level_shapes[0][-ndim:]), image.scale[-ndim:].copy()
    for layer in viewer.layers:
        shape = tuple(getattr(layer, "level_shapes", [()])[0][-ndim:])
        if shape == grid and np.allclose(layer.scale[-ndim:], scale):
            others = layer.ndim - ndim
            layer.scale = layer.scale * np.r_[[1] * others, factors]
            layer.translate = layer.translate * np.r_[[1] * others, factors]
            layer.units = (*layer.units[:others], *[unit or "pixel"] * ndim)
    viewer.dims.set_point(
        range(viewer.dims.ndim - ndim, viewer.dims.ndim), image.data_to_world(voxel)[-ndim:]
    )
    viewer.reset_view()


def _place(layer: Any, volume: Volume) -> None:
    shape, (depth, height, width) = tuple(layer.level_shapes[0]), volume.grid
    if len(shape) == 2 and shape[0] > height and shape[1] == width and not layer.multiscale:
        layer.data, shape = layer.data[:height], (height, width)  # A microscope's data bar
    if shape[-2:] != (height, width):
        return
    # Channels may lie between the slices and the rows.
    slices = [axis for axis in range(len(shape) - 2) if shape[axis] == depth > 1]
    if volume.channels == depth and len(slices) > 1:
        slices.pop()
    axes = [*slices[-1:], len(shape) - 2, len(shape) - 1]
    scale, translate, units = [1.0] * len(shape), [0.0] * len(shape), list(layer.units)
    for back, axis in enumerate(reversed(axes), 1):
        scale[axis] = volume.voxel_size[-back] if volume.voxel_size else 1.0
        translate[axis] = volume.origin[-back] if volume.origin else 0.0
        units[axis] = volume.unit or units[axis]
    layer.scale, layer.translate, layer.units = scale, translate, units
    fields = ("voxel_size", "unit", "offset", "grid")
    layer.metadata[_SEEN] = {name: getattr(volume, name) for name in fields}
