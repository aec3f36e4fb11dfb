"""The work on other superpixels, set aside in a project's own records so that undo can return."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..._work import silent
from ...errors import InputError
from ..editing.history import Entry
from .load import load_prepared, load_work, reporting_damage
from .save import Saved, State, changes_of
from .serialization import pack_entry, read_voxels, require, unpack, unpack_entry


class _Snapshot:
    """Reads like a project file."""

    def __init__(self, records: Mapping[str, bytes], path: Path) -> None:
        self._records, self.path = records, path

    def read(self, kind: str, number: int = 0) -> bytes:
        return self._records[f"{kind} {number}"]


def take_snapshot(state: State, position: int) -> dict[str, bytes]:
    """The superpixels, bodies and predictions, and the history up to ``position``."""
    entries = state.history.entries
    changes = changes_of(state, Saved(linked=state.linked, entries=list(entries)), Path())
    records = {f"{kind} {number}": data for kind, number, data in changes if data is not None}
    for number, entry in enumerate(entries[:position]):
        records[f"decision {number}"] = pack_entry(Entry(entry.decision, entry.move))
    return records


def other_side(state: State, position: int, path: Path | None) -> State:
    """The work as it is across the network's entry at ``position``, which then holds this side."""
    history, entry = state.history, state.history.entries[position]
    store = _Snapshot(entry.snapshot or {}, path or Path("the project"))
    cursor = position if history.cursor > position else position + 1
    with reporting_damage(store.path, but=InputError):
        head, labels = unpack(store.read("head"))[0], read_voxels(store, "labels").data
        require(head["cursor"] == cursor, "the work before the network")
        earlier = [
            replace(unpack_entry(store.read("decision", number), labels.shape), snapshot=e.snapshot)
            for number, e in enumerate(history.entries[:position])
        ]
        prepared = load_prepared(store, labels, state.linked.inputs, silent)
    turned = replace(entry, snapshot=take_snapshot(state, position))
    entries = [*earlier, turned, *history.entries[position + 1 :]]
    found = load_work(store, head, entries, prepared, state.linked)[0]
    return replace(found, settings=replace(state.settings, forest=found.settings.forest))
