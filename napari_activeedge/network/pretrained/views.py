"""The maps that the network makes of a box when it looks along one axis."""

from collections.abc import Sequence

import numpy as np

from ...pixels.tiles import Box, extent, within
from .designs import Design


class View:
    """It holds one plane for each slab, with its own axis first, so a tile is quick to store."""

    def __init__(self, region: Box, axis: int, slab: int, classes: int) -> None:
        self._region, self._axis, planes = region, axis, region[axis]
        self._slab_of_plane = np.arange(planes.start, planes.stop) // slab - planes.start // slab
        shape = (len(np.unique(self._slab_of_plane)), *np.delete(extent(region), axis))
        self._maps = np.empty((classes, *shape), np.uint8)

    def store(self, box: Box, channel: int, picture: np.ndarray) -> None:
        """Keep the map of a box that lies within one slab."""
        place = list(within(box, self._region))
        slab = self._slab_of_plane[place.pop(self._axis).start]
        self._maps[channel, slab, *place] = picture

    def slice(self, z: int, channel: int) -> np.ndarray:
        """A map (y, x), whichever the axis."""
        if self._axis == 0:
            return self._maps[channel, self._slab_of_plane[z]]
        plane = self._maps[channel, self._slab_of_plane, z]
        return plane.T if self._axis == 2 else plane


def combined(views: Sequence[View], design: Design, shape: tuple[int, ...]) -> np.ndarray:
    """The maps (z, y, x, class) of that shape, from one view or from three."""
    out = np.empty(shape, np.uint8)
    for z, channel in np.ndindex(shape[0], shape[-1]):
        seen = [view.slice(z, channel) for view in views]
        out[z, ..., channel] = design.total(*seen) if len(seen) > 1 else seen[0]
    return out
