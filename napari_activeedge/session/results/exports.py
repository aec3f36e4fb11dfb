"""Writing the preview and its tables out."""

import os
import sys
from collections.abc import Callable, Iterator
from itertools import compress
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
from ...io.annotations import write_skeletons
from ...io.lazy import Box, ComputedArray
from ...io.units import in_nanometres
from ...io.writers.precomputed import Segments, write_precomputed
from ...messages import tell
from ...pipeline import PreparedImage
from ...registry import EXPORTS
from ..answer_files import HEADER, answer_rows
from ..editing.choosing import Choice, chosen_nodes, each_body
from ..project.save import resolved
from ..project.sqlite import is_project
from ..project.state import State
from .measures import unit_of, voxel_size
from .meshes import has_meshes, mesh_of, write_meshes
from .methods import record_of, write_methods
from .mitochondria import has_mitochondria
from .pictures import PictureSettings, check_picture, largest_bodies, write_picture
from .skeletons import skeleton_of
from .table_exports import TABLES, Readers, plan_table
from .tables import names_of

_SLAB_VOXELS = 1 << 22
#: The cells of the grid in a mesh for Neuroglancer. Every body gets one, so they are kept small.
_NEUROGLANCER_CELLS = 50_000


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

    def paint(box: Box) -> np.ndarray:
        values = prepared.visible_labels(box)
        check()
        for plane in values:
            names.take(plane, out=plane, mode="clip")
        return values

    return _drawn(prepared, paint, progress)


def _drawn(
    prepared: PreparedImage, draw: Callable[[Box], np.ndarray], progress: Progress
) -> ComputedArray:
    """Labels in the user's dimensions, from a function that draws a box (z, y, x)."""
    shape, done = prepared.labels.shape, 0

    def read(box: Box) -> np.ndarray:
        nonlocal done
        progress("Writing", done >> 20, prod(shape) >> 20)
        values = draw((slice(0, 1), *box)[-3:])
        done = min(done + values.size, prod(shape))
        return values if prepared.ndim == 3 else values[0]

    return ComputedArray(shape[-prepared.ndim :], np.uint32, read)


def plan_export(
    state: State,
    path: str | os.PathLike,
    what: str,
    choice: Choice,
    read: Readers,
    overwrite: bool,
    picture: PictureSettings | None,
) -> Callable[..., None]:
    """Check the name, and return a function that writes the work as it is now.

    A worker may call the function, with a ``progress`` or without.
    """
    if what not in EXPORTS:
        raise InputError(f"Cannot export {what!r}. Choose from {', '.join(EXPORTS)}.")
    history, image, inputs = state.history, state.image, list(state.linked.inputs.values())
    prepared, check_uncut = history.prepared, cut_check(history.prepared)
    chosen = chosen_nodes(history, choice)
    bodies = history.cells if chosen is None else history.cells * chosen
    _check_export(prepared, path, what)

    def in_turn(step: str, progress: Progress) -> Iterator[tuple[int, np.ndarray]]:
        """The label and nodes of each body. Fails after the last if a cut was made meanwhile."""
        listed = list(each_body(bodies))
        for done, (label, nodes) in enumerate(listed):
            progress(step, done, len(listed))
            yield label, nodes
        check_uncut()

    def segments(progress: Progress) -> Segments:
        """What Neuroglancer shows beside the voxels: each body's name, size and mesh."""
        labels, notes = [label for label, _ in each_body(bodies)], names_of(history)
        names = [notes.get(label, f"body {label}") for label in labels]
        sizes = np.bincount(bodies, prepared.sizes)[labels].astype(np.int64).tolist()
        with_meshes = has_meshes(prepared) and sys.platform != "win32"
        if has_meshes(prepared) and not with_meshes:
            tell(["The meshes are left out: Windows forbids the colon that their names must have."])
        return Segments(labels, names, sizes, small_meshes(progress) if with_meshes else None)

    def small_meshes(progress: Progress) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        sides = voxel_size(prepared) * in_nanometres(image.unit)
        for label, nodes in in_turn("Making meshes", progress):
            vertices, faces = mesh_of(prepared, nodes, _NEUROGLANCER_CELLS)
            # Neuroglancer counts from a voxel's corner.
            yield label, ((vertices + image.corner + 0.5) * sides)[:, ::-1], faces

    def write_volume_of_bodies(progress: Progress = silent) -> None:
        names = bodies if what == "labels" else _distinct_ids(prepared)
        painted = (
            _painted(prepared, names, progress, check_uncut)
            if prepared.storage.on_disk
            else segmentation(prepared, names)
        )
        check_uncut()
        if what == "neuroproof":
            write_neuroproof(where, image.overlay(painted), np.column_stack([names, bodies]))
        elif where.path.suffix.lower() == ".precomputed":
            write_precomputed(where, image.overlay(painted), segments(progress))
        else:
            write_volume(where, image.overlay(painted))

    def write_surfaces(progress: Progress = silent) -> None:
        listed = in_turn("Making meshes", progress)
        meshes = ((label, mesh_of(prepared, nodes)) for label, nodes in listed)
        write_meshes(file, meshes, image.corner, voxel_size(prepared), unit_of(prepared))

    def write_trees(progress: Progress = silent) -> None:
        names = names_of(history)
        trees = (
            (label, skeleton_of(prepared, nodes, f"body {label} {names.get(label, '')}".strip()))
            for label, nodes in in_turn("Tracing skeletons", progress)
        )
        write_skeletons(file, trees, image)

    def write_columns(progress: Progress = silent) -> None:
        columns = table(progress)
        if what in ("bodies", "contacts"):
            check_uncut()
        cells = (column.tolist() for column in columns.values())
        write_table(file, list(columns), zip(*cells, strict=True))

    def write_mitochondria(progress: Progress = silent) -> None:
        found = read.mitochondria(progress)
        shown = np.isin(found.cells(history.cells), bodies[bodies > 0])
        numbers = (np.arange(len(shown)) * shown).astype(np.uint32)
        labels = _drawn(prepared, lambda box: numbers[found.labels[box]], progress)
        write_volume(where, image.overlay(labels))

    def draw(progress: Progress = silent) -> None:
        view = picture or PictureSettings()
        if view.crop is None and not has_meshes(prepared):
            view = view._replace(crop=np.s_[len(prepared.labels) // 2, :, :])
        shown = bodies if view.crop or choice is not None else largest_bodies(prepared, bodies)
        write_picture(file, prepared, shown, view, progress)

    if EXPORTS[what].is_volume:
        where = check_output(path, inputs, overwrite)
        return write_mitochondria if what == "mitochondria" else write_volume_of_bodies
    file = check_picture(path, inputs, overwrite) if what == "picture" else check_file(path, inputs)
    if what == "answers":
        rows = answer_rows(history, image.corner)
        if chosen is not None:
            rows = list(compress(rows, chosen[history.constraints.nodes].any(axis=1)))
        return lambda progress=silent: write_table(file, HEADER, rows)
    if what == "methods":
        return lambda progress=silent: write_methods(file, record_of(state))
    if what in TABLES:
        table = plan_table(history, state.linked.inputs, what, chosen, read)
        return write_columns
    return {"meshes": write_surfaces, "skeletons": write_trees, "picture": draw}[what]


def cut_check(prepared: PreparedImage) -> Callable[[], None]:
    """A function that fails once a superpixel has been cut, as a worker may have read a mixture."""
    version = prepared.storage.version

    def check() -> None:
        if prepared.storage.version != version:
            raise InputError("A superpixel was cut while the voxels were read. Try again.")

    return check


def _check_export(prepared: PreparedImage, path: str | os.PathLike, what: str) -> None:
    """Fail if the export would harm a project, cannot be made, or cannot have this name."""
    if is_project(resolved(path)):
        raise InputError(f"Writing {path} would destroy a project. Choose another name.")
    if prepared.storage.holds(resolved(path)):
        raise InputError(f"{path} lies in the project's own store. Choose another place.")
    if what == "mitochondria" and not has_mitochondria(prepared):
        raise InputError(
            "This project has no map of mitochondria. Start it with the built-in network, paint "
            "strokes on some mitochondria, or name the mitochondria channel of your probabilities."
        )
    if what == "meshes" and not has_meshes(prepared):
        raise InputError("Meshes need 3-D bodies, but each of these lies in one slice.")
    suffixes, by_suffix = tuple(EXPORTS[what].formats), what in ("meshes", "skeletons", "picture")
    if by_suffix and not os.fspath(path).lower().endswith(suffixes):
        raise InputError(f"Cannot write {what} to {path}. End the name in {' or '.join(suffixes)}.")


def _distinct_ids(prepared: PreparedImage) -> np.ndarray:
    """The user's ids, or the nodes if an id is on several superpixels or is beyond 32 bits."""
    ids = prepared.graph.ids
    usable = ids.max() < 2**32 and len(np.unique(ids)) == len(ids)
    return (ids if usable else np.arange(len(ids))).astype(np.uint32)
