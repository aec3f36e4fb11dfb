"""Synapses as arrows from the pre to the post site, which fade over the next slices."""

import numpy as np
from numpy.typing import NDArray

_COLOUR = (1.0, 1.0, 1.0)
#: An arrow shows in so many slices to either side, or over so many pixels' depth if that is more.
_SLICES, _PIXELS = 3, 12


def arrows(
    synapses: NDArray[np.integer], axis: int, index: int, spacing: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For the synapses near a slice, their starts and directions within it, and their colours."""
    depths = synapses[..., axis] - index
    away = np.maximum(depths.min(axis=1), -depths.max(axis=1)).clip(0)
    opacity = 1 - away / (1 + max(_SLICES, _PIXELS * spacing.min() / spacing[axis]))
    near = synapses[opacity > 0].astype(float)
    near[..., axis] = index
    near[:, 1] -= near[:, 0]
    return near, np.column_stack([np.tile(_COLOUR, (len(near), 1)), opacity[opacity > 0]])
