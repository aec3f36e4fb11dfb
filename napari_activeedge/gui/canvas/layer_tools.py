"""What all of the panel's layers share: their mark, and their colours."""

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.colormaps.standardize_color import transform_color
from skimage.color import hsv2rgb

#: The metadata key on layers that are drawn by the panel and are no use as inputs.
OWNED = "activeedge_role"
_BODY_COLOURS = 61


def palette(colours: list[tuple[str, float]]) -> CyclicLabelColormap:
    """A colour map that gives the values 1, 2, ... these colours and opacities."""
    rgba = transform_color(["transparent"] + [colour for colour, _ in colours])
    rgba[1:, 3] = [opacity for _, opacity in colours]
    return CyclicLabelColormap(colors=rgba)


def body_palette() -> CyclicLabelColormap:
    """Strong colours. None is grey like the image, or yellow like the selected body."""
    steps = np.arange(_BODY_COLOURS)
    hues = (95 + 290 * (steps * 0.618034 % 1)) / 360 % 1
    hsv = np.column_stack(
        [hues, np.take([1, 0.65], steps % 2), np.take([1, 0.85, 0.65], steps % 3)]
    )
    rgba = np.column_stack([hsv2rgb(hsv), np.ones(_BODY_COLOURS)])
    return CyclicLabelColormap(colors=np.vstack([np.zeros(4), rgba]))


def set_visible(layer: Layer, visible: bool) -> None:
    if layer.visible != visible:  # napari rebuilds its scene even if nothing changes
        layer.visible = visible
