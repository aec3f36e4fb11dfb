"""Decisions that mark superpixels or bodies, or that place seeds and synapses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..constraint_log import ConstraintLog
from ..effects import Effects
from ..overlap import Correspondence
from ..points import Placement, Synapses
from ..records import Record, checked, require
from .base import Decision


@dataclass(frozen=True, eq=False)
class _AtPoints(Decision):
    points: np.ndarray  #: int32, with the last axis (z, y, x)

    @property
    def voxels(self) -> np.ndarray:
        return self.points.reshape(-1, 3)

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, points=self.points + onto.corner)


@dataclass(frozen=True, eq=False)
class Marking(_AtPoints, ABC):
    """A mark that is set on the superpixels at ``points`` or, without ``flag``, taken away."""

    flag: bool = True
    lost: bool = False  #: whether no new superpixel fits; the mark is then only listed

    @abstractmethod
    def _marked(self, log: ConstraintLog, nodes: np.ndarray) -> ConstraintLog:
        """The log with the mark on these nodes."""

    def apply(self, effects: Effects) -> Effects:
        nodes = np.unique(effects.nodes_at(self.points[:0] if self.lost else self.points))
        return replace(effects, constraints=self._marked(effects.constraints, nodes[nodes > 0]))

    def carried(self, onto: Correspondence) -> Self:
        if self.lost or not len(points := onto.covering(self.points)):
            return replace(self, points=self.points + onto.corner, lost=True)
        return replace(self, points=points)

    def is_lost(self, nodes: np.ndarray) -> bool:
        return self.lost and self.flag

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 3, below=grid)
        return cls(text, points, bool(record.values["flag"]), bool(record.values.get("lost")))


@dataclass(frozen=True, eq=False)
class Done(Marking):
    """A body stays exactly as it is."""

    kind, noun = "done", "done mark"

    #: The queries that Finish still had about the body; None if an earlier release made the mark.
    places_left: int | None = None

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        left = record.values.get("places_left")
        return replace(super().from_record(text, record, grid), places_left=left and int(left))

    def _marked(self, log: ConstraintLog, nodes: np.ndarray) -> ConstraintLog:
        return log.with_done(nodes, self.flag)


class NotACell(Marking):
    """Superpixels join no cell, and export as 0."""

    kind, noun = "outside", "not-a-cell mark"
    needs_round = True

    def _marked(self, log: ConstraintLog, nodes: np.ndarray) -> ConstraintLog:
        return log.with_outside(nodes, self.flag)


class Mitochondrion(Marking):
    """A superpixel is a mitochondrion, or is none, whatever the probabilities say."""

    kind, noun = "mitochondrion", "mitochondrion mark"
    needs_round = True

    def _marked(self, log: ConstraintLog, nodes: np.ndarray) -> ConstraintLog:
        return log.with_mitochondria(nodes, self.flag)


@dataclass(frozen=True, eq=False)
class Note(_AtPoints):
    """What the user typed about a body.

    The superpixel at the first of ``points`` gets the note. Those at the others held the body's
    notes so far, and lose them. ``lost`` is as for a `Marking`.
    """

    kind = noun = "note"
    affects_rounds = False

    note: str
    lost: bool = False

    def apply(self, effects: Effects) -> Effects:
        node, *cleared = effects.nodes_at(self.points).tolist()
        notes = {} if self.lost else dict.fromkeys(cleared, "") | {node: self.note}
        return replace(effects, constraints=effects.constraints.with_notes(notes))

    def carried(self, onto: Correspondence) -> Self:
        points, found = onto.within_bodies(self.points)
        if self.lost or not found[0]:
            return replace(self, points=self.points + onto.corner, lost=True)
        return replace(self, points=points[found])

    def is_lost(self, nodes: np.ndarray) -> bool:
        return self.lost and bool(self.note)

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 3, below=grid)
        require(len(points), "a decision")
        return cls(text, points, str(record.values["note"]), bool(record.values.get("lost")))


@dataclass(frozen=True, eq=False)
class PlaceSynapses(_AtPoints):
    """Synapses, which constrain nothing. ``points``, ``int32[k, 2, 3]``, are pre and post sites.

    Without ``flag``, the synapses at exactly these places are taken away.
    """

    kind, noun = "synapses", "set of synapses"
    needs_round = True

    flag: bool = True

    def apply(self, effects: Effects) -> Effects:
        placements = (*effects.synapses.placements, Placement(self.points, self.flag))
        return replace(super().apply(effects), synapses=Synapses(placements))

    def undo(self, effects: Effects) -> Effects:
        return replace(super().undo(effects), synapses=Synapses(effects.synapses.placements[:-1]))

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 2, 3, below=grid)
        return cls(text, points, bool(record.values["flag"]))


@dataclass(frozen=True, eq=False)
class PlaceSeeds(_AtPoints):
    """Seeds at the ``points``, ``int32[k, 3]``. Those of different ``cells`` never share a body.

    A seed whose cell is "" stands for a cell of its own. Without ``flag``, they are taken away.
    """

    kind, noun = "seeds", "set of seeds"
    needs_round = True

    cells: tuple[str, ...]
    flag: bool = True

    def apply(self, effects: Effects) -> Effects:
        placement = Placement(self.points, self.flag, self.cells)
        effects = effects.with_seeds((*effects.seeds.placements, placement))
        return replace(effects, constraints=effects.constraints.obeying_seeds(effects.constraints))

    def undo(self, effects: Effects) -> Effects:
        return super().undo(effects).with_seeds(effects.seeds.placements[:-1])

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 3, below=grid)
        cells = tuple(map(str, record.values["cells"]))
        require(len(cells) == len(points), "a set of seeds")
        return cls(text, points, cells, bool(record.values["flag"]))
