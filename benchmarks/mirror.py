"""Large volumes made by mirroring a small one."""

from collections.abc import Sequence

import numpy as np


def mirrored(volume: np.ndarray, box: Sequence[slice], new_ids: bool = False) -> np.ndarray:
    """A box of the endless volume that mirrors ``volume`` at every face.

    With ``new_ids``, each copy has labels of its own.
    """
    copies, indices = [], []
    for part, length in zip(box, volume.shape, strict=True):
        copy, index = np.divmod(np.arange(part.start, part.stop), length)
        copies.append(copy.astype(np.uint32))
        indices.append(np.where(copy % 2, length - 1 - index, index))
    result = volume
    for axis, index in enumerate(indices):
        result = result.take(index, axis)
    if new_ids:
        step = np.uint32(volume.max())
        rows, columns = (int(copy.max()) + 1 for copy in copies[1:])
        in_plane = copies[1][:, None] * columns + copies[2]
        result = result.astype(np.uint32, copy=False)
        for plane, copy in zip(result, copies[0], strict=True):
            np.add(plane, (copy * rows * columns + in_plane) * step, out=plane, where=plane > 0)
    return result


def with_noise(image: np.ndarray, seed: int = 0) -> np.ndarray:
    """Move each uint8 value by up to 3, in place, so that no two copies have equal features."""
    random = np.random.default_rng(seed)
    for plane in image:
        plane ^= random.integers(0, 4, plane.shape, np.uint8)
    return image
