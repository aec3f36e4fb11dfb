"""Keeping a project file up to date with the work in memory."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ActiveEdgeError, ProjectError
from ...graph import contract
from ...io import Volume
from ...io.disk.locking import Busy, SystemLock
from ...pipeline import PreparedImage, Recipe, Storage
from ...pipeline.preparation import Measurements
from ..editing.history import Entry, History
from ..editing.predictions import Predictions
from ..editing.words import UNSURE
from ..settings import Settings
from .linked_inputs import LinkedInputs
from .serialization import (
    pack,
    pack_entry,
    pack_forest,
    pack_measurements,
    pack_predictions,
    write_snapshot,
    write_voxels,
)
from .sqlite import Change, Store
from .state import State

SUFFIX = ".activeedge"

#: While fewer nodes than this differ from the saved bodies, only the difference is written.
_CHANGES_KEPT = 1000


@dataclass(eq=False)
class Saved:
    """The file's contents. No part is changed in place, so another object means a change.

    ``state`` is the whole state as it was saved or opened. ``whole_bodies`` are the bodies when
    they were last written whole. ``measured`` is whether the saved measurements are current.
    """

    revision: int = 0
    state: State | None = None
    storage: Storage | None = None
    recipe: Recipe | None = None
    linked: LinkedInputs | None = None
    settings: Settings | None = None
    predictions: Predictions | None = None
    entries: tuple[Entry, ...] = ()
    snapshots: Mapping[int, Mapping[str, bytes]] = field(default_factory=dict)
    bodies: np.ndarray | None = None
    whole_bodies: np.ndarray | None = None
    head: dict[str, Any] | None = None
    measured: bool = False


class Project:
    """A locked project file. Each save writes what differs from the last one that succeeded.

    ``unnamed`` is true of an autosave in the recovery folder.
    """

    def __init__(self, path: Path, *, exists: bool = False, unnamed: bool = False) -> None:
        self.path, self.unnamed = resolved(path), unnamed
        if not exists and os.path.lexists(self.path):
            raise ProjectError(f"{self.path} exists already. Open it, or choose another name.")
        try:  # Keep other sessions off. Without file locks, the revision guards each write.
            self._lock = SystemLock(self.path.with_name(f".{self.path.name}.lock"))
        except Busy:
            raise ProjectError(
                f"The project {self.path} is open in another window or program. "
                "Close it there first."
            ) from None
        self.store: Store | None = None
        self.saved = Saved()
        #: The file's contents if the last write was interrupted after its commit.
        self._attempted: Saved | None = None

    def save(self, state: State) -> None:
        """Bring the file up to date, in one transaction. An exception at any point is safe."""
        if self.store and self._attempted and self.store.revision() == self._attempted.revision:
            self.saved = self._attempted
        if state is self.saved.state and state.linked is self.saved.linked:
            return
        before = self.saved if self.store else Saved()
        revision = secrets.randbits(62)  # random, so that no two programs choose the same
        saved = self._attempted = replace(before, revision=revision, state=state)
        changes = changes_of(state, saved, self.path.parent)
        if self.store is None:
            try:
                state.history.prepared.storage.move_to(store_of(self.path))
            except ActiveEdgeError as error:
                raise ProjectError(str(error)) from error
            self.store = Store.create(self.path, changes, saved.revision)
        elif first := next(changes, None):
            self.store.write(chain([first], changes), before.revision, saved.revision)
        else:
            saved.revision = before.revision
        self.saved = saved
        self._attempted = None

    def lacks_work(self, state: State) -> bool:
        """Whether the user has changed anything since the file was last saved or opened."""
        if (saved := self.saved.state) is None:
            return True
        then, now = saved.history, state.history
        decided = then.entries != now.entries or then.cursor != now.cursor
        return decided or then.bodies is not now.bodies or saved.settings is not state.settings

    def start_over(self) -> None:
        """Let the next save write the whole file, in place of one that is gone."""
        store, self.store, self.saved = self.store, None, Saved()
        if store:
            store.close()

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
    """The records to write, one at a time as they may be large. Updates ``saved`` to match."""
    history, settings = state.history, state.settings
    if state.linked is not saved.linked:
        yield from input_changes(state.linked, saved.linked, folder)
    if history.prepared.storage is not saved.storage:
        yield from _superpixel_changes(history)
    if history.prepared.storage is not saved.storage or history.prepared.recipe is not saved.recipe:
        yield from _recipe_changes(history.prepared)
        saved.measured = False
    if not saved.measured:
        yield "measurements", 0, _measurements(state)
        saved.measured = True
    if settings is not saved.settings:
        chosen: dict = {"learn": asdict(settings.learn), "merge": asdict(settings.merge)}
        chosen |= {"options": settings.options.to_json(), "window": settings.window}
        chosen |= {"mode": settings.mode, "keep_bodies": settings.keep_bodies}
        yield "settings", 0, pack(chosen)
        if not saved.settings or settings.forest is not saved.settings.forest:
            yield "model", 0, pack_forest(settings.forest)

    if history.entries is not saved.entries:
        yield from _entry_changes(history, saved)
    if history.predictions is not saved.predictions:
        yield "beliefs", 0, pack_predictions(history.predictions, history.graph)
        if not saved.predictions or history.predictions.forest is not saved.predictions.forest:
            yield "forest", 0, pack_forest(history.predictions.forest)
    if history.bodies is not saved.bodies:
        yield from _body_changes(history.bodies, saved)
    if (head := _head(state, saved)) != saved.head:
        yield "head", 0, pack(head)

    saved.storage, saved.linked, saved.settings = history.prepared.storage, state.linked, settings
    saved.recipe, saved.predictions, saved.head = history.prepared.recipe, history.predictions, head


def _entry_changes(history: History, saved: Saved) -> Iterator[Change]:
    entries, prepared = history.entries, history.prepared
    if len(entries) < len(saved.entries):
        yield "decision", len(entries), None
    snapshots, other_voxels = {}, prepared.storage is not saved.storage
    for number, (entry, old) in enumerate(zip_longest(entries, saved.entries)):
        if entry is not None and entry.snapshot:
            snapshots[number] = entry.snapshot
        if entry is None or (entry is old and not other_voxels):
            continue
        yield "decision", number, pack_entry(entry)
        if old is None or other_voxels or entry.decision is not old.decision:
            under = prepared.storage.numbers_at(prepared.labels, entry.decision.voxels)
            if under is not None:
                yield "under", number, pack({}, {"numbers": under})
    for number in snapshots.keys() | saved.snapshots.keys():
        if snapshots.get(number) is not saved.snapshots.get(number):
            yield from write_snapshot(number, snapshots.get(number))
    saved.entries, saved.snapshots = entries, snapshots


def input_changes(
    linked: LinkedInputs, before: LinkedInputs | None, folder: Path
) -> Iterator[Change]:
    """The links to the inputs, and the voxels of those without a file that ``before`` lacks."""
    shared = [role for role in linked.inputs if before and linked.shares(role, before)]
    for role in before.inputs.keys() - linked.inputs.keys() if before else ():
        yield role, 0, None
    for role, volume in linked.inputs.items():
        if volume.source or linked.in_blocks:
            yield role, 0, None
        elif role not in shared:
            yield from write_voxels(role, volume)
    links = {"folder": linked.folder(folder), "links": linked.to_json(), "shared": shared}
    yield "inputs", 0, pack(links)


def _superpixel_changes(history: History) -> Iterator[Change]:
    """The superpixels as they were before any cut, since the log makes the cuts again."""
    prepared, uncut = history.prepared, history.effects.uncut_nodes()
    count = int(uncut.max()) + 1
    described = {"shape": prepared.labels.shape[-prepared.ndim :], "signed": history.signed}
    if reference := prepared.storage.reference():
        yield "scene", 0, pack(described | reference)
        return
    yield "scene", 0, pack(described, {"ids": history.graph.ids[:count]})
    labels = Volume(prepared.labels, "zyx")
    yield from write_voxels("labels", labels, uncut if count < len(uncut) else None)


def _recipe_changes(prepared: PreparedImage) -> Iterator[Change]:
    """The recipe, and the probabilities that its predictor has made, unless a store holds those."""
    yield "recipe", 0, pack(prepared.recipe.to_json(), prepared.recipe.to_arrays())
    if prepared.recipe.predictor is None or prepared.storage.reference():
        yield "predicted", 0, None
    else:
        yield from write_voxels("predicted", Volume(prepared.working.probabilities, "zyxc"))


def _measurements(state: State) -> bytes | None:
    """The survey and the graph of the uncut superpixels, unless a store holds the graph."""
    prepared, uncut = state.history.prepared, state.history.effects.uncut_nodes()
    graph, count = prepared.graph, int(uncut.max()) + 1
    # The shape features from before a cut cannot be added up from those of its parts.
    if prepared.storage.on_disk or (count < graph.n_nodes and graph.extras is not None):
        return None
    if count < graph.n_nodes:
        graph = contract(graph, uncut, np.arange(count))[0]
    measured = Measurements(prepared.survey, graph, prepared.bridge)
    return pack_measurements(measured, state.linked.fingerprints)


def _body_changes(bodies: np.ndarray, saved: Saved) -> Iterator[Change]:
    whole = saved.whole_bodies
    if whole is None or len(whole) != len(bodies) or (bodies != whole).sum() > _CHANGES_KEPT:
        yield "bodies", 0, pack({}, {"labels": bodies[1:]})
        saved.whole_bodies = bodies
    nodes = np.flatnonzero(bodies != saved.whole_bodies).astype(np.int32)
    yield "bodies", 1, pack({}, {"nodes": nodes, "labels": bodies[nodes]})
    saved.bodies = bodies


def _head(state: State, saved: Saved) -> dict[str, Any]:
    """The lengths that tell whether a record is missing, and the counts for a summary."""
    history, schedule = state.history, state.schedule
    return {
        "entries": len(history.entries),
        "cursor": history.cursor,
        "snapshots": sorted(saved.snapshots),
        "stale": history.stale,
        "seen": schedule.seen,
        "merge": schedule.merge and asdict(schedule.merge),
        "shown": state.shown,
        "undoings": state.undoings,
        "answers": history.answers,
        "unsure": int((history.constraints.verdicts == UNSURE).sum()),
        "edits": history.edits,
        "superpixels": history.graph.n_nodes - 1,
        "boundaries": history.graph.n_edges,
        "bodies": int(np.count_nonzero(np.bincount(history.cells))) - 1,
        "done": len(history.constraints.done_cells),
    }
