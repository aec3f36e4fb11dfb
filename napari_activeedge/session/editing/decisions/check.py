"""An answer that measures the result, and so must not change it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....metrics.sampling import Accuracy
from ..overlap import Correspondence
from ..records import Record, checked, require
from ..words import WORDS
from .base import Decision

#: Format 3 saved a figure from the first answer on. One from fewer judged boundaries is dropped.
_ENOUGH_IN_FORMAT_3 = 20


@dataclass(frozen=True, eq=False)
class CheckAnswer(Decision):
    """An answer of a check. It binds nothing, and no round learns from it.

    Attributes
    ----------
    pair, verdict
        ``int32[2, 3]``: a voxel on each side of the boundary; and what was said of them.
    sample
        A digest of the bodies that it was asked about. With other bodies it no longer counts.
    result
        What the check had found once this answer was in; None if that was too little for a figure.
    bodies
        ``int32[k, 3]``: a voxel of each body that the check is limited to.
    """

    kind, noun = "check", "check answer"
    affects_rounds = False

    pair: np.ndarray
    verdict: int
    sample: int
    result: Accuracy | None
    bodies: np.ndarray

    @property
    def voxels(self) -> np.ndarray:
        return self.pair

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, pair=self.pair + onto.corner, bodies=self.bodies + onto.corner)

    def to_record(self) -> Record:
        result = self.result and self.result.to_json()
        values = {"verdict": self.verdict, "sample": self.sample, "result": result}
        return Record(values, {"pair": self.pair, "bodies": self.bodies})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        values, pair = record.values, checked(record.arrays["pair"], np.int32, 2, 3, below=grid)
        require(values["verdict"] in WORDS, "an answer")
        result = values["result"] and Accuracy.from_json(values["result"])
        if (bodies := record.arrays.get("bodies")) is None:
            bodies = pair[:0]
            result = result if result.answers - result.unsure >= _ENOUGH_IN_FORMAT_3 else None
        checked(bodies, np.int32, None, 3, below=grid)
        return cls(text, pair, int(values["verdict"]), int(values["sample"]), result, bodies)
