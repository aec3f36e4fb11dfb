"""What the window and scripts can ask about the work as it stands."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._work import Progress
from ...agglomeration import find_mitochondria
from ...errors import InputError
from ...graph import Graph
from ...metrics.sampling import Accuracy
from ...pipeline import Model, doubt_result
from ..askers import Conflict, latest_check, open_conflicts
from ..editing.choosing import Choice
from ..editing.history import History
from ..editing.remap import Region
from ..editing.steps import Step, describe_carried, steps_of
from ..work import Work
from .exports import cut_check, plan_export
from .measures import Measures, estimate_measures, measure
from .mitochondria import Mitochondria, has_mitochondria, label_mitochondria
from .pictures import PictureSettings
from .table_exports import Readers
from .tables import BodyTable, body_table, connections, doubts_about_points, partners

Found = TypeVar("Found")


class Reports:
    """Read-only views of the work.

    A ``plan_…`` method captures the present state, and returns a function that a worker may call.
    """

    def __init__(self, work: Work) -> None:
        self._work = work
        #: What has been read from the voxels, for each graph and each function that reads.
        self._readings: WeakKeyDictionary[Graph, dict[Callable, Any]] = WeakKeyDictionary()

    @property
    def _history(self) -> History:
        return self._work.state.history

    def answered(self) -> tuple[np.ndarray, np.ndarray]:
        """The node pairs that were called the same cell, and those called different cells."""
        constraints = self._history.constraints.in_force()
        return constraints.same, constraints.different

    def steps(self) -> list[Step]:
        return steps_of(self._history)

    @property
    def has_overruled(self) -> bool:
        """Whether the latest decision has overruled an earlier one."""
        return bool(self._history.cursor and len(self._history.constraints.last_overruled))

    def last_overruled(self) -> Step | None:
        """The latest of the answers or edits that the latest decision has overruled."""
        if not self.has_overruled:
            return None
        row = self._history.constraints.last_overruled[-1]
        return next(step for step in self.steps() if row in step.rows)

    def undone_at(self) -> np.ndarray:
        """``int32[k, 3]``: the voxels of the decision undone last, the most telling one first."""
        decision = self._history.entries[self._history.cursor].decision
        # A merge lists the piece that was clicked last.
        return decision.voxels[:: -1 if decision.kind == "merge" else 1]

    def carried(self) -> str:
        """Sentences on which decisions hold on the present superpixels."""
        return describe_carried(self._history)

    def mitochondria(self) -> np.ndarray:
        """For each node, whether it counts as a mitochondrion."""
        return find_mitochondria(self._history.graph, self._history.constraints.in_force())

    def warnings(self) -> list[str]:
        """Sentences for the user, if the bodies on show are unlikely to be right."""
        history = self._history
        doubts = doubt_result(history.graph, history.bodies, history.prepared.separate_slices)
        goal = self._work.state.settings.learn.goal
        if goal == "connections" and not len(history.synapses):
            doubts = [*doubts, "The goal is the connections, but no synapses have been added."]
        return doubts + doubts_about_points(history)

    def accuracy(self) -> Accuracy | None:
        return latest_check(self._history)

    def conflicts(self) -> list[Conflict]:
        return open_conflicts(self._history)

    def connections(self) -> dict[str, np.ndarray]:
        """The columns ``pre``, ``post`` and ``synapses``."""
        return connections(self.partners())

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels of the seeds, ``[k, 3]``, and those of the synapses, ``[k, 2, 3]``."""
        return self._history.effects.seeds.points, self._history.synapses

    def partners(self) -> np.ndarray:
        """``[k, 2]``: the bodies at each synapse's pre and post site."""
        return partners(self._history)

    def plan_body_table(self) -> Callable[[], BodyTable]:
        return partial(body_table, self._history, self.partners())

    def plan_estimate(self) -> Callable[[], Measures]:
        """Measures from the graph alone, which take no time. Their areas are approximate."""
        return partial(estimate_measures, self._history.prepared, *self._placing())

    def plan_mitochondria(self) -> Callable[[Progress], Mitochondria]:
        """The single mitochondria. The result is cached."""
        return self._plan_reading(label_mitochondria)

    @property
    def has_mitochondria(self) -> bool:
        return has_mitochondria(self._history.prepared)

    def _placing(self) -> tuple[tuple[int, ...], bool]:
        """The image's first voxel, and whether its background is padding and not the user's own."""
        inputs = self._work.state.linked.inputs
        return inputs.image.corner, not {"superpixels", "segmentation"} & inputs.keys()

    def _plan_reading(self, read: Callable[..., Found], *more: Any) -> Callable[[Progress], Found]:
        prepared, check = self._history.prepared, cut_check(self._history.prepared)
        known = self._readings.setdefault(prepared.graph, {})

        def run(progress: Progress) -> Found:
            if read not in known:
                known[read] = read(prepared, *more, progress, check)
            return known[read]

        return run

    def plan_export(
        self,
        path: str | os.PathLike,
        what: str,
        bodies: Choice = None,
        overwrite: bool = False,
        picture: PictureSettings | None = None,
    ) -> Callable[..., None]:
        measures = self._plan_reading(measure, *self._placing())
        readers = Readers(measures, self.plan_mitochondria())
        return plan_export(self._work.state, path, what, bodies, readers, overwrite, picture)

    def model(self) -> Model:
        """The recipe, the latest round's forest and the merge settings."""
        if (forest := self._history.predictions.forest) is None:
            raise InputError("There is no model yet. It takes a round on superpixels that touch.")
        return Model(self._history.prepared.recipe, forest, self._work.state.settings.merge)

    def as_region(self, corner: tuple[int, ...]) -> Region:
        """The work so far, for `create_engine` on a volume in which it starts at ``corner``."""
        prepared = self._history.prepared
        return Region(self._history, replace(prepared, labels=np.array(prepared.labels)), corner)
