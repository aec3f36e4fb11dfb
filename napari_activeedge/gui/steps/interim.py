"""A layer for what has been found while the rest of an image is prepared."""

from typing import Any

from napari.layers import Image, Labels, Layer

from ..canvas.layer_tools import OWNED, body_palette
from ..canvas.transform import WorldTransform
from ..controller import Controller


class InterimLayer:
    """Shows the latest intermediate result of the running step, and goes when that ends."""

    def __init__(self, controller: Controller) -> None:
        self._layers, self._layer = controller.viewer.layers, None
        #: Where the next step's volumes lie. Without it, they are not shown.
        self.transform: WorldTransform | None = None
        controller.tasks.found.connect(self._show)
        controller.tasks.busy_changed.connect(
            lambda busy: None if busy else controller.later(self._end)
        )

    def _show(self, name: str, volume: Any) -> None:
        if self.transform is None:
            return
        data, looks = self.transform.shown(volume), self.transform.layer_arguments()
        looks |= {"name": f"{name} so far", "metadata": {OWNED: name}, "opacity": 0.4}
        if name == "membranes":
            looks |= {"colormap": "cyan", "blending": "additive", "contrast_limits": (0, 255)}
            self._replace(Image(data, rgb=False, **looks))
        else:
            self._replace(labels := Labels(data, colormap=body_palette(), **looks))
            labels.editable = False  # These are the session's own superpixels.

    def _replace(self, layer: Layer | None) -> None:
        if self._layer in self._layers:
            self._layers.remove(self._layer)
        self._layer = layer
        if layer is not None:
            self._layers.append(layer)

    def _end(self) -> None:
        self.transform = None
        self._replace(None)
