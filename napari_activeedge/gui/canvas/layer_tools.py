"""What all of the panel's layers share: their mark, and their colours."""

from functools import cache

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.colormaps.standardize_color import transform_color
from skimage.color import hsv2rgb

#: The metadata key on layers that are drawn by the panel and are no use as inputs.
OWNED = "activeedge_role"
_BODY_COLOURS = 61
#: Hues look alike if they are less than this share of the colour wheel apart.
_ALIKE = 0.07


def palette(colours: list[tuple[str, float]]) -> CyclicLabelColormap:
    """A colour map that gives the values 1, 2, ... these colours and opacities."""
    rgba = transform_color(["transparent"] + [colour for colour, _ in colours])
    rgba[1:, 3] = [opacity for _, opacity in colours]
    return CyclicLabelColormap(colors=rgba)


@cache
def _body_hsv() -> np.ndarray:
    steps = np.arange(_BODY_COLOURS)
    hues = (95 + 290 * (steps * 0.618034 % 1)) / 360 % 1
    return np.column_stack(
        [hues, np.take([1, 0.65], steps % 2), np.take([1, 0.85, 0.65], steps % 3)]
    )


def body_palette() -> CyclicLabelColormap:
    """Strong colours. None is grey like the image, or yellow like the selected body."""
    rgba = np.column_stack([hsv2rgb(_body_hsv()), np.ones(_BODY_COLOURS)])
    return CyclicLabelColormap(colors=np.vstack([np.zeros(4), rgba]))


def look_alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of labels, whether the `body_palette` gives them nearly the same hue."""
    hues = _body_hsv()[:, 0]
    one, other = (hues[(labels.astype(np.int64) - 1) % _BODY_COLOURS] for labels in (first, second))
    return (abs((one - other + 0.5) % 1 - 0.5) < _ALIKE) & (first > 0) & (second > 0)


def set_visible(layer: Layer, visible: bool) -> None:
    if layer.visible != visible:  # napari rebuilds its scene even if nothing changes
        layer.visible = visible
