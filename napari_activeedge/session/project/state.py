"""All that a project holds, as one value that never changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...io import Volume
from ...questions import Grounds
from ..editing.history import History
from ..settings import Schedule, Settings
from .linked_inputs import LinkedInputs


class Shown(NamedTuple):
    """The query on show, as it is saved."""

    nodes: tuple[int, int]
    mode: str  #: the mode that chose the query, or "click"
    grounds: Grounds | None = None  #: what was known then, if the answer counts as evidence


@dataclass(frozen=True, eq=False)
class State:
    """A project's contents. Each step makes a new state, and so happens whole or not at all."""

    history: History
    linked: LinkedInputs
    settings: Settings
    schedule: Schedule = field(default_factory=Schedule)
    shown: Shown | None = None
    #: How often each decision, by its id, was undone or redone. An odd count means undone. Merging
    #: copies needs the counts, as a new decision drops the undone ones from the history.
    undoings: Mapping[str, int] = field(default_factory=dict)

    @property
    def image(self) -> Volume:
        """The input, with the voxel size that is in use."""
        prepared = self.history.prepared
        sides = prepared.voxel_size and tuple(prepared.voxel_size[-prepared.ndim :])
        return replace(self.linked.inputs.image, voxel_size=sides, unit=prepared.unit)

    def with_round_outdated(self) -> "State":
        return replace(self, schedule=Schedule(merge=self.schedule.merge))

    @property
    def learnt_what_is_undone(self) -> bool:
        """Whether the last round has learned from a decision that is no longer in force."""
        undone = self.history.entries[self.history.cursor : self.schedule.seen or 0]
        return any(entry.decision.affects_rounds for entry in undone)

    def forgetting_undone(self) -> "State":
        """The state without what the last round learned from decisions that are now undone.

        Undo itself keeps that round, so that a redo can make it valid again.
        """
        history, seen = self.history, self.schedule.seen
        if seen is None or seen <= history.cursor:
            return self
        if not self.learnt_what_is_undone:
            return replace(self, schedule=replace(self.schedule, seen=history.cursor))
        history = replace(history, predictions=replace(history.predictions, apart=None))
        return replace(self, history=history).with_round_outdated()
