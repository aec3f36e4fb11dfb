"""What every kind of decision can do. By default it names no place, and has no effect."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ....pipeline import PreparedImage
from ....questions import Grounds
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record
from ..stamps import Stamp


@dataclass(frozen=True, eq=False)
class Decision:
    """One gesture of the user, and so one step of undo. ``text`` tells them what was done."""

    #: The kind's name in a project and in the answers table, and what the user calls one.
    kind: ClassVar[str]
    noun: ClassVar[str]
    #: Whether a round is outdated once this is undone; and as soon as this is made or undone.
    affects_rounds: ClassVar[bool] = True
    needs_round: ClassVar[bool] = False
    #: False if the decision is listed as overruled, whatever follows it.
    stands: ClassVar[bool] = True

    text: str
    stamp: Stamp = field(default_factory=Stamp.now, kw_only=True)
    #: Whether the same gesture made the decision before, so that undo takes both back.
    continues: bool = field(default=False, kw_only=True)

    @property
    def voxels(self) -> np.ndarray:
        """``int32[k, 3]``: all the positions that the decision names."""
        return np.empty((0, 3), np.int32)

    @property
    def rows(self) -> int:
        """How many pairs the decision adds to the constraint log."""
        return 0

    def row_stamps(self) -> list[Stamp]:
        """A stamp for each row."""
        return [self.stamp._replace(id=f"{self.stamp.id}-{row}") for row in range(self.rows)]

    @property
    def answers(self) -> int:
        """How many answers it holds: one as a rule, many for an import, none for an edit."""
        return 0

    @property
    def work(self) -> int:
        """How much the decision counts towards the next round and the next network."""
        return self.answers or bool(self.rows)

    @property
    def grounds(self) -> Grounds | None:
        """What was known when a query was put, if this is an answer that counts as evidence."""
        return None

    @property
    def reverses(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The earlier answers with grounds that it overrules and restores, counted back from 1."""
        return (), ()

    @property
    def is_shared(self) -> bool:
        """Whether the decision goes along to a merged project, and from a region to its whole."""
        return True

    def apply(self, effects: Effects) -> Effects:
        """The effects with this decision in force, and with one more step in the constraint log."""
        return replace(effects, constraints=effects.constraints.with_empty_step())

    def undo(self, effects: Effects) -> Effects:
        """The reverse of `apply`, for the latest decision in force."""
        return replace(effects, constraints=effects.constraints.withdrawn())

    def carried(self, onto: Correspondence) -> Self:
        """The same decision, speaking of the same cells, for other superpixels."""
        return self

    def cut_again(self, prepared: PreparedImage, corner: np.ndarray) -> Self | None:
        """The same cut for other superpixels, if this is a cut and one of them spans it."""
        return None

    def without_rows(self, ids: Container[str]) -> Self | None:
        """The decision without the imported rows that have these ids; None if no row is left."""
        return self

    def is_lost(self, nodes: np.ndarray) -> bool:
        """Whether other superpixels have left it without effect. ``nodes`` are its rows' pairs."""
        return False

    def to_record(self) -> Record:
        """All that the decision holds beside the fields of this class."""
        return Record({}, {})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        """The reverse of `to_record`, checked against the shape of the image."""
        return cls(text)
