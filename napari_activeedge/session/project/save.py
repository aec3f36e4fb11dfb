"""Keeping a project file up to date with the work in memory."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ActiveEdgeError, ProjectError
from ...io import Volume
from ...pipeline import VoxelStore
from ..editing.decisions import UNSURE
from ..editing.history import Entry, History
from ..editing.predictions import Predictions
from ..settings import Schedule, Settings
from .linked_inputs import LinkedInputs
from .serialization import pack, pack_entry, pack_forest, pack_predictions, write_voxels
from .sqlite import Change, Store, lock_project

SUFFIX = ".activeedge"

#: While fewer nodes than this differ from the saved bodies, only the difference is written.
_CHANGES_KEPT = 1000


@dataclass(frozen=True, eq=False)
class State:
    """All that a project holds. ``shown`` is the query on show, as in ``QueryQueue``."""

    history: History
    linked: LinkedInputs
    settings: Settings
    schedule: Schedule = field(default_factory=Schedule)
    shown: tuple[tuple[int, int], str] | None = None


@dataclass(eq=False)
class Saved:
    """What the file holds. None of it is changed in place, so identity tells what is new."""

    history: History | None = None
    linked: LinkedInputs | None = None
    settings: Settings | None = None
    predictions: Predictions | None = None
    entries: list[Entry] = field(default_factory=list)
    bodies: np.ndarray | None = None
    snapshot: np.ndarray | None = None
    head: dict[str, Any] | None = None


class Project:
    """A locked project file. Each save writes what differs from the last one that succeeded.

    ``unnamed`` is true of an autosave in the recovery folder.
    """

    def __init__(self, path: Path, *, exists: bool = False, unnamed: bool = False) -> None:
        self.path, self.unnamed = resolved(path), unnamed
        if not exists and os.path.lexists(self.path):
            raise ProjectError(f"{self.path} exists already. Open it, or choose another name.")
        self._lock = lock_project(self.path)
        self.store: Store | None = None
        self.saved = Saved()

    def save(self, state: State) -> None:
        """Bring the file up to date, in one transaction."""
        saved = replace(self.saved)
        if (voxels := state.history.prepared.store) and self.store is None:
            self._take_voxels(voxels)
        changes = changes_of(state, saved, self.path.parent)
        if self.store is None:
            self.store = Store.create(self.path, changes)
        elif first := next(changes, None):
            self.store.write(chain([first], changes))
        self.saved = saved

    def _take_voxels(self, voxels: VoxelStore) -> None:
        try:
            voxels.move_to(store_of(self.path))
        except ActiveEdgeError as error:
            raise ProjectError(str(error)) from error

    def start_over(self) -> None:
        """Let the next save write the whole file, in place of one that is gone."""
        if self.store:
            self.store.close()
        self.store, self.saved = None, Saved()

    def close(self, delete: bool = False) -> None:
        if self.store:
            self.store.close()
        if delete:
            with suppress(OSError):
                self.path.unlink()
            if self.unnamed:
                shutil.rmtree(store_of(self.path), ignore_errors=True)
        self._lock.close()


def resolved(path: str | os.PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def store_of(project: Path) -> Path:
    """The folder beside a project in blocks that holds its voxels."""
    return project.with_name(f"{project.name}.store")


def changes_of(state: State, saved: Saved, folder: Path) -> Iterator[Change]:
    """The records to write, one at a time as they may be large. ``saved`` follows along."""
    history, settings = state.history, state.settings
    if state.linked is not saved.linked:
        yield from _input_changes(state.linked, saved.linked, folder)
    if history is not saved.history:
        yield from _superpixel_changes(history)
    if settings is not saved.settings:
        chosen = {"learn": asdict(settings.learn), "merge": asdict(settings.merge)}
        chosen |= {"options": settings.options.to_json(), "window": settings.window}
        yield (
            "settings",
            0,
            pack(chosen | {"mode": settings.mode, "keep_bodies": settings.keep_bodies}),
        )
        if not saved.settings or settings.forest is not saved.settings.forest:
            yield "model", 0, pack_forest(settings.forest)

    kept = min(len(history.entries), len(saved.entries))
    while kept and history.entries[kept - 1] is not saved.entries[kept - 1]:
        kept -= 1
    if kept < len(saved.entries):
        yield "decision", kept, None
    for number in range(kept, len(history.entries)):
        yield "decision", number, pack_entry(history.entries[number])
        if history.prepared.store:  # so that opening need not read the voxels that it names
            labels, points = history.prepared.labels, history.entries[number].decision.voxels
            labels.remember(points, numbers := labels.numbers_at(points))
            yield "under", number, pack({}, {"numbers": numbers})

    if history.predictions is not saved.predictions:
        yield "beliefs", 0, pack_predictions(history.predictions, history.graph)
        if not saved.predictions or history.predictions.forest is not saved.predictions.forest:
            yield "forest", 0, pack_forest(history.predictions.forest)
    if history.bodies is not saved.bodies:
        yield from _body_changes(history.bodies, saved)
    if (head := _head(state)) != saved.head:
        yield "head", 0, pack(head)

    saved.history, saved.linked, saved.settings = history, state.linked, settings
    saved.entries, saved.predictions, saved.head = list(history.entries), history.predictions, head


def _input_changes(
    linked: LinkedInputs, before: LinkedInputs | None, folder: Path
) -> Iterator[Change]:
    stored: Mapping[str, Volume] = before.inputs if before else {}
    for role in stored.keys() - linked.inputs.keys():
        yield role, 0, None
    for role, volume in linked.inputs.items():
        if volume.source or linked.in_blocks:
            yield role, 0, None
        elif role not in stored or volume.data is not stored[role].data:
            yield from write_voxels(role, volume)
    yield "inputs", 0, pack({"folder": str(folder), "links": linked.to_json()})


def _superpixel_changes(history: History) -> Iterator[Change]:
    """The superpixels as they were before any cut, since the log makes the cuts again."""
    prepared, uncut = history.prepared, history.uncut_nodes()
    count = int(uncut.max()) + 1
    described = {"shape": prepared.labels.shape[-prepared.ndim :], "signed": history.signed}
    yield "recipe", 0, pack(prepared.recipe.to_json(), prepared.recipe.to_arrays())
    if voxels := prepared.store:
        yield "scene", 0, pack(described | {"store": voxels.folder.name, "seal": voxels.seal})
        return
    yield "scene", 0, pack(described, {"ids": history.graph.ids[:count]})
    labels = Volume(prepared.labels, "zyx")
    yield from write_voxels("labels", labels, uncut if count < len(uncut) else None)
    if prepared.recipe.predictor is None:
        yield "predicted", 0, None
    else:
        yield from write_voxels("predicted", Volume(prepared.working.probabilities, "zyxc"))


def _body_changes(bodies: np.ndarray, saved: Saved) -> Iterator[Change]:
    snapshot = saved.snapshot
    if (
        snapshot is None
        or len(snapshot) != len(bodies)
        or (bodies != snapshot).sum() > _CHANGES_KEPT
    ):
        yield "bodies", 0, pack({}, {"labels": bodies[1:]})
        saved.snapshot = bodies
    nodes = np.flatnonzero(bodies != saved.snapshot).astype(np.int32)
    yield "bodies", 1, pack({}, {"nodes": nodes, "labels": bodies[nodes]})
    saved.bodies = bodies


def _head(state: State) -> dict[str, Any]:
    """The lengths that tell whether a record is missing, and the counts for a summary."""
    history, schedule = state.history, state.schedule
    return {
        "entries": len(history.entries),
        "cursor": history.cursor,
        "stale": history.stale,
        "seen": schedule.seen,
        "merge": schedule.merge and asdict(schedule.merge),
        "shown": state.shown and [list(state.shown[0]), state.shown[1]],
        "answers": history.answers,
        "unsure": int((history.constraints.verdicts == UNSURE).sum()),
        "edits": history.edits,
        "superpixels": history.graph.n_nodes - 1,
        "boundaries": history.graph.n_edges,
        "bodies": int(np.count_nonzero(np.bincount(history.cells))) - 1,
        "done": len(history.constraints.done_cells),
    }
