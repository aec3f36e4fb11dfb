"""What the user decided: one class for each kind, in terms of voxels, which outlive superpixels.

To add a kind, subclass `Decision` and list it in `KINDS`. Nothing else takes a kind apart.
"""

from .base import Decision
from .check import CheckAnswer
from .checkpoint import Checkpoint
from .cut import Cut
from .marks import Done, Mitochondrion, NotACell, Note
from .pairs import Answer, Detach, Merge, Paint, PairDecision, Split, Tracing
from .points import Seeds, Synapses
from .reconciliation import Reconciliation

_CLASSES: tuple[type[Decision], ...] = (
    *(Answer, Merge, Split, Detach, Paint, Cut, Tracing, Reconciliation),
    *(Done, NotACell, Mitochondrion, Note, Seeds, Synapses, CheckAnswer),
)

#: The class for each kind's name in a project. Format 2 named its checkpoints by their cause.
KINDS: dict[str, type[Decision]] = {kind.kind: kind for kind in _CLASSES}
KINDS |= dict.fromkeys((Checkpoint.kind, "learn", "network"), Checkpoint)

__all__ = [
    "KINDS",
    "Answer",
    "CheckAnswer",
    "Checkpoint",
    "Cut",
    "Decision",
    "Detach",
    "Done",
    "Merge",
    "Mitochondrion",
    "NotACell",
    "Note",
    "Paint",
    "PairDecision",
    "Reconciliation",
    "Seeds",
    "Split",
    "Synapses",
    "Tracing",
]
