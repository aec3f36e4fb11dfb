"""The decision to replace the superpixels, or all the bodies at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record
from .base import Decision


@dataclass(frozen=True, eq=False)
class Checkpoint(Decision):
    """It binds nothing. Its entry in the history holds a snapshot, which undo swaps back in.

    ``cause`` is "recompute", "network", "model", "learn" or "agglomerate".
    """

    kind = noun = "checkpoint"

    cause: str

    @property
    def voxels(self) -> np.ndarray:
        return np.empty((0, 3), np.int32)

    def apply(self, effects: Effects) -> Effects:
        return replace(effects, constraints=effects.constraints.with_empty_step())

    def carried(self, onto: Correspondence) -> Self:
        return self

    def to_record(self) -> Record:
        return Record({"cause": self.cause}, {})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        return cls(text, str(record.values.get("cause", record.values["kind"])))
