"""The columns of the tables that are exported."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._work import Progress, map_threads
from ...errors import InputError
from ...io import Volume
from ...io.annotations import labels_at
from ...pipeline import Inputs
from ..editing.choosing import each_body
from ..editing.history import History
from .measures import Measures, voxel_size
from .mitochondria import Mitochondria, has_mitochondria
from .skeletons import cable_length
from .tables import connections, partners, plan_body_table

Columns = dict[str, np.ndarray]


class Readers(NamedTuple):
    """The functions that read all voxels, and cache what they find."""

    measures: Callable[[Progress], Measures]
    mitochondria: Callable[[Progress], Mitochondria]


TABLES = ("superpixels", "bodies", "contacts", "connections", "synapses")
#: The columns that hold the numbers of bodies.
_OF_BODIES = ("body", "body_a", "body_b", "pre", "post")


def plan_table(
    history: History, inputs: Inputs, what: str, chosen: np.ndarray | None, read: Readers
) -> Callable[[Progress], Columns]:
    """One of `TABLES`, for a worker. With ``chosen`` nodes, only the rows about their bodies."""
    corner, given = inputs.image.corner, inputs.get("segmentation")
    if what in ("connections", "synapses"):
        known = _synapse_columns(history, what, corner)
    elif what == "superpixels":
        points = history.graph.regions.points[1:]
        known = {"superpixel": history.ids[1:], "body": history.cells[1:]}
        known |= dict(zip("zyx", (points + corner).T, strict=True))
    elif what == "bodies":
        known = _body_columns(history, corner)

    def columns(progress: Progress) -> Columns:
        if what == "contacts":
            measures = read.measures(progress)
            found = _measured(measures.contacts(history.cells), measures)
        elif what == "bodies":
            found = known | _body_measures(history, known, chosen, read, progress)
        else:
            found = known
        if given is not None and what in ("superpixels", "bodies"):
            found = found | _given_ids(given, np.column_stack([found[a] for a in "zyx"]) - corner)
        if chosen is None:
            return found
        named = [
            np.isin(found[name], history.cells[chosen]) for name in _OF_BODIES if name in found
        ]
        return {name: column[np.any(named, axis=0)] for name, column in found.items()}

    return columns


def _synapse_columns(history: History, what: str, corner: tuple[int, ...]) -> Columns:
    if not len(points := history.synapses + np.array(corner)):
        raise InputError("The project has no synapses. Add them first, from a table or by clicks.")
    sides = partners(history)
    if what == "connections":
        return connections(sides)
    places = {
        f"{name}_{axis}": points[:, side, "zyx".index(axis)]
        for side, name in enumerate(("pre", "post"))
        for axis in "xyz"
    }
    return places | {"pre": sides[:, 0], "post": sides[:, 1]}


def _body_columns(history: History, corner: tuple[int, ...]) -> Columns:
    table = plan_body_table(history)()
    points = history.graph.regions.points[table.node] + corner
    columns = {"body": table.label, "voxels": table.size, "superpixels": table.superpixels}
    columns |= {"confidence": table.confidence.round(4), "done": table.done}
    columns |= {"note": np.array(table.note, object)} | dict(zip("zyx", points.T, strict=True))
    columns |= {"open_ends": table.open_ends, "orphan": table.orphan}
    if len(history.synapses):
        columns |= {"inputs": table.inputs, "outputs": table.outputs}
    return columns


def _body_measures(
    history: History,
    known: Columns,
    chosen: np.ndarray | None,
    read: Readers,
    progress: Progress,
) -> Columns:
    """The measured columns. In blocks, only chosen or done bodies get a cable length."""
    prepared, measures = history.prepared, read.measures(progress)
    if chosen is None:
        chosen = (history.constraints.finished > 0) | (not prepared.storage.on_disk)
    bodies = dict(each_body(history.cells * chosen))
    lengths = np.full(len(known["body"]), np.nan)
    lengths[np.searchsorted(known["body"], list(bodies))] = map_threads(
        lambda nodes: cable_length(prepared, nodes), bodies.values(), progress, "Tracing skeletons"
    )
    found = _measured(measures.of_bodies(history.cells, known["body"]), measures)
    found["cable_length"] = _rounded(lengths)
    if has_mitochondria(prepared):
        counts, voxels = read.mitochondria(progress).of_bodies(history.cells, known["body"])
        volumes = _rounded(voxels * voxel_size(prepared)[int(measures.flat) :].prod())
        found |= {"mitochondria": counts, f"mitochondria_{measures.names[0]}": volumes}
    return found


def _measured(columns: Columns, measures: Measures) -> Columns:
    columns = {name: _rounded(c) if c.dtype.kind == "f" else c for name, c in columns.items()}
    return columns | {"unit": np.full(len(next(iter(columns.values()))), measures.unit)}


def _rounded(column: np.ndarray) -> np.ndarray:
    return np.array([None if np.isnan(x) else float(f"{x:.9g}") for x in column])


def _given_ids(segmentation: Volume, points: np.ndarray) -> Columns:
    """The ids that the given segmentation has there. A project in blocks may have lost its file."""
    with suppress(InputError):
        return {"given_id": labels_at(segmentation, points)}
    return {}
