"""What the user decided: one class for each kind. Places are voxels, which outlive superpixels.

To add a kind, subclass `Decision` and list it in `KINDS`. Other code goes by the methods of
`Decision`, or asks `History.made` for the kind that it is about. A kind whose effect depends on the
bodies also gets a tool in `edits`, which `sharing.replaying` calls for the decisions of a copy.
"""

from .base import CheckAnswer, Checkpoint, Decision
from .marks import Done, Mitochondrion, NotACell, Note, PlaceSeeds, PlaceSynapses
from .pairs import (
    Answer,
    Cut,
    Detach,
    Merge,
    MergedCopies,
    Paint,
    PairDecision,
    Refused,
    Split,
    Tracing,
)

_CLASSES: tuple[type[Decision], ...] = (
    *(Answer, Merge, Split, Detach, Paint, Cut, Tracing, MergedCopies, Refused),
    *(Done, NotACell, Mitochondrion, Note, PlaceSeeds, PlaceSynapses, CheckAnswer),
)

#: The class for each kind's name in a project. Format 2 named its checkpoints by their cause.
KINDS: dict[str, type[Decision]] = {kind.kind: kind for kind in _CLASSES}
KINDS |= dict.fromkeys((Checkpoint.kind, "learn", "network"), Checkpoint)
