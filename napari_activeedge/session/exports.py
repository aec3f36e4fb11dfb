"""Writing the preview and its tables out."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._work import map_threads, spans
from ..errors import InputError
from ..io import check_file, check_output, write_neuroproof, write_table, write_volume
from ..pipeline import Inputs, PreparedImage
from .answer_files import HEADER, answer_rows
from .editing.history import History
from .project.save import resolved
from .project.sqlite import is_project
from .tables import body_table

EXPORTS = ("labels", "neuroproof", "superpixels", "bodies", "answers")

_SLAB_VOXELS = 1 << 22


def segmentation(prepared: PreparedImage, bodies: np.ndarray) -> np.ndarray:
    """``bodies[labels]`` in the user's dimensions. Slabs keep NumPy's copy of the indices small."""
    labels = prepared.labels.reshape(-1)
    painted = np.empty(labels.shape, bodies.dtype)

    def paint(part: slice) -> None:
        np.take(bodies, labels[part], out=painted[part], mode="clip")

    map_threads(paint, spans(len(labels), 1 + len(labels) // _SLAB_VOXELS))
    if prepared.gaps is not None:
        painted[prepared.gaps.reshape(-1)] = 0
    return painted.reshape(prepared.labels.shape[-prepared.ndim :])


def plan_export(
    history: History, given: Inputs, path: str | os.PathLike, what: str
) -> Callable[[], None]:
    """Check the name and note the work as it is now. A worker may call the result, which writes."""
    if what not in EXPORTS:
        raise InputError(f"Cannot export {what!r}. Choose from {', '.join(EXPORTS)}.")
    prepared, bodies = history.prepared, history.bodies
    inputs = list(given.values())
    if is_project(resolved(path)):
        raise InputError(f"Writing {path} would destroy a project. Choose another name.")
    if what not in ("labels", "neuroproof"):
        check_file(path, inputs)
        header, rows = _table(history, what, given.image.corner)
        return lambda: write_table(path, header, rows)

    check_output(path, inputs)
    version = history.version

    def write() -> None:
        names = bodies if what == "labels" else _distinct_ids(prepared)
        painted = segmentation(prepared, names)
        if history.version != version:
            raise InputError("A superpixel was cut while the export was written. Export again.")
        placed = replace(
            given.image.overlay(painted), voxel_size=_voxel_size(prepared), unit=prepared.unit
        )
        if what == "labels":
            write_volume(path, placed)
        else:
            write_neuroproof(path, placed, np.column_stack([names, bodies]))

    return write


def _voxel_size(prepared: PreparedImage) -> tuple[float, ...] | None:
    return None if prepared.voxel_size is None else tuple(prepared.voxel_size[-prepared.ndim :])


def _distinct_ids(prepared: PreparedImage) -> np.ndarray:
    """The user's ids, or the nodes if an id is on several superpixels or is beyond 32 bits."""
    ids = prepared.graph.ids
    usable = ids.max() < 2**32 and len(np.unique(ids)) == len(ids)
    return (ids if usable else np.arange(len(ids))).astype(np.uint32)


def _table(history: History, what: str, corner: tuple[int, ...]) -> tuple[list[str], list[Any]]:
    graph = history.graph
    if what == "answers":
        return HEADER, answer_rows(history, corner)
    if what == "superpixels":
        columns = {"superpixel": history.ids[1:], "body": history.bodies[1:]}
        points = graph.regions.points[1:]
    else:
        table = body_table(history)
        columns = {"body": table.label, "voxels": table.size, "superpixels": table.superpixels}
        columns |= {"confidence": table.confidence.round(4), "done": table.done}
        columns |= {"note": np.array(table.note, object)}
        points = graph.regions.points[table.node]
    columns |= dict(zip("zyx", (points + corner).T, strict=True))
    return list(columns), list(zip(*(column.tolist() for column in columns.values()), strict=True))
