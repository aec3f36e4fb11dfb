"""Layers that are time series: which axis holds the frames, and one frame as a layer."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import tifffile
from napari.layers import Layer

from .calibration import calibrate


def time_axis(layer: Layer, axes: str | None) -> int | None:
    """The axis of a layer that holds frames, by the axes that were typed or else by the layer.

    An axis in doubt counts as frames, because averaging frames as channels would blur them.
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


class FrameLayer:
    """One frame of a layer, with as much of a layer's interface as `layer_volume` needs."""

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
