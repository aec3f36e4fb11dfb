"""What the window and scripts can ask about the work as it stands."""

import os
import weakref
from collections.abc import Callable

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
from ..editing.steps import Carried, Step, steps_of
from ..work import Work
from .connections import connections, doubts_about_points, partners
from .exports import plan_export
from .measures import Measures, estimate_measures, measure
from .tables import BodyTable, plan_body_table


class Reports:
    """None of these changes the work. A ``plan_…`` notes it as it is now, for a worker to read."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._measured: tuple[weakref.ref[Graph], Measures] | None = None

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
        """``int32[k, 3]``: the voxels that the decision undone last had named."""
        return self._history.entries[self._history.cursor].decision.voxels

    def carried(self) -> Carried:
        """Which decisions hold on the present superpixels; ``str`` gives a sentence."""
        return Carried.of(self._history)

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
        return connections(partners(self._history))

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels of the seeds, ``[k, 3]``, and those of the synapses, ``[k, 2, 3]``."""
        return self._history.effects.seeds.points, self._history.synapses

    def partners(self) -> np.ndarray:
        """``[k, 2]``: the bodies at each synapse's pre and post site."""
        return partners(self._history)

    def body_table(self) -> BodyTable:
        return self.plan_body_table()()

    def plan_body_table(self) -> Callable[[], BodyTable]:
        return plan_body_table(self._history)

    @property
    def measures(self) -> Measures | None:
        """Those of the present superpixels, once the result of `plan_measures` has been called."""
        known = self._measured
        return known[1] if known and known[0]() is self._history.graph else None

    def plan_measures(self, quick: bool = False) -> Callable[[Progress], Measures]:
        """It reads the voxels, unless it has. If ``quick``, it estimates what is on disk."""
        prepared, inputs = self._history.prepared, self._work.state.linked.inputs
        known, storage, corner = self.measures, prepared.storage, inputs.image.corner
        rough, version = quick and storage.on_disk, storage.version
        padded = not {"superpixels", "segmentation"} & inputs.keys()

        def run(progress: Progress) -> Measures:
            found = known or (estimate_measures(prepared, corner) if rough else None)
            if found is None or (found.rough and not rough):
                found = measure(
                    prepared, corner, padded, progress, lambda: storage.version != version
                )
            self._measured = weakref.ref(prepared.graph), found
            return found

        return run

    def plan_export(
        self, path: str | os.PathLike, what: str, bodies: Choice = None, overwrite: bool = False
    ) -> Callable[..., None]:
        return plan_export(self._work.state, path, what, bodies, self.plan_measures(), overwrite)

    def model(self) -> Model:
        """The recipe, the latest round's forest and the merge settings."""
        if (forest := self._history.predictions.forest) is None:
            raise InputError("There is no model yet. It takes a round on superpixels that touch.")
        return Model(self._history.prepared.recipe, forest, self._work.state.settings.merge)

    def as_region(self, corner: tuple[int, ...]) -> Region:
        """The work so far, for `create_engine` on a volume in which it starts at ``corner``."""
        return Region.of(self._history, corner)
