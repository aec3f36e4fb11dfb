"""What all of the panel's layers share: their mark, and their colours."""

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.colormaps.standardize_color import transform_color

from ...session import BODY_COLOURS, BODY_HUES

#: The metadata key on layers that are drawn by the panel and are no use as inputs.
OWNED = "activeedge_role"
#: Hues look alike if they are less than this share of the colour wheel apart.
_ALIKE = 0.07


def palette(colours: list[tuple[str, float]]) -> CyclicLabelColormap:
    """A colour map that gives the values 1, 2, ... these colours and opacities."""
    rgba = transform_color(["transparent"] + [colour for colour, _ in colours])
    rgba[1:, 3] = [opacity for _, opacity in colours]
    return CyclicLabelColormap(colors=rgba)


def body_palette() -> CyclicLabelColormap:
    rgba = np.column_stack([BODY_COLOURS, np.ones(len(BODY_COLOURS))])
    return CyclicLabelColormap(colors=np.vstack([np.zeros(4), rgba]))


def look_alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of labels, whether the `body_palette` gives them nearly the same hue."""
    one, other = BODY_HUES[(np.array([first, second], np.int64) - 1) % len(BODY_HUES)]
    return (abs((one - other + 0.5) % 1 - 0.5) < _ALIKE) & (first > 0) & (second > 0)


def set_visible(layer: Layer, visible: bool) -> None:
    if layer.visible != visible:  # napari rebuilds its scene even if nothing changes
        layer.visible = visible
