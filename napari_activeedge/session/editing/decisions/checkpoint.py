"""The decision to replace the superpixels, or all the bodies at once."""

from dataclasses import dataclass
from typing import Self

from ..records import Record
from .base import Decision


@dataclass(frozen=True, eq=False)
class Checkpoint(Decision):
    """A step that binds nothing. Its entry holds a snapshot, which undo swaps back in.

    ``cause`` is "recompute", "network", "model", "learn" or "agglomerate".
    """

    kind = noun = "checkpoint"

    cause: str

    @property
    def is_shared(self) -> bool:
        return False

    def to_record(self) -> Record:
        return Record({"cause": self.cause}, {})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        return cls(text, str(record.values.get("cause", record.values["kind"])))
