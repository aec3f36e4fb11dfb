"""Decisions that place points, or take them away."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..effects import Effects
from ..overlap import Correspondence
from ..points import Placement, Synapses
from ..records import Record, checked, require
from .base import Decision


@dataclass(frozen=True, eq=False)
class PlaceSynapses(Decision):
    """Synapses, which bind nothing. ``points`` is ``int32[k, 2, 3]``: each pre and post site.

    Without ``flag``, the synapses at exactly these places are taken away.
    """

    kind, noun = "synapses", "set of synapses"
    needs_round = True

    points: np.ndarray
    flag: bool = True

    @property
    def voxels(self) -> np.ndarray:
        return self.points.reshape(-1, 3)

    def apply(self, effects: Effects) -> Effects:
        placements = (*effects.synapses.placements, Placement(self.points, self.flag))
        return replace(super().apply(effects), synapses=Synapses(placements))

    def undo(self, effects: Effects) -> Effects:
        return replace(super().undo(effects), synapses=Synapses(effects.synapses.placements[:-1]))

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, points=self.points + onto.corner)

    def to_record(self) -> Record:
        return Record({"flag": self.flag}, {"points": self.points})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 2, 3, below=grid)
        return cls(text, points, bool(record.values["flag"]))


@dataclass(frozen=True, eq=False)
class PlaceSeeds(Decision):
    """Seeds at the ``points``, ``int32[k, 3]``. Those of different ``cells`` never share a body.

    A seed whose cell is "" stands for a cell of its own. Without ``flag``, they are taken away.
    """

    kind, noun = "seeds", "set of seeds"
    needs_round = True

    points: np.ndarray
    cells: tuple[str, ...]
    flag: bool = True

    @property
    def voxels(self) -> np.ndarray:
        return self.points

    def apply(self, effects: Effects) -> Effects:
        placement = Placement(self.points, self.flag, self.cells)
        effects = effects.with_seeds((*effects.seeds.placements, placement))
        return replace(effects, constraints=effects.constraints.obeying_seeds())

    def undo(self, effects: Effects) -> Effects:
        return super().undo(effects).with_seeds(effects.seeds.placements[:-1])

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, points=self.points + onto.corner)

    def to_record(self) -> Record:
        return Record({"flag": self.flag, "cells": self.cells}, {"points": self.points})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 3, below=grid)
        cells = tuple(map(str, record.values["cells"]))
        require(len(cells) == len(points), "a set of seeds")
        return cls(text, points, cells, bool(record.values["flag"]))
