"""What an error costs, by the sizes of its two sides, and from which size it counts."""

import numpy as np

#: An error counts if the piece in the wrong place is at least this share of a typical body: the
#: geometric mean, over the voxels, of the size of their body.
COUNTED_SHARE = 0.02


def change_in_vi(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The VI, in bits times voxels, between joining two pure pieces and keeping them apart."""
    first, second = np.maximum(first, 1), np.maximum(second, 1)
    return first * np.log2(1 + second / first) + second * np.log2(1 + first / second)


def smallest_counted(sizes: np.ndarray) -> float:
    """The voxels from which a misplaced piece counts as an error, given the bodies' ``sizes``."""
    return COUNTED_SHARE * float(np.exp(np.average(np.log(np.maximum(sizes, 1)), weights=sizes)))
