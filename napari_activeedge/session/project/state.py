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
    """A query, as it is kept while it is on show."""

    nodes: tuple[int, int]
    mode: str  #: in which it was chosen, or "click"
    grounds: Grounds | None = None  #: if its answer counts as evidence


@dataclass(frozen=True, eq=False)
class State:
    """Each step of the work makes a new one, so that the step happens whole or not at all."""

    history: History
    linked: LinkedInputs
    settings: Settings
    schedule: Schedule = field(default_factory=Schedule)
    shown: Shown | None = None
    #: How often each decision, by its id, was undone or redone. An odd count means undone. Merging
    #: copies goes by it, as a new decision drops the undone ones from the history.
    undoings: Mapping[str, int] = field(default_factory=dict)

    @property
    def image(self) -> Volume:
        """The input, with the voxel size that the work goes by."""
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
        """With nothing left of a round on decisions that are undone.

        Until a round or a new decision needs that, a redo makes the last round valid again.
        """
        history, seen = self.history, self.schedule.seen
        if seen is None or seen <= history.cursor:
            return self
        if not self.learnt_what_is_undone:
            return replace(self, schedule=replace(self.schedule, seen=history.cursor))
        history = replace(history, predictions=replace(history.predictions, apart=None))
        return replace(self, history=history).with_round_outdated()
