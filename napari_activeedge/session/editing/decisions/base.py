"""The base class of all decisions, and the kinds that put no constraint on the bodies."""

from collections.abc import Container
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np

from ....metrics.sampling import Accuracy
from ....pipeline import PreparedImage
from ....questions import Grounds
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from ..stamps import Stamp
from ..words import WORDS

#: Format 3 saved a check's result from the first answer on. One from fewer answers is dropped.
_ENOUGH_IN_FORMAT_3 = 20


@dataclass(frozen=True, eq=False)
class Decision:
    """One action of the user, and so one step of undo. ``text`` tells them what was done."""

    #: The kind's name in a project and in the answers table, and what the user calls one.
    kind: ClassVar[str]
    noun: ClassVar[str]
    #: Whether undoing the decision outdates a round that has seen it.
    affects_rounds: ClassVar[bool] = True
    #: Whether making or undoing the decision outdates the last round at once.
    needs_round: ClassVar[bool] = False
    #: False if the decision is listed as overruled, whatever follows it.
    stands: ClassVar[bool] = True

    text: str
    stamp: Stamp = field(default_factory=Stamp.now, kw_only=True)
    #: Whether the same action made the previous decision too, so that undo takes both back.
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
        """The number of answers in the decision: one, or many for an import, none for an edit."""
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
        """The earlier answers with grounds that this overrules and restores; 1 is the latest."""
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
        """This decision, about the same cells, carried over to other superpixels."""
        return self

    def cut_again(self, prepared: PreparedImage, corner: np.ndarray) -> Self | None:
        """Repeat a cut on other superpixels. None if this is no cut, or no superpixel spans it."""
        return None

    def without_rows(self, ids: Container[str]) -> Self | None:
        """The decision without the imported rows that have these ids; None if no row is left."""
        return self

    def is_lost(self, nodes: np.ndarray) -> bool:
        """Whether new superpixels have made the decision void. ``nodes`` are its rows' pairs."""
        return False

    def to_record(self) -> Record:
        """The subclass's own fields that are not None. Their names are part of the file format."""
        record = Record({}, {})
        for own in fields(self)[len(fields(Decision)) :]:
            if (value := getattr(self, own.name)) is not None:
                part = record.arrays if isinstance(value, np.ndarray) else record.values
                part[own.name] = value
        return record

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        """The reverse of `to_record`, checked against the shape of the image."""
        return cls(text)


@dataclass(frozen=True, eq=False)
class Checkpoint(Decision):
    """A step that replaces the superpixels or all bodies. Its entry holds a snapshot for undo.

    ``cause`` is "recompute", "network", "model", "learn" or "agglomerate".
    """

    kind = noun = "checkpoint"
    is_shared = False

    cause: str

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        return cls(text, str(record.values.get("cause", record.values["kind"])))


@dataclass(frozen=True, eq=False)
class CheckAnswer(Decision):
    """An answer of a check. It constrains nothing, and no round learns from it."""

    kind, noun = "check", "check answer"
    affects_rounds = False

    pair: np.ndarray  #: ``int32[2, 3]``: a voxel on each side of the boundary
    verdict: int
    sample: int  #: a digest of the bodies that were checked; the answer counts only for those
    result: Accuracy | None  #: of the check up to this answer; None if it had too few answers
    bodies: np.ndarray  #: ``int32[k, 3]``: a voxel of each body that the check is limited to

    @property
    def voxels(self) -> np.ndarray:
        return self.pair

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, pair=self.pair + onto.corner, bodies=self.bodies + onto.corner)

    def to_record(self) -> Record:
        values, arrays = super().to_record()
        return Record(values | {"result": self.result and self.result.to_json()}, arrays)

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
