"""The ways in which the network is applied to a volume.

A saved model names its design and depends on it, so a change is a new entry in `DESIGNS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    #: For a span, how many neighbouring planes are averaged into one picture, like a section.
    slab: Callable[[int], int]
    #: The map is the mean of a voxel's three views, or of the two strongest. A membrane that lies
    #: in one view's plane is a smudge there, and a line in the other two.
    views_counted: int
    #: The network knows which lines are membranes, but the image shows better where they lie. So
    #: the watershed runs on a blend of the two, in which the image has this share. It is a function
    #: of the planes in the thinnest slab, as thick slabs make the map blocky.
    share_of_image: Callable[[int], float]

    def total(self, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
        """The sum of the views that count."""
        if self.views_counted == 3:
            return first + second + third
        return np.maximum(first, second) + np.maximum(np.minimum(first, second), third)


DESIGNS = {
    1: Design(
        slab=lambda span: max(1, round(span / 3.2)),
        views_counted=3,
        share_of_image=lambda _: 0.7,
    ),
    2: Design(
        slab=lambda span: max(1, round((span - 5) / 2.4)),
        views_counted=2,
        share_of_image=lambda planes: min(0.45 + 0.05 * planes, 0.7),
    ),
}
#: The design that new work gets.
NEWEST = max(DESIGNS)
