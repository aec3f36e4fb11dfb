"""The first preview beside the bodies of now, to show what the work has gained."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass
class Comparison:
    """Two tables of bodies with matching labels."""

    first: NDArray[np.uint32]
    now: NDArray[np.uint32]
    summary: str
    tool: str
    shows_first: bool = False

    def holds(self, bodies: NDArray[np.uint32], tool: str) -> bool:
        """Whether the bodies and the tool are still those that the comparison began with."""
        return tool == self.tool and np.array_equal(bodies, self.now)

    @property
    def moved(self) -> NDArray[np.bool_]:
        """For each node, whether it has changed its body."""
        return self.first != self.now

    @property
    def bodies(self) -> NDArray[np.uint32]:
        """The table on show, with 0 for the bodies that are the same in both."""
        changed = np.isin(self.now, np.union1d(self.first[self.moved], self.now[self.moved]))
        return (self.first if self.shows_first else self.now) * changed

    @property
    def caption(self) -> str:
        title = "The first preview" if self.shows_first else "Now"
        return f"{title}. Your work has made {self.summary}. Only the changed bodies are coloured."
