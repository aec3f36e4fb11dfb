"""Averaging affinity maps, which have a channel for each direction, into one map."""

from dataclasses import replace

import numpy as np

from ..lazy import Box, LazyArray
from ..volume import Volume


class MeanChannel(LazyArray):
    """The mean of a volume's first channels, in the same type and range."""

    def __init__(self, volume: Volume, count: int) -> None:
        self.data, self.count = volume.data, count
        self.shape, self.dtype = volume.shape[:-1], volume.dtype

    def read(self, box: Box) -> np.ndarray:
        mean = np.asarray(self.data[*box, : self.count]).mean(axis=-1, dtype=np.float32)
        return (mean if self.dtype.kind == "f" else np.rint(mean)).astype(self.dtype, copy=False)


def merge_affinities(volume: Volume, directions: int | None = None) -> Volume:
    """The mean of the nearest-neighbour channels if these are affinities; else the same volume.

    Affinities in all directions fall together at a membrane, whereas the probabilities of classes
    exclude each other. Long-range channels, which customarily come later, are left out. There is
    a direction for each axis, unless ``directions`` says that there are fewer.
    """
    count = directions or volume.ndim
    if volume.channels < count:
        return volume
    values = volume.sample(planes=4)[:, :count].astype(np.float32)
    if not np.isfinite(values).all() or not np.ptp(values, axis=0).all():
        return volume
    if np.corrcoef(values.T).min() < 0.1:
        return volume
    note = f"The probabilities look like affinities: the first {count} were averaged."
    data = MeanChannel(volume, count)
    return replace(volume, data=data, axes=volume.axes[:-1], notes=(*volume.notes, note))
