"""Decisions that say, of pairs of places, whether they are one cell."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np

from ....pipeline import PreparedImage
from ....questions import Grounds
from ..anchors import anchor_pairs
from ..constraint_log import two_nodes
from ..cuts import Parts, parts_like
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from ..stamps import Stamp
from ..words import DIFFERENT, SAME, UNSURE
from .base import Decision


@dataclass(frozen=True, eq=False)
class PairDecision(Decision):
    """A list of pairs with a verdict each. Where pairs contradict each other, the later win."""

    pairs: np.ndarray  #: ``int32[k, 2, 3]``: voxel positions
    verdicts: np.ndarray
    #: ``int64[k, 2]``, or None for all 0: the size of a voxel's old superpixel, if that is now part
    #: of a new one that lies mostly in another body. Such a pair constrains nothing.
    swallowed: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, prepared: PreparedImage, text: str, same: np.ndarray, apart: np.ndarray) -> Self:
        """The decision that joins some pairs of nodes, and then holds others apart."""
        verdicts = np.repeat(np.array([SAME, DIFFERENT], np.int8), [len(same), len(apart)])
        return cls(text, anchor_pairs(prepared, np.concatenate([same, apart])), verdicts)

    @property
    def voxels(self) -> np.ndarray:
        return self.pairs.reshape(-1, 3)

    @property
    def rows(self) -> int:
        return len(self.verdicts)

    def apply(self, effects: Effects) -> Effects:
        log = effects.constraints
        overruled, restored = map(log.counted_back, self.reverses)
        log = log.with_pairs(self.pairs, self.nodes(effects), self.verdicts, overruled, restored)
        if self.grounds is not None:
            log = log.with_grounds(self.grounds)
        return replace(effects, constraints=log)

    def nodes(self, effects: Effects) -> np.ndarray:
        """The node pairs, with 0 where ``swallowed`` is set."""
        nodes = effects.nodes_at(self.pairs)
        if self.swallowed is not None:
            nodes[self.swallowed > 0] = 0
        return nodes

    def carried(self, onto: Correspondence) -> Self:
        pairs, swallowed = onto.follow_pairs(self.pairs, self.swallowed)
        return replace(self, pairs=pairs, swallowed=swallowed if swallowed.any() else None)

    def is_lost(self, nodes: np.ndarray) -> bool:
        parting = self.verdicts == DIFFERENT
        if parting.any():
            return not two_nodes(nodes[parting]).any()
        return not nodes.all(axis=1).any()  # Within one superpixel, a join holds by itself.

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        pairs = checked(record.arrays["pairs"], np.int32, None, 2, 3, below=grid)
        verdicts = checked(record.arrays["verdicts"], np.int8, len(pairs))
        require(((verdicts >= UNSURE) & (verdicts <= DIFFERENT)).all(), "an answer")
        if (swallowed := record.arrays.get("swallowed")) is not None:
            checked(swallowed, np.int64, len(pairs), 2)
        return cls(text, pairs, verdicts, swallowed=swallowed)


@dataclass(frozen=True, eq=False)
class Answer(PairDecision):
    """An answer about one boundary, or all those of an imported table."""

    kind = noun = "answer"

    #: For a training query: whether the forest and the propagation had been wrong.
    wrong: tuple[bool, bool] | None = None
    #: What was known when the query was asked, if the answer counts as evidence. None for a hard
    #: constraint: a clicked boundary, an import, or an answer that an earlier release saved.
    grounds: Grounds | None = None
    overrules: tuple[int, ...] = ()  #: earlier answers with grounds, where 1 is the latest
    restores: tuple[int, ...] = ()  #: those that are put back in force, counted likewise
    origins: tuple[Stamp, ...] = ()  #: for an import: the stamp of each row, as its table had it

    def row_stamps(self) -> list[Stamp]:
        return list(self.origins) or super().row_stamps()

    def without_rows(self, ids: Container[str]) -> Self | None:
        if all(new := [stamp.id not in ids for stamp in self.origins]):
            return self
        pairs, verdicts, origins = self.pairs[new], self.verdicts[new], compress(self.origins, new)
        swallowed = None if self.swallowed is None else self.swallowed[new]
        rest = replace(self, pairs=pairs, verdicts=verdicts, swallowed=swallowed)
        return replace(rest, origins=tuple(origins)) if any(new) else None

    @property
    def reverses(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.overrules, self.restores

    @property
    def answers(self) -> int:
        return self.rows

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        answer, values = super().from_record(text, record, grid), record.values
        if values.get("wrong") is not None:
            forest, propagation = map(bool, values["wrong"])
            answer = replace(answer, wrong=(forest, propagation))
        if values.get("origins"):
            origins = tuple(Stamp(*map(str, stamp)) for stamp in values["origins"])
            require(len(origins) == answer.rows, "an import")
            answer = replace(answer, origins=origins)
        if "grounds" not in values:
            return answer
        overrules, restores = (tuple(map(int, values[key])) for key in ("overrules", "restores"))
        require(answer.rows == 1 and min((1, *overrules, *restores)) > 0, "an answer")
        grounds = Grounds.checked(values["grounds"])
        return replace(answer, grounds=grounds, overrules=overrules, restores=restores)


class Merge(PairDecision):
    """Two bodies are one cell."""

    kind = noun = "merge"


class Split(PairDecision):
    """A body is two cells."""

    kind = noun = "split"


class Detach(PairDecision):
    """A superpixel does not belong to its body."""

    kind, noun = "detach", "detached superpixel"


class Paint(PairDecision):
    """The superpixels under a stroke of the brush belong to the painted body."""

    kind, noun = "paint", "brush stroke"


class Tracing(PairDecision):
    """The superpixels along each traced tree are one cell, and no other tree's."""

    kind = noun = "tracing"


@dataclass(frozen=True, eq=False)
class Cut(PairDecision):
    """A superpixel spans two cells. The one pair holds the two ``parts`` apart.

    The labels change only where the parts fill one superpixel exactly. Carrying work over to
    other superpixels cuts those beforehand, along the same line.
    """

    kind = noun = "cut"

    parts: Parts

    def apply(self, effects: Effects) -> Effects:
        return super().apply(effects.cut(self.parts))

    def undo(self, effects: Effects) -> Effects:
        return super().undo(effects).uncut(self.parts)

    def carried(self, onto: Correspondence) -> Self:
        # The voxels lie on the user's strokes, not near a boundary that may shift, so they stay.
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
        plain = PairDecision.from_record(text, record, grid)
        sides = checked(record.arrays["parts"], np.uint8, None, None, None, below=3)
        room = np.subtract(grid, sides.shape) + 1
        origin = checked(np.array(record.values["origin"], np.int64), np.int64, 3, below=room)
        require((sides == 1).any() and (sides == 2).any() and plain.rows == 1, "a cut")
        parts = Parts(tuple(origin.tolist()), sides)
        return cls(text, plain.pairs, plain.verdicts, parts)


class Refused(Decision):
    """Stands for a copy's decision that the editor has refused. The entry keeps the original."""

    kind, noun = "refused", "refused decision"
    affects_rounds = stands = False


@dataclass(frozen=True, eq=False)
class MergedCopies(PairDecision):
    """The last step of merging copies, with the conflicts. Only format 3 gave it any pairs."""

    kind, noun = "copy", "merged copy"

    disputed: np.ndarray  #: ``int32[k, 2, 3]``: the two voxels of each conflict
    accounts: tuple[str, ...]  #: for each conflict, a sentence on who said what
    rank: str = ""  #: the `sharing.merging` rank of the copy whose superpixels and model were taken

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

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        plain = PairDecision.from_record(text, record, grid)
        accounts, rank = tuple(map(str, record.values["accounts"])), record.values.get("rank", "")
        disputed = checked(record.arrays["disputed"], np.int32, None, 2, 3, below=grid)
        require(len(disputed) == len(accounts), "a list of conflicts")
        return cls(**vars(plain), disputed=disputed, accounts=accounts, rank=str(rank))
