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
from .tables import body_table, connections, partners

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
    # A cut would change the labels under the synapses, so they are read now.
    sites = partners(history)
    if what in ("connections", "synapses") and not len(sites):
        raise InputError("The project has no synapses. Add them first, from a table or by clicks.")

    def columns(progress: Progress) -> Columns:
        if what == "superpixels":
            found = {"superpixel": history.ids[1:], "body": history.cells[1:]}
            found |= dict(zip("zyx", (history.graph.regions.points[1:] + corner).T, strict=True))
        elif what == "bodies":
            found = _body_columns(history, sites, corner)
            found |= _body_measures(history, found["body"], chosen, read, progress)
        elif what == "contacts":
            measures = read.measures(progress)
            found = _measured(measures.contacts(history.cells), measures)
        elif what == "connections":
            found = connections(sites)
        else:
            found = _synapse_columns(history.synapses + corner, sites)
        if given is not None and what in ("superpixels", "bodies"):
            found |= _given_ids(given, np.column_stack([found[a] for a in "zyx"]) - corner)
        if chosen is None:
            return found
        named = [
            np.isin(found[name], history.cells[chosen]) for name in _OF_BODIES if name in found
        ]
        return {name: column[np.any(named, axis=0)] for name, column in found.items()}

    return columns


def _synapse_columns(points: np.ndarray, sites: np.ndarray) -> Columns:
    places = {
        f"{name}_{axis}": points[:, side, "zyx".index(axis)]
        for side, name in enumerate(("pre", "post"))
        for axis in "xyz"
    }
    return places | {"pre": sites[:, 0], "post": sites[:, 1]}


def _body_columns(history: History, sites: np.ndarray, corner: tuple[int, ...]) -> Columns:
    table = body_table(history, sites)
    points = history.graph.regions.points[table.node] + corner
    columns = {"body": table.label, "voxels": table.size, "superpixels": table.superpixels}
    columns |= {"confidence": table.confidence.round(4), "done": table.done}
    columns |= {"note": np.array(table.note, object)} | dict(zip("zyx", points.T, strict=True))
    columns |= {"open_ends": table.open_ends, "orphan": table.orphan}
    if len(sites):
        columns |= {"inputs": table.inputs, "outputs": table.outputs}
    return columns


def _body_measures(
    history: History,
    labels: np.ndarray,
    chosen: np.ndarray | None,
    read: Readers,
    progress: Progress,
) -> Columns:
    """The measured columns. In blocks, only chosen or done bodies get a cable length."""
    prepared, measures = history.prepared, read.measures(progress)
    if chosen is None:
        chosen = (history.constraints.finished > 0) | (not prepared.storage.on_disk)
    bodies = dict(each_body(history.cells * chosen))
    lengths = np.full(len(labels), np.nan)
    lengths[np.searchsorted(labels, list(bodies))] = map_threads(
        lambda nodes: cable_length(prepared, nodes), bodies.values(), progress, "Tracing skeletons"
    )
    found = _measured(measures.of_bodies(history.cells, labels), measures)
    found["cable_length"] = _rounded(lengths)
    if has_mitochondria(prepared):
        counts, voxels = read.mitochondria(progress).of_bodies(history.cells, labels)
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
