"""The image under the panel's layers, and making sure that it is the one being segmented."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ...io import Volume
from ..layer_data import grey_data
from .layer_tools import OWNED, set_visible
from .transform import WorldTransform

#: Another image hides ours if it is more opaque than this.
_OPAQUE = 0.5


class Backdrop:
    """The layer that shows the image: the user's own, or else one that is added here.

    If the user moves that layer or replaces its data, a new layer is added.
    """

    def __init__(
        self,
        viewer: Any,
        transform: WorldTransform,
        image: Volume | None,
        grey: Any,
        layer: Layer | None,
    ) -> None:
        self._viewer, self._transform, self._image, self._grey = viewer, transform, image, grey
        self.layer: Any = None
        self.added: list[Layer] = []
        #: The contrast limits and gamma, and the function to call when the user changes them.
        self.contrast: list[float] | None = None
        self.on_contrast: Callable[[], object] | None = None
        if layer is not None:
            self._hold(layer)

    def _hold(self, layer: Any) -> None:
        self.release()
        self.layer, self._data, self._place = layer, layer.data, _place(layer)
        if isinstance(layer, Image):
            layer.events.contrast_limits.connect(self._on_contrast)
            layer.events.gamma.connect(self._on_contrast)
            self._on_contrast()

    def release(self) -> None:
        if isinstance(self.layer, Image):
            self.layer.events.contrast_limits.disconnect(self._on_contrast)
            self.layer.events.gamma.disconnect(self._on_contrast)

    def _on_contrast(self) -> None:
        self.contrast = [*map(float, self.layer.contrast_limits), float(self.layer.gamma)]
        if self.on_contrast:
            self.on_contrast()

    @property
    def _intact(self) -> bool:
        layer = self.layer
        if layer is None or layer not in self._viewer.layers or layer.data is not self._data:
            return False
        return np.array_equal(_place(layer), self._place)

    def obstacle(self, stand_in: Layer) -> str | None:
        """Why the image is not what shows, if so. The layer ``stand_in`` may take its place."""
        if not self._intact:
            return "The image's layer has been removed or changed."
        if covers := _covers(self._viewer, self.layer):
            return f'The layer "{covers[-1].name}" covers the image that is being segmented.'
        shown = self.layer.visible or (stand_in.visible and stand_in in self._viewer.layers)
        return None if shown else "The image is hidden."

    def show(self) -> None:
        """Bring the image into view, and hide the images that cover it."""
        layers = self._viewer.layers
        if not self._intact:
            if self.layer in self.added and self.layer in layers:
                layers.remove(self.layer)
            self._add()
        uncover(self._viewer, self.layer)

    def _add(self) -> None:
        plain = self._image if self._image and self._image.channels == 1 else None
        layer = Image(
            grey_data(plain) if plain else self._grey,
            contrast_limits=None if plain else (0, 255),
            name="image",
            rgb=False,
            metadata={OWNED: "image"},
            **self._transform.layer_arguments(),
        )
        if (plain or self._image is None) and self.contrast:
            with suppress(TypeError, ValueError):  # the contrast comes from a project file
                low, high, layer.gamma = self.contrast
                layer.contrast_limits = low, high
        active = self._viewer.layers.selection.active
        self._viewer.layers.insert(0, layer)
        self._viewer.layers.selection.active = active
        self.added.append(layer)
        self._hold(layer)


def uncover(viewer: Any, image: Layer) -> None:
    """Show an image's layer, and hide the images that cover it."""
    for layer in _covers(viewer, image):
        layer.visible = False
    set_visible(image, True)


def _covers(viewer: Any, image: Layer) -> list[Layer]:
    return [
        layer
        for layer in list(viewer.layers)[viewer.layers.index(image) + 1 :]
        if isinstance(layer, Image) and layer.visible and OWNED not in layer.metadata
        if layer.opacity > _OPAQUE and layer.blending != "additive"
    ]


def _place(layer: Layer) -> np.ndarray:
    parts = (layer.scale, layer.translate, layer.rotate, layer.shear, layer.affine.affine_matrix)
    return np.concatenate([np.ravel(part) for part in parts])
