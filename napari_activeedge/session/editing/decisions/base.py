"""What every kind of decision can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record
from ..stamps import Stamp


@dataclass(frozen=True, eq=False)
class Decision(ABC):
    """One gesture of the user, and so one step of undo. ``text`` tells them what was done."""

    #: Its name in a project and in the answers table, and what the user calls one.
    kind: ClassVar[str]
    noun: ClassVar[str]
    #: Whether a round is outdated once this is undone; and as soon as this is made or undone.
    affects_rounds: ClassVar[bool] = True
    needs_round: ClassVar[bool] = False

    text: str
    stamp: Stamp = field(default_factory=Stamp.now, kw_only=True)

    @property
    @abstractmethod
    def voxels(self) -> np.ndarray:
        """``int32[k, 3]``: all the positions that it names."""

    @property
    def rows(self) -> int:
        """How many pairs it adds to the constraint log."""
        return 0

    def row_stamps(self) -> list[Stamp]:
        """One for each of its rows."""
        return [self.stamp._replace(id=f"{self.stamp.id}-{row}") for row in range(self.rows)]

    @property
    def answers(self) -> int:
        """How many answers it holds: one as a rule, many for an import, none for an edit."""
        return 0

    @property
    def work(self) -> int:
        """How much it counts towards the next round and the next network."""
        return self.answers or bool(self.rows)

    @abstractmethod
    def apply(self, effects: Effects) -> Effects:
        """The effects with this decision in force. It adds one step to the constraint log."""

    def undo(self, effects: Effects) -> Effects:
        """The reverse of `apply`, for the latest decision in force."""
        return replace(effects, constraints=effects.constraints.withdrawn())

    @abstractmethod
    def carried(self, onto: Correspondence) -> Self:
        """The same decision, speaking of the same cells, for other superpixels."""

    def is_lost(self, nodes: np.ndarray) -> bool:
        """Whether other superpixels have left it without effect. ``nodes`` are its rows' pairs."""
        return False

    @abstractmethod
    def to_record(self) -> Record:
        """All that it holds beside its kind, text and stamp."""

    @classmethod
    @abstractmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        """The reverse of `to_record`, checked against the shape of the image."""
