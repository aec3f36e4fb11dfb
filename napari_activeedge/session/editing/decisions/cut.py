"""The decision that a superpixel spans two cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....pipeline import PreparedImage
from ..cuts import Parts, parts_like
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from .pairs import PairDecision, read_pairs


@dataclass(frozen=True, eq=False)
class Cut(PairDecision):
    """Its one pair holds the two ``parts`` apart.

    It changes the labels only where the parts fill one superpixel exactly. Carrying work over to
    other superpixels cuts those beforehand, along the same line.
    """

    kind = noun = "cut"

    parts: Parts

    def apply(self, effects: Effects) -> Effects:
        return super().apply(effects.cut(self.parts))

    def undo(self, effects: Effects) -> Effects:
        return super().undo(effects).uncut(self.parts)

    def carried(self, onto: Correspondence) -> Self:
        # Its voxels are the user's own strokes, not near a boundary that may shift, so they stay.
        return replace(self, pairs=self.pairs + onto.corner, parts=self.parts.moved(onto.corner))

    def cut_again(self, prepared: PreparedImage, corner: np.ndarray) -> Self | None:
        pairs = self.pairs + corner.astype(np.int32)
        parts = parts_like(prepared, self.parts.moved(corner), pairs[0])
        return replace(self, pairs=pairs, parts=parts) if parts else None

    def to_record(self) -> Record:
        arrays = super().to_record().arrays | {"parts": self.parts.sides}
        return Record({"origin": self.parts.origin}, arrays)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        pairs, verdicts, _ = read_pairs(record, grid)
        sides = checked(record.arrays["parts"], np.uint8, None, None, None, below=3)
        room = np.subtract(grid, sides.shape) + 1
        origin = checked(np.array(record.values["origin"], np.int64), np.int64, 3, below=room)
        require((sides == 1).any() and (sides == 2).any() and len(pairs) == 1, "a cut")
        parts = Parts(tuple(origin.tolist()), sides)
        return cls(text, pairs, verdicts, parts)
