"""The step that ends the merging of another copy of a project."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..overlap import Correspondence
from ..records import Record, checked, require
from .pairs import PairDecision, read_pairs


@dataclass(frozen=True, eq=False)
class Reconciliation(PairDecision):
    """Its pairs say again what the copy's decisions had overruled, though they were the older.

    Attributes
    ----------
    disputed, accounts
        For each conflict: ``int32[2, 3]``, two voxels that the copies disagree about; and a
        sentence on who said what.
    """

    kind, noun = "copy", "merged copy"

    disputed: np.ndarray
    accounts: tuple[str, ...]

    @property
    def voxels(self) -> np.ndarray:
        return np.concatenate([self.disputed, self.pairs]).reshape(-1, 3)

    def carried(self, onto: Correspondence) -> Self:
        return replace(super().carried(onto), disputed=onto.follow_pairs(self.disputed, None)[0])

    def is_lost(self, nodes: np.ndarray) -> bool:
        return False

    def to_record(self) -> Record:
        arrays = super().to_record().arrays | {"disputed": self.disputed}
        return Record({"accounts": self.accounts}, arrays)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        pairs, verdicts, swallowed = read_pairs(record, grid)
        accounts = tuple(map(str, record.values["accounts"]))
        disputed = checked(record.arrays["disputed"], np.int32, None, 2, 3, below=grid)
        require(len(disputed) == len(accounts), "a list of conflicts")
        return cls(text, pairs, verdicts, disputed, accounts, swallowed=swallowed)
