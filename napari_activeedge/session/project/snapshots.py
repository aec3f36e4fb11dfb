"""The work on the other side of a checkpoint, set aside in a project's own records."""

from dataclasses import replace
from pathlib import Path

from ..._work import silent
from ...errors import InputError
from ...pipeline import Recipe, VoxelStore
from ..editing.decisions import Decision
from ..editing.history import Entry, History
from ..editing.records import require
from .linked_inputs import LinkedInputs, restore_inputs
from .load import load_prepared, load_work, reporting_damage
from .save import Saved, changes_of, input_changes
from .serialization import pack_entry, read_measurements, read_voxels, unpack, unpack_entry
from .sqlite import Snapshot
from .state import State


def with_checkpoint(before: State, after: State, checkpoint: Decision, folder: Path) -> State:
    """Go from one state to another as one step of undo. Both have the same decisions in force."""
    position = before.history.cursor
    history = after.history.done(checkpoint)
    entry = Entry(checkpoint, snapshot=_take_snapshot(before, after, position, folder))
    return replace(after, history=history.with_entry(position, entry), undoings=before.undoings)


def across_checkpoint(state: State, position: int, path: Path) -> State:
    """Swap the state with the snapshot in the entry at ``position``, to undo or to redo it."""
    history, entry = state.history, state.history.entries[position]
    snapshot = Snapshot(entry.snapshot or {}, path)
    cursor = position if history.cursor > position else position + 1
    with reporting_damage(path, but=InputError):
        head = unpack(snapshot.read("head"))[0]
        require(head["cursor"] == cursor, "the work across a checkpoint")
        if snapshot.holds("scene"):
            history, linked = _other_superpixels(state, snapshot, position, cursor)
        else:
            history = history.undone() if cursor == position else history.redone()
            linked = state.linked
    other = load_work(snapshot, head, history, linked)[0]

    now, then = state.settings, other.settings
    # If the user has moved on to proofreading since, rounds must still leave the bodies alone.
    keep_bodies = then.keep_bodies or (now.keep_bodies and now.mode == "guided" != then.mode)
    settings = replace(
        now, options=then.options, merge=then.merge, forest=then.forest, keep_bodies=keep_bodies
    )
    entry = Entry(entry.decision, snapshot=_take_snapshot(state, other, position, path.parent))
    history, shown = other.history.with_entry(position, entry), other.shown
    return replace(
        other, history=history, settings=settings, shown=shown if now.mode == then.mode else None
    )


def _take_snapshot(state: State, other: State, position: int, folder: Path) -> dict[str, bytes]:
    """The records of ``state``, without the superpixels and inputs that ``other`` has too.

    If the superpixels differ, the decisions before ``position`` are saved too, as they differ.
    """
    entries, storage = state.history.entries, other.history.prepared.storage
    recipe = state.history.prepared.recipe
    shared = Saved(
        storage=storage, recipe=recipe, linked=state.linked, entries=entries, measured=True
    )
    changes = list(changes_of(state, shared, folder))
    if state.history.prepared.storage is not storage:
        changes += input_changes(state.linked, other.linked, folder)
        changes += [("decision", n, pack_entry(entries[n])) for n in range(position)]
    return {f"{kind} {number}": data for kind, number, data in changes if data is not None}


def _other_superpixels(
    state: State, snapshot: Snapshot, position: int, cursor: int
) -> tuple[History, LinkedInputs]:
    """The history and the inputs of a snapshot that has other superpixels."""
    now, linked, entries = state.history.prepared, state.linked, state.history.entries
    if snapshot.holds("inputs"):  # Format 2 had snapshots only of networks, which change none.
        linked = restore_inputs(snapshot, unpack(snapshot.read("inputs"))[0], linked)
    grid = now.labels.shape
    earlier = [
        replace(unpack_entry(snapshot.read("decision", n), grid, n), snapshot=entry.snapshot)
        for n, entry in enumerate(entries[:position])
    ]
    scene = unpack(snapshot.read("scene")).values
    if isinstance(now.storage, VoxelStore):
        recipe = Recipe.from_json(*unpack(snapshot.read("recipe")))
        prepared = now.storage.version_of(scene).prepared(recipe, now.voxel_size, now.unit)
    else:
        labels = read_voxels(snapshot, "labels").data
        known = read_measurements(snapshot, linked.fingerprints)
        prepared = load_prepared(snapshot, labels, linked.inputs, known, silent)
    entries = (*earlier, *entries[position:])
    return History.replayed(prepared, bool(scene["signed"]), entries, cursor), linked
