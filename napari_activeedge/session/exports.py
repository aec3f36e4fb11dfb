"""Writing the preview and its tables out."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._work import map_threads, spans
from ..errors import InputError
from ..io import check_output, parse_spec, write_neuroproof, write_table, write_volume
from ..pipeline import Scene
from .answer_files import HEADER, answer_rows
from .project import resolved
from .store import is_project
from .tables import body_table
from .work import Work

if TYPE_CHECKING:
    from .core import Core

EXPORTS = ("labels", "neuroproof", "superpixels", "bodies", "answers")

_SLAB_VOXELS = 1 << 22


def segmentation(scene: Scene, bodies: np.ndarray) -> np.ndarray:
    """``bodies[labels]`` in the user's dimensions. Slabs keep NumPy's copy of the indices small."""
    labels = scene.labels.reshape(-1)
    painted = np.empty(labels.shape, bodies.dtype)

    def paint(part: slice) -> None:
        np.take(bodies, labels[part], out=painted[part], mode="clip")

    map_threads(paint, spans(len(labels), 1 + len(labels) // _SLAB_VOXELS))
    return painted.reshape(scene.labels.shape[-scene.ndim :])


def plan_export(core: "Core", path: str | os.PathLike, what: str) -> Callable[[], None]:
    """Check the name and note the work as it is now. A worker may call the result, which writes."""
    if what not in EXPORTS:
        raise InputError(f"Cannot export {what!r}. Choose from {', '.join(EXPORTS)}.")
    work, scene, bodies = core.work, core.scene, core.bodies
    inputs = list(core.sources.volumes.values())
    if what not in ("labels", "neuroproof"):
        files = [resolved(parse_spec(volume.source).path) for volume in inputs if volume.source]
        if is_project(resolved(path)) or resolved(path) in files:
            raise InputError(
                f"Writing {path} would destroy a project or an input. Name a CSV file."
            )
        header, rows = _table(work, what)
        return lambda: write_table(path, header, rows)

    check_output(path, inputs)
    version = work.version

    def write() -> None:
        names = bodies if what == "labels" else _distinct_ids(scene)
        painted = segmentation(scene, names)
        if work.version != version:
            raise InputError("A superpixel was cut while the export was written. Export again.")
        if what == "labels":
            write_volume(path, painted, voxel_size=_voxel_size(scene), unit=scene.unit)
        else:
            write_neuroproof(path, painted, np.column_stack([names, bodies]))

    return write


def _voxel_size(scene: Scene) -> tuple[float, ...] | None:
    return None if scene.voxel_size is None else tuple(scene.voxel_size[-scene.ndim :])


def _distinct_ids(scene: Scene) -> np.ndarray:
    """The user's ids, or the nodes if an id is on several superpixels or is beyond 32 bits."""
    ids = scene.graph.ids
    usable = ids.max() < 2**32 and len(np.unique(ids)) == len(ids)
    return (ids if usable else np.arange(len(ids))).astype(np.uint32)


def _table(work: Work, what: str) -> tuple[list[str], list[Any]]:
    graph = work.graph
    if what == "answers":
        return HEADER, answer_rows(work)
    if what == "superpixels":
        columns = {"superpixel": work.ids[1:], "body": work.bodies[1:]}
        points = graph.regions.points[1:]
    else:
        table = body_table(work)
        columns = {"body": table.label, "voxels": table.size, "superpixels": table.superpixels}
        columns |= {"confidence": table.confidence.round(4), "done": table.done}
        columns |= {"note": np.array(table.note, object)}
        points = graph.regions.points[table.node]
    columns |= dict(zip("zyx", points.T, strict=True))
    return list(columns), list(zip(*(column.tolist() for column in columns.values()), strict=True))
