"""How two segmentations of the same superpixels differ, in words that need no training."""

from typing import NamedTuple

import numpy as np

from .words import counted


class Change(NamedTuple):
    """The joins and splits that lead from one to the other, and the nodes that change label."""

    joins: int
    splits: int
    moved: np.ndarray
    share: float  #: of the labelled voxels

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray, sizes: np.ndarray) -> "Change":
        pieces = len(np.unique(before.astype(np.int64) << 32 | after))
        moved = np.flatnonzero(before != after)
        share = float(sizes[moved].sum() / max(sizes[1:].sum(), 1))
        return cls(pieces - len(np.unique(after)), pieces - len(np.unique(before)), moved, share)

    def __str__(self) -> str:
        if not len(self.moved):
            return "no change"
        share = f"{self.share:.1%}" if self.share >= 0.001 else "under 0.1%"
        made = f"{counted(self.joins, 'join')} and {counted(self.splits, 'split')}"
        return f"{made}, in {share} of the tissue"
