"""What a merged project remembers of each decision, so that it can be merged again."""

from dataclasses import dataclass, replace

import numpy as np

from .decisions import Decision
from .overlap import Correspondence


@dataclass(frozen=True, eq=False)
class Original:
    """A decision as its author made it.

    Attributes
    ----------
    seen
        The ids of the latest decisions that its author had seen. Those had seen all the others.
    time, depth
        The latest time, and the longest chain, among the decision and all that it had seen. Sorted
        by these, a decision follows what its author saw, even if a clock was wrong.
    moved
        ``int32[k, 3]``: a voxel of each superpixel that the decision moved to another body.
    overruled, restored
        For an answer that counts as evidence: the ids of the earlier answers that it overruled, and
        of those that it put back in force.
    """

    decision: Decision
    seen: tuple[str, ...]
    time: str
    depth: int
    moved: np.ndarray
    overruled: tuple[str, ...] = ()
    restored: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        return self.decision.stamp.id

    @property
    def order(self) -> tuple[str, int, str]:
        return self.time, self.depth, self.id

    def carried(self, onto: Correspondence) -> "Original":
        """The same for other superpixels."""
        moved = onto.covering(self.moved) if len(self.moved) else self.moved
        return replace(self, decision=self.decision.carried(onto), moved=moved)
