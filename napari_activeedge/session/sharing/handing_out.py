"""A region of a project as a small project of its own."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ..._work import Progress, silent
from ...errors import InputError
from ...io import Volume
from ...pipeline import Inputs, Options
from ...pixels.tiles import Box
from ..editing.decisions import Decision, Done, Merge, NotACell, Note, PlaceSeeds, PlaceSynapses
from ..editing.history import History
from ..engine import Engine
from ..opening import create_engine
from ..project.save import Project
from ..project.state import State
from .union import following, latest, originals_of


def plan_handing_out(
    state: State, path: str | PathLike, region: Sequence[slice]
) -> Callable[..., None]:
    """Read the region now. A worker may call the result, which takes a ``progress``, and writes.

    The new project holds its own voxels, and keeps the region's place in the whole.
    """
    history, prepared = state.history, state.history.prepared
    box, recipe = _checked_box(region, prepared.labels.shape, prepared.ndim), prepared.recipe
    placed, labels = state.image.crop(box), np.array(prepared.labels[box])
    if not labels.any():
        raise InputError("That region holds no superpixel. Choose another.")
    voxels = {
        "image": prepared.image[box],
        "superpixels": labels,
        "segmentation": history.bodies[labels],
        "probabilities": prepared.membrane[box] if recipe.probability_channels else None,
    }
    inputs = Inputs(
        {role: _lying_at(placed, part) for role, part in voxels.items() if part is not None}
    )
    options = Options(
        per_slice=recipe.per_slice,
        link_slices=recipe.link_slices,
        membranes=recipe.membranes,
        invert=False if "probabilities" in inputs else None,
        find_tissue=False,
        flatten=False,
        pretrained=False,
    )

    def write(progress: Progress = silent) -> None:
        with closing(Project(Path(path))) as project:
            learn = state.settings.learn
            start = create_engine(
                inputs, options=options, learn=learn, autosave=False, progress=progress
            )
            own = start.history
            for decision in _as_it_stands(history, box, labels, own):
                own = own.done(replace(decision, stamp=decision.stamp.handed_out()))
            if own.cursor:  # Whoever works on the region has seen all that was decided so far.
                first = own.entries[0]
                original = following(first.decision, latest(originals_of(history)))
                own = own.with_entry(0, replace(first, original=original))
            engine = Engine(replace(start.state, history=own).with_round_outdated())
            engine.jobs.run(engine.jobs.round(), progress)
            project.save(engine.state)

    return write


def _checked_box(region: Sequence[slice], shape: tuple[int, ...], ndim: int) -> Box:
    try:
        spans = [range(n)[part] for n, part in zip(shape[-ndim:], region, strict=True)]
        usable = all(isinstance(span, range) and len(span) and span.step == 1 for span in spans)
    except (TypeError, ValueError, IndexError):
        usable = False
    if not usable:
        raise InputError(
            f"The region must be a range of voxels along each of {', '.join('zyx'[-ndim:])}, "
            f"within the image's shape {shape[-ndim:]}."
        )
    return (slice(0, 1), *(slice(span.start, span.stop) for span in spans))[-3:]


def _lying_at(placed: Volume, voxels: np.ndarray) -> Volume:
    shape = placed.grid[-placed.ndim :]
    return replace(placed.overlay(np.array(voxels).reshape(shape)), is_labels=False)


def _as_it_stands(whole: History, box: Box, labels: np.ndarray, own: History) -> Iterator[Decision]:
    """The whole project's decisions within the box, restated for the region's superpixels."""
    log, points = whole.constraints, own.graph.regions.points
    low, high = np.array([(part.start, part.stop) for part in box], np.int32).T
    parents = np.append(0, labels[tuple(points[1:].T)])
    stands_for = np.zeros(whole.graph.n_nodes, int)
    by_size = np.argsort(own.graph.sizes, kind="stable")
    stands_for[parents[by_size]] = by_size

    def within(places: np.ndarray) -> np.ndarray:
        return ((places >= low) & (places < high)).all(axis=-1)

    pairs = stands_for[log.nodes]
    if (rows := log.standing & pairs.all(axis=1)).any():
        yield Merge("Kept what was decided in the whole", points[pairs[rows]], log.verdicts[rows])
    seeds = whole.effects.seeds
    if (seeded := within(seeds.points)).any():
        cells = tuple(seeds.cells[seeded].tolist())
        yield PlaceSeeds("Kept the seeds of the whole", seeds.points[seeded] - low, cells)
    if (held := within(whole.synapses).all(axis=1)).any():
        yield PlaceSynapses("Kept the synapses of the whole", whole.synapses[held] - low)
    if (outside := np.isin(parents, log.outside)).any():
        yield NotACell("Kept what is not a cell", points[outside])
    for body in log.done_cells:
        if (done := np.isin(parents, body)).any():
            yield Done("Kept a body done", points[done])
    for node, note in log.notes.items():
        if len(body := np.flatnonzero(whole.bodies[parents] == whole.bodies[node])):
            yield Note("Kept a note", points[[stands_for[node] or body[0]]], note)
