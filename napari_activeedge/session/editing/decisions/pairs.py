"""Decisions that say, of pairs of places, whether they are one cell."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from ....questions import Grounds
from ..constraint_log import two_nodes
from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from ..stamps import Stamp
from ..words import DIFFERENT, UNSURE
from .base import Decision


@dataclass(frozen=True, eq=False)
class PairDecision(Decision):
    """Where its pairs contradict each other or earlier ones, the later win.

    Attributes
    ----------
    pairs, verdicts
        ``int32[k, 2, 3]`` voxel positions, and what is said of each pair.
    swallowed
        ``int64[k, 2]``, or None for all 0: the size of a voxel's superpixel, if a new one that lies
        mostly in another body has swallowed it. Such a pair binds nothing.
    """

    pairs: np.ndarray
    verdicts: np.ndarray
    swallowed: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def voxels(self) -> np.ndarray:
        return self.pairs.reshape(-1, 3)

    @property
    def rows(self) -> int:
        return len(self.verdicts)

    def apply(self, effects: Effects) -> Effects:
        log = effects.constraints.with_pairs(self.pairs, self.nodes(effects), self.verdicts)
        return replace(effects, constraints=log)

    def nodes(self, effects: Effects) -> np.ndarray:
        """The node pairs, with 0 for a superpixel that has been swallowed."""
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

    def to_record(self) -> Record:
        arrays = {"pairs": self.pairs, "verdicts": self.verdicts}
        if self.swallowed is not None:
            arrays["swallowed"] = self.swallowed
        return Record({}, arrays)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        pairs, verdicts, swallowed = read_pairs(record, grid)
        return cls(text, pairs, verdicts, swallowed=swallowed)


def read_pairs(
    record: Record, grid: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The fields of a `PairDecision`."""
    pairs = checked(record.arrays["pairs"], np.int32, None, 2, 3, below=grid)
    verdicts = checked(record.arrays["verdicts"], np.int8, len(pairs))
    require(((verdicts >= UNSURE) & (verdicts <= DIFFERENT)).all(), "an answer")
    if (swallowed := record.arrays.get("swallowed")) is not None:
        checked(swallowed, np.int64, len(pairs), 2)
    return pairs, verdicts, swallowed


@dataclass(frozen=True, eq=False)
class Answer(PairDecision):
    """An answer about one boundary, or all those of an imported table.

    Attributes
    ----------
    wrong
        Whether the forest and the propagation had been wrong, for a training query.
    grounds
        What was known when its query was put, if it counts as evidence. None if it simply binds,
        as do a clicked boundary, an import, and the answers that earlier releases saved.
    overrules, restores
        The earlier answers with grounds that it overrules, and those that it puts back in force.
        Each is counted back among those answers: 1 is the latest.
    origins
        For an import: the stamp of each row, as its table had it.
    """

    kind = noun = "answer"

    wrong: tuple[bool, bool] | None = None
    grounds: Grounds | None = None
    overrules: tuple[int, ...] = ()
    restores: tuple[int, ...] = ()
    origins: tuple[Stamp, ...] = ()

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

    def apply(self, effects: Effects) -> Effects:
        if self.grounds is None:
            return super().apply(effects)
        log = effects.constraints.with_evidence(
            self.pairs,
            self.nodes(effects),
            self.verdicts,
            self.grounds,
            self.overrules,
            self.restores,
        )
        return replace(effects, constraints=log)

    def to_record(self) -> Record:
        values: dict[str, Any] = {"wrong": self.wrong}
        if self.origins:
            values["origins"] = self.origins
        if self.grounds is not None:
            values |= {
                "grounds": self.grounds,
                "overrules": self.overrules,
                "restores": self.restores,
            }
        return Record(values, super().to_record().arrays)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        answer, values = super().from_record(text, record, grid), record.values
        if values["wrong"] is not None:
            forest, propagation = map(bool, values["wrong"])
            answer = replace(answer, wrong=(forest, propagation))
        if "origins" in values:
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
