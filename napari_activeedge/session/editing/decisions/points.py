"""Decisions that place points, or take them away."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..effects import Effects
from ..overlap import Correspondence
from ..records import Record, checked, require
from .base import Decision


@dataclass(frozen=True, eq=False)
class Synapses(Decision):
    """``points`` is ``int32[k, 2, 3]``: the pre and post site of each. They bind nothing.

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
        log = effects.constraints
        return replace(effects, constraints=log.with_synapses(self._applied_to(log.synapses)))

    def _applied_to(self, before: np.ndarray) -> np.ndarray:
        """One that is there already is not added again, so a table can be read twice."""
        if not self.flag:
            return before[~_are_among(before, self.points)]
        return np.concatenate([before, self.points[~_are_among(self.points, before)]])

    def carried(self, onto: Correspondence) -> Self:
        return replace(self, points=self.points + onto.corner)

    def to_record(self) -> Record:
        return Record({"flag": self.flag}, {"points": self.points})

    @classmethod
    def from_record(cls, text: str, record: Record, grid: tuple[int, ...]) -> Self:
        points = checked(record.arrays["points"], np.int32, None, 2, 3, below=grid)
        return cls(text, points, bool(record.values["flag"]))


@dataclass(frozen=True, eq=False)
class Seeds(Decision):
    """``points`` is ``int32[k, 3]``. Seeds of different ``cells`` never share a body.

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
        log = effects.constraints
        kept = ~_are_among(log.seeds.points, self.points)
        points, cells = log.seeds.points[kept], log.seeds.cells[kept]
        if self.flag:
            points = np.concatenate([points, self.points])
            cells = np.append(cells, np.array(self.cells, str))
        seeds = replace(log.seeds, points=points, cells=cells, nodes=effects.nodes_at(points))
        return replace(effects, constraints=log.with_seeds(seeds))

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


def _are_among(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    known = {place.tobytes() for place in others}
    return np.array([place.tobytes() in known for place in places], bool)
