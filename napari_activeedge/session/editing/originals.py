"""What a merged project remembers of each decision, so that it can be merged again."""

from dataclasses import dataclass, replace

import numpy as np

from .decisions import Decision
from .overlap import Correspondence


@dataclass(frozen=True, eq=False)
class Original:
    """A decision as its author made it."""

    decision: Decision
    seen: tuple[str, ...]  #: the ids of the latest decisions that its author had seen
    #: The latest time, and the longest chain, among the decision and all before it in its copy.
    #: Sorted by these, a decision follows what its author saw, even if a clock was wrong.
    time: str
    depth: int
    moved: np.ndarray  #: ``int32[k, 3]``: a voxel of each superpixel that changed its body
    overruled: tuple[str, ...] = ()  #: the ids of the answers in its `Answer.overrules`
    restored: tuple[str, ...] = ()  #: the ids of the answers in its `Answer.restores`

    @property
    def id(self) -> str:
        return self.decision.stamp.id

    @property
    def order(self) -> tuple[str, int, str]:
        return self.time, self.depth, self.id

    def carried(self, onto: Correspondence) -> "Original":
        """This decision, carried over to other superpixels."""
        moved = onto.covering(self.moved) if len(self.moved) else self.moved
        return replace(self, decision=self.decision.carried(onto), moved=moved)
