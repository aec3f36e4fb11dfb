"""Writing the preview and its tables out."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod

import numpy as np

from ..._work import Progress, map_threads, silent, spans
from ...errors import InputError
from ...io import (
    check_file,
    check_memory,
    check_output,
    write_neuroproof,
    write_table,
    write_volume,
)
from ...io.lazy import Box, ComputedArray
from ...pipeline import Inputs, PreparedImage
from ..answer_files import HEADER, answer_rows
from ..editing.history import History
from ..project.save import resolved
from ..project.sqlite import is_project
from .measures import Measures, unit_of, voxel_size
from .meshes import MESH_SUFFIXES, Mesh, mesh_of, write_meshes
from .tables import plan_body_table

EXPORTS = ("labels", "neuroproof", "superpixels", "bodies", "answers", "contacts", "meshes")

_SLAB_VOXELS = 1 << 22


def segmentation(prepared: PreparedImage, bodies: np.ndarray) -> np.ndarray:
    """``bodies[labels]`` in the user's dimensions. Slabs keep NumPy's copy of the indices small."""
    if prepared.storage.on_disk:
        check_memory(prepared.labels.shape, 4, "The segmentation")
        return np.asarray(_painted(prepared, bodies, silent, lambda: None))
    labels = prepared.labels.reshape(-1)
    painted = np.empty(labels.shape, bodies.dtype)

    def paint(part: slice) -> None:
        np.take(bodies, labels[part], out=painted[part], mode="clip")

    map_threads(paint, spans(len(labels), 1 + len(labels) // _SLAB_VOXELS))
    if prepared.gaps is not None:
        painted[prepared.gaps.reshape(-1)] = 0
    return painted.reshape(prepared.labels.shape[-prepared.ndim :])


def _painted(
    prepared: PreparedImage, names: np.ndarray, progress: Progress, check: Callable[[], None]
) -> ComputedArray:
    """`segmentation`, drawn box by box as it is written. ``check`` is called after each."""
    shape, done = prepared.labels.shape, 0

    def draw(box: Box) -> np.ndarray:
        nonlocal done
        progress("Writing", done >> 20, prod(shape) >> 20)
        values = prepared.visible_labels((slice(0, 1), *box)[-3:])
        check()
        for plane in values:
            names.take(plane, out=plane, mode="clip")
        done = min(done + values.size, prod(shape))
        return values if prepared.ndim == 3 else values[0]

    return ComputedArray(shape[-prepared.ndim :], np.uint32, draw)


def plan_export(
    history: History,
    given: Inputs,
    path: str | os.PathLike,
    what: str,
    measure: Callable[[Progress], Measures],
) -> Callable[..., None]:
    """Check the name and note the work as it is now.

    A worker may call the result, which writes, and takes a ``progress`` if there is one.
    """
    if what not in EXPORTS:
        raise InputError(f"Cannot export {what!r}. Choose from {', '.join(EXPORTS)}.")
    prepared, bodies, version = history.prepared, history.cells, history.prepared.storage.version
    inputs, corner = list(given.values()), given.image.corner
    if is_project(resolved(path)):
        raise InputError(f"Writing {path} would destroy a project. Choose another name.")
    if prepared.storage.holds(resolved(path)):
        raise InputError(f"{path} lies in the project's own store. Choose another place.")

    def check_uncut() -> None:
        if prepared.storage.version != version:
            raise InputError("A superpixel was cut while the export was written. Export again.")

    def meshes(progress: Progress) -> Iterator[tuple[int, Mesh]]:
        order = np.argsort(bodies, kind="stable")
        labels, starts = np.unique(bodies[order], return_index=True)
        for done, nodes in enumerate(np.split(order, starts[1:])[1:], 1):
            progress("Making meshes", done, len(labels))
            yield int(labels[done]), mesh_of(prepared, nodes)
        check_uncut()

    if what == "meshes":
        check_meshes(prepared, path)
        file, size, unit = check_file(path, inputs), voxel_size(prepared), unit_of(prepared)
        return lambda progress=silent: write_meshes(file, meshes(progress), corner, size, unit)
    if what == "answers":
        check_file(path, inputs)
        rows = answer_rows(history, corner)
        return lambda progress=silent: write_table(path, HEADER, rows)
    if what not in ("labels", "neuroproof"):
        check_file(path, inputs)
        known = {} if what == "contacts" else _columns(history, what, corner)

        def write_columns(progress: Progress = silent) -> None:
            columns = known
            if what != "superpixels":
                columns = known | _measured(measure(progress), bodies, known.get("body"))
                check_uncut()
            cells = (column.tolist() for column in columns.values())
            write_table(path, list(columns), zip(*cells, strict=True))

        return write_columns

    check_output(path, inputs)

    def write(progress: Progress = silent) -> None:
        names = bodies if what == "labels" else _distinct_ids(prepared)
        painted = (
            _painted(prepared, names, progress, check_uncut)
            if prepared.storage.on_disk
            else segmentation(prepared, names)
        )
        check_uncut()
        placed = replace(
            given.image.overlay(painted), voxel_size=_voxel_size(prepared), unit=prepared.unit
        )
        if what == "labels":
            write_volume(path, placed)
        else:
            write_neuroproof(path, placed, np.column_stack([names, bodies]))

    return write


def check_meshes(prepared: PreparedImage, path: str | os.PathLike) -> None:
    """Fail now if meshes could not be made, or not be written under this name."""
    if len(prepared.labels) == 1 or prepared.separate_slices:
        raise InputError("Meshes need 3-D bodies, but each of these lies in one slice.")
    if not os.fspath(path).lower().endswith(MESH_SUFFIXES):
        raise InputError(f"Cannot write meshes to {path}. End the name in .obj or .ply.")


def _measured(
    measures: Measures, bodies: np.ndarray, labels: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The columns for the bodies with these labels or, without any, for the contacts."""
    columns = measures.contacts(bodies) if labels is None else measures.of_bodies(bodies, labels)
    for name, column in columns.items():
        if column.dtype.kind == "f":
            columns[name] = np.array([None if np.isnan(x) else float(f"{x:.9g}") for x in column])
    return columns | {"unit": np.full(len(column), measures.unit)}


def _voxel_size(prepared: PreparedImage) -> tuple[float, ...] | None:
    return None if prepared.voxel_size is None else tuple(prepared.voxel_size[-prepared.ndim :])


def _distinct_ids(prepared: PreparedImage) -> np.ndarray:
    """The user's ids, or the nodes if an id is on several superpixels or is beyond 32 bits."""
    ids = prepared.graph.ids
    usable = ids.max() < 2**32 and len(np.unique(ids)) == len(ids)
    return (ids if usable else np.arange(len(ids))).astype(np.uint32)


def _columns(history: History, what: str, corner: tuple[int, ...]) -> dict[str, np.ndarray]:
    graph = history.graph
    if what == "superpixels":
        columns = {"superpixel": history.ids[1:], "body": history.cells[1:]}
        points = graph.regions.points[1:]
    else:
        table = plan_body_table(history)()
        columns = {"body": table.label, "voxels": table.size, "superpixels": table.superpixels}
        columns |= {"confidence": table.confidence.round(4), "done": table.done}
        columns |= {"note": np.array(table.note, object)}
        points = graph.regions.points[table.node]
    return columns | dict(zip("zyx", (points + corner).T, strict=True))
