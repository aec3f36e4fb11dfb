"""Labels whose ids are packed into the bytes of a colour, as VAST and Dojo export them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..lazy import Box, ComputedArray
from ..volume import Volume

_SIDE = 512  # of the window in which the channels are judged


def unpack_colours(volume: Volume) -> Volume:
    """One id for each colour of 8-bit RGB or RGBA labels. Anything else is returned as it is."""
    if volume.channels not in (3, 4) or volume.dtype != np.uint8:
        return volume
    middle = zip(volume.grid, (1, _SIDE, _SIDE), strict=True)
    window = volume.read(tuple(slice(max(n - s, 0) // 2, (n + s) // 2) for n, s in middle))
    if np.mean((window[:, :, 1:] == window[:, :, :-1]).all(axis=-1)) < 0.5:
        return volume  # A picture or a probability map changes at nearly every pixel.
    sample = volume.sample()
    # Programs differ on which end holds the lowest byte. The right order gives the smaller ids.
    order = (0, 1, 2) if sample[:, 0].max() > sample[:, 2].max() else (2, 1, 0)
    opacity = volume.channels == 3 or np.isin(sample[:, 3], (0, 255)).all()
    read = partial(_ids, volume.data, order if opacity else (*order, 3))
    note = (
        f"{volume.name} is in colour, and each colour is read as one id, with black as 0. "
        "To use one channel, add [c=0] to its name."
    )
    data = ComputedArray(volume.shape[:-1], np.uint32, read)
    return replace(volume, data=data, axes=volume.axes[:-1], notes=(*volume.notes, note))


def _ids(colours: np.ndarray, order: tuple[int, ...], box: Box) -> np.ndarray:
    values = np.asarray(colours[box])
    ids = np.zeros(values.shape[:-1], np.uint32)
    for byte, channel in enumerate(order):
        ids |= values[..., channel].astype(np.uint32) << 8 * byte
    return ids
