"""An answer that measures the result, and so must not change it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....metrics.sampling import Accuracy
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from ..words import WORDS
from .base import Decision


@dataclass(frozen=True, eq=False)
class CheckAnswer(Decision):
    """It binds nothing, and no round learns from it.

    Attributes
    ----------
    pair, verdict
        ``int32[2, 3]``: a voxel on each side of the boundary; and what was said of them.
    sample
        A digest of the bodies that it was asked about. With other bodies it no longer counts.
    result
        What the check had found once this answer was in.
    """

    kind, noun = "check", "check answer"
    affects_rounds = False

    pair: np.ndarray
    verdict: int
    sample: int
    result: Accuracy

    @property
    def voxels(self) -> np.ndarray:
        return self.pair

    def apply(self, effects: Effects) -> Effects:
        return replace(effects, constraints=effects.constraints.with_empty_step())

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, pair=self.pair + onto.corner)

    def to_record(self) -> Record:
        values = {"verdict": self.verdict, "sample": self.sample, "result": self.result.to_json()}
        return Record(values, {"pair": self.pair})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        values, pair = record.values, checked(record.arrays["pair"], np.int32, 2, 3, below=grid)
        require(values["verdict"] in WORDS, "an answer")
        result = Accuracy.from_json(values["result"])
        return cls(text, pair, int(values["verdict"]), int(values["sample"]), result)
