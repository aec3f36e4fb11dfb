"""What the user decided, in terms that outlive the superpixels: voxel positions."""

from dataclasses import dataclass, field

import numpy as np

#: What a decision says of two places: one cell, two cells, or that the user could not tell.
SAME, DIFFERENT, UNSURE = 0, 1, -1
WORDS = {DIFFERENT: "different cells", SAME: "the same cell", UNSURE: "not sure"}

KINDS = (
    "answer",
    "merge",
    "split",
    "detach",
    "paint",
    "cut",
    "done",
    "mitochondrion",
    "note",
    "outside",
    "learn",
    "network",
)


@dataclass(frozen=True, eq=False)
class Cut:
    """A superpixel in parts.

    ``parts`` covers its bounding box, which starts at ``origin``: 0 outside the superpixel, 1 on
    the part that keeps its id, and 2 on the part that becomes a new superpixel.
    """

    origin: tuple[int, ...]
    parts: np.ndarray

    @property
    def box(self) -> tuple[slice, ...]:
        ends = np.add(self.origin, self.parts.shape).tolist()
        return tuple(map(slice, self.origin, ends))


@dataclass(frozen=True, eq=False)
class Decision:
    """One gesture of the user, and so one step of undo.

    Attributes
    ----------
    kind
        One of ``KINDS``.
    text
        What was done, as a phrase for the user.
    pairs, verdicts
        ``int32[k, 2, 3]`` voxel positions, and what is said of each pair. Where they contradict
        each other, later ones win.
    points
        ``int32[j, 3]``: a voxel of each superpixel that is marked or annotated.
    flag
        Whether the mark (done, mitochondrion, outside any cell) is set or removed.
    note
        What the user typed about a body.
    wrong
        Whether the forest and the propagation had been wrong, if this answers a training query.
    """

    kind: str
    text: str
    pairs: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 3), np.int32))
    verdicts: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.int32))
    flag: bool = True
    note: str = ""
    wrong: tuple[bool, bool] | None = None
    cut: Cut | None = None

    @property
    def voxels(self) -> np.ndarray:
        """All the positions that it names."""
        return np.concatenate([self.pairs.reshape(-1, 3), self.points])

    @property
    def answers(self) -> int:
        """How many answers it holds: one as a rule, many for an import, none for an edit."""
        return len(self.verdicts) if self.kind == "answer" else 0


def counted(count: int, noun: str) -> str:
    """``"1 answer"``, ``"1,200 answers"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
