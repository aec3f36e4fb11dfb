"""The steps that merging copies of a project leaves in its history."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..overlap import Correspondence
from ..records import Record, checked, require
from .base import Decision
from .pairs import PairDecision, read_pairs


class Refused(Decision):
    """The place of a copy's decision that the editor has refused. Its entry keeps the original."""

    kind, noun = "refused", "refused decision"
    affects_rounds = stands = False


@dataclass(frozen=True, eq=False)
class MergedCopies(PairDecision):
    """The end of a merge, with its conflicts. Only in format 3 does it have pairs that bind.

    Attributes
    ----------
    disputed, accounts
        For each conflict: ``int32[2, 3]``, two voxels that the copies disagree about; and a
        sentence on who said what.
    rank
        How far the copy had come whose superpixels, model and settings were taken.
    """

    kind, noun = "copy", "merged copy"

    disputed: np.ndarray
    accounts: tuple[str, ...]
    rank: str = ""

    @property
    def voxels(self) -> np.ndarray:
        return np.concatenate([self.disputed, self.pairs]).reshape(-1, 3)

    @property
    def is_shared(self) -> bool:
        return self.rows > 0  # A later merge finds the conflicts anew.

    def carried(self, onto: Correspondence) -> Self:
        return replace(super().carried(onto), disputed=onto.follow_pairs(self.disputed, None)[0])

    def is_lost(self, nodes: np.ndarray) -> bool:
        return False

    def to_record(self) -> Record:
        arrays = super().to_record().arrays | {"disputed": self.disputed}
        return Record({"accounts": self.accounts, "rank": self.rank}, arrays)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        pairs, verdicts, swallowed = read_pairs(record, grid)
        accounts, rank = tuple(map(str, record.values["accounts"])), record.values.get("rank", "")
        disputed = checked(record.arrays["disputed"], np.int32, None, 2, 3, below=grid)
        require(len(disputed) == len(accounts), "a list of conflicts")
        return cls(text, pairs, verdicts, disputed, accounts, str(rank), swallowed=swallowed)
