"""Reading a project file back into the work that it holds."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress
from ...agglomeration import MergeSettings
from ...errors import InputError
from ...io import Volume
from ...learning import LearnSettings
from ...pipeline import Inputs, Options, PreparedImage, Recipe, VoxelStore, restore_prepared
from ...pipeline.preparation import Measurements
from ...pipeline.prepared.voxel_store import seal_of
from ...questions import Grounds
from ..editing.bodies import relabel
from ..editing.history import Entry, History
from ..editing.predictions import Predictions
from ..editing.records import checked, require
from ..settings import MODES, Schedule, Settings
from .linked_inputs import LinkedInputs, find_inputs, name_inputs
from .save import Saved, resolved, store_of
from .serialization import (
    FAULTS,
    checked_labels,
    read_measurements,
    read_snapshot,
    read_voxels,
    unpack,
    unpack_entry,
    unpack_forest,
    unpack_predictions,
)
from .sqlite import Records, Store, damaged
from .state import Shown, State

_COUNTS = ("answers", "unsure", "edits", "superpixels", "boundaries", "bodies", "done")
_WHOLE_STEPS_SINCE = 3
_CUT_SHORT = "A decision had been interrupted, and is left out. All the others are kept."


def summarize_project(path: str | PathLike) -> dict[str, Any]:
    """The counts, shape and inputs of a project, which may be open. No voxels are read."""
    path = resolved(path)
    with closing(Store(path)) as store, store.unchanging(), reporting_damage(path):
        head, prepared, inputs, chosen = (
            unpack(store.read(kind))[0] for kind in ("head", "scene", "inputs", "settings")
        )
        merge = MergeSettings(**chosen["merge"])
        return {name: int(head[name]) for name in _COUNTS} | {
            "history": int(head["entries"]),
            "shape": [int(length) for length in prepared["shape"]],
            "method": merge.method,
            "threshold": merge.threshold,
            "inputs": {role: link["source"] for role, link in inputs["links"].items()},
            "path": str(path),
            "in_blocks": "seal" in prepared,
            "saved": datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat("T", "seconds"),
        }


def window_of(path: Path) -> dict[str, Any]:
    """The window's settings that are saved in a project."""
    with closing(Store(path)) as store, reporting_damage(path):
        return dict(unpack(store.read("settings"))[0]["window"])


def load(
    store: Store, relink: Mapping[str, Any], progress: Progress
) -> tuple[State, Saved, set[str]]:
    """The state in a file, the parts of it that need no saving, and the inputs that changed."""
    store.verify()
    with reporting_damage(store.path):
        head, inputs = unpack(store.read("head"))[0], unpack(store.read("inputs"))[0]
        require("image" in inputs["links"], "the list of inputs")
        scene = unpack(store.read("scene"))[0]
        labels = None if "seal" in scene else read_voxels(store, "labels").data
        grid = (1, *scene["shape"])[-3:] if labels is None else labels.shape
        entries = [unpack_entry(store.read("decision", n), grid, n) for n in range(head["entries"])]
        snapshots = {int(n): read_snapshot(store, int(n)) for n in head.get("snapshots", ())}
        for position, snapshot in snapshots.items():
            entries[position] = replace(entries[position], snapshot=snapshot)
    with reporting_damage(store.path, but=InputError if relink else ()):
        progress("Finding the inputs", 0, 1)
        known = None
        if labels is None:
            linked = name_inputs(store.path, inputs["links"], inputs["folder"], relink)
            prepared, changed = _load_stored(store, scene, linked.inputs.image, entries), set[str]()
        else:
            linked, held, changed = find_inputs(store, inputs["links"], inputs["folder"], relink)
            if changed and held.image.grid != grid:
                raise InputError(
                    f"That image has the shape {held['image'].grid} (z, y, x), but the project's "
                    f"has {grid}. Choose the same volume, and the same region of it."
                )
            known = read_measurements(store, linked.fingerprints)
            prepared = load_prepared(store, labels, held, known, progress)
    with reporting_damage(store.path):
        cursor = head["cursor"]
        # Up to format 2, an exception in a decision could leave it counted, but not in the log.
        mends = store.version < _WHOLE_STEPS_SINCE
        if cut_short := mends and cursor > len(entries):
            cursor = len(entries)
            prepared.notes.append(_CUT_SHORT)
        require(cursor in range(len(entries) + 1), "the position in the history")
        history = History.replayed(prepared, bool(scene["signed"]), entries, int(cursor))
        _check_moves(history)
    state, saved = load_work(store, head, history, linked, bool(changed) or cut_short, mends)
    saved.revision, saved.state, saved.snapshots = store.revision(), state, snapshots
    saved.measured = labels is None or known is not None

    files = {role: link["source"] for role, link in inputs["links"].items()}
    moved = files != {role: volume.source for role, volume in linked.inputs.items()}
    if moved or relink or inputs["folder"] not in ("", str(store.path.parent)):
        saved.linked = replace(linked, inputs=linked.inputs.without(relink))
    return state, saved, changed


def _check_moves(history: History) -> None:
    """Check the nodes that undo and redo would move, as far as the nearest checkpoints."""
    done, undone = history.entries[: history.cursor], history.entries[history.cursor :]
    for entries, cuts in ((done[::-1], 0), (undone, len(undone))):  # A redone cut adds a node.
        for entry in takewhile(lambda entry: not entry.snapshot, entries):
            checked(entry.move.nodes, np.int32, None, below=history.graph.n_nodes + cuts)


def read_project(path: str | PathLike, progress: Progress) -> State:
    """The work in a project as it is at one moment. The project may be open, and is only read."""
    with closing(Store(resolved(path))) as store:
        store.copy_to_memory()
        return load(store, {}, progress)[0]


def load_work(
    store: Records,
    head: dict[str, Any],
    history: History,
    linked: LinkedInputs,
    outdated: bool = False,
    mends: bool = False,
) -> tuple[State, Saved]:
    """A history with the bodies, predictions and settings of the records.

    With ``mends``, accept the bodies that an earlier release saved in the middle of a cut.
    """
    with reporting_damage(store.path):
        graph = history.graph
        forest, dropped = unpack_forest(store.read("forest"), graph)
        predictions = unpack_predictions(store.read("beliefs"), graph, forest)
        whole, bodies = _bodies(store)
        fitted = bodies
        if mends and abs(len(bodies) - graph.n_nodes) == 1:
            fitted = np.append(bodies, bodies.max() + np.uint32(1))[: graph.n_nodes]
        require(len(fitted) == graph.n_nodes, "the number of bodies")
        history = replace(
            history,
            predictions=predictions or Predictions.untrained(graph),
            # Earlier formats did not keep this count from one opening to the next.
            stale=int(head["stale"]) if "snapshots" in head else len(history.entries),
        ).showing(fitted)
        settings = _settings(store, history)
        schedule = _schedule(head, history, predictions is None or outdated or dropped)
        undoings = {str(id): int(count) for id, count in head.get("undoings", {}).items()}
        state = State(history, linked, settings, schedule, _shown(head, history), undoings)
    saved = Saved(
        storage=history.prepared.storage,
        recipe=history.prepared.recipe,
        linked=linked,
        settings=settings,
        predictions=predictions,
        entries=history.entries,
        bodies=bodies,
        whole_bodies=whole,
        head=head,
    )
    return state, saved


@contextmanager
def reporting_damage(path: Path, but: type[Exception] | tuple = ()) -> Iterator[None]:
    try:
        yield
    except but:
        raise
    except FAULTS as fault:
        raise damaged(path, str(fault).rstrip(".") or type(fault).__name__) from fault


def load_prepared(
    store: Records, labels: np.ndarray, held: Inputs, known: Measurements | None, progress: Progress
) -> PreparedImage:
    ids = checked(unpack(store.read("scene"))[1]["ids"], np.uint64, None)
    checked(labels, np.uint32, *held.image.grid)
    require(labels.max() < len(ids), "a superpixel")
    recipe = Recipe.from_json(*unpack(store.read("recipe")))
    predicted = None if recipe.predictor is None else read_voxels(store, "predicted").data
    require(not known or np.array_equal(known.graph.ids, ids), "the region graph")
    return restore_prepared(
        held, labels, ids, recipe, predicted=predicted, known=known, progress=progress
    )


def _load_stored(
    store: Store, scene: dict[str, Any], image: Volume, entries: list[Entry]
) -> PreparedImage:
    """Open a project's store, which is named after the project's present or original name."""
    seal, usual = int(scene["seal"]), store_of(store.path)
    places = usual, store.path.with_name(Path(scene["store"]).name)
    voxels = VoxelStore(next((place for place in places if seal_of(place) == seal), usual), seal)
    voxels = voxels.version_of(scene) if "later" in scene else voxels
    recipe = Recipe.from_json(*unpack(store.read("recipe")))
    prepared = voxels.prepared(recipe, image.voxel_size, image.unit)
    require(prepared.labels.shape == image.grid, "the shape of the image")
    for number, entry in enumerate(entries):
        points, numbers = entry.decision.voxels, unpack(store.read("under", number))[1]["numbers"]
        if len(numbers):  # There are none if the store was missing when the decision was saved.
            prepared.labels.remember(points, checked(numbers, np.uint32, len(points)))
    return prepared


def _bodies(store: Records) -> tuple[np.ndarray, np.ndarray]:
    """The bodies when they were last written whole, and as they are now."""
    first, changes = (unpack(store.read("bodies", number)).arrays for number in (0, 1))
    whole = np.pad(checked_labels(first["labels"], None), (1, 0))
    nodes = checked(changes["nodes"], np.int32, None, below=len(whole))
    require(nodes.all(), "the background's body")
    return whole, relabel(whole, nodes, checked_labels(changes["labels"], len(nodes)))


def _settings(store: Records, history: History) -> Settings:
    chosen = unpack(store.read("settings"))[0]
    # Formats 1 to 3 could review doubtful answers, which the second looks of the queue now do.
    mode = "train" if chosen["mode"] == "review" else chosen["mode"]
    require(mode in MODES, "the mode")
    forest, dropped = unpack_forest(store.read("model"), history.graph)
    if dropped:
        history.prepared.notes.append("The model that this project had must be loaded again.")
    learn = dict(chosen["learn"])
    if learn.get("goal") == "transfer":  # Formats 1 to 3 had this goal, which did no better.
        learn["goal"] = "finish"
    return Settings(
        Options.from_json(chosen["options"]),
        LearnSettings(**learn),
        MergeSettings(**chosen["merge"]),
        mode,
        forest,
        dict(chosen["window"]),
        bool(chosen.get("keep_bodies")),
    )


def _schedule(head: dict[str, Any], history: History, outdated: object) -> Schedule:
    seen = None if outdated or head["seen"] is None else int(head["seen"])
    require(seen is None or 0 <= seen <= len(history.entries), "the last round")
    return Schedule(seen, None if head["merge"] is None else MergeSettings(**head["merge"]))


def _shown(head: dict[str, Any], history: History) -> Shown | None:
    if head["shown"] is None or head["shown"][1] == "review":
        return None
    (first, second), mode = head["shown"][:2]
    grounds = head["shown"][2] if len(head["shown"]) > 2 else None  # Format 2 had none.
    first, second = sorted(map(int, (first, second)))
    touching = history.graph.find(np.array([[first, second]], np.int32))[0] >= 0
    if not (touching or (grounds and 0 < first < second < history.graph.n_nodes)):
        return None
    return Shown((first, second), str(mode), None if grounds is None else Grounds.checked(grounds))
