"""One project from copies that several people have worked on."""

import zlib
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from math import prod
from os import PathLike
from pathlib import Path

import numpy as np

from ..._work import Progress, silent
from ...errors import InputError
from ..askers import Conflict, open_conflicts
from ..editing.decisions import Checkpoint, MergedCopies
from ..editing.history import History, Original
from ..editing.steps import NOT_CARRIED, steps_of
from ..project.load import read_project
from ..project.save import Project, resolved
from ..project.state import State
from .combining import combined
from .union import carried_to, in_one_order, originals_of, undoings_of

#: Two projects are of one image if their grey values correlate this well. They may be corrected
#: differently, so they need not be equal.
_ALIKE = 0.7
_COMPARED = (4, 256, 256)


@dataclass(frozen=True)
class MergeReport:
    """What `merge_projects` has done.

    Attributes
    ----------
    added : int
        The decisions that the first project lacked.
    not_carried : int
        The added decisions that fit no superpixel of the new project. Its history lists them.
    conflicts : list of Conflict
        Each has two voxels ``first`` and ``second``, a ``text`` and ``together``.
    """

    added: int
    not_carried: int
    conflicts: list[Conflict]


def merge_projects(
    paths: Iterable[str | PathLike], output: str | PathLike, *, progress: Progress = silent
) -> MergeReport:
    """Join copies of a project, and regions that were handed out, into a new project.

    All decisions that nobody has undone are made in one project, in their order. Where two
    disagree, a done body wins, or else the later decision. `Session.next_query` with
    ``conflicts=True`` asks about those places. The order of the paths does not change the result.

    Parameters
    ----------
    paths : iterable of str or path
        Two or more projects of one image. They are only read.
    output : str or path
        The new project, which must not exist yet.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    MergeReport
        It has ``added``, ``not_carried`` and ``conflicts``.

    Raises
    ------
    InputError
        If there are fewer than two projects, or they are of different images.
    ProjectError
        If one cannot be read, or ``output`` exists or cannot be written.
    """
    files = [resolved(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if len(files) < 2:
        raise InputError("Name at least two projects to merge.")
    with closing(Project(Path(output))) as project:
        states = {file: read_project(file, progress) for file in files}
        progress("Merging", 0, 1)
        state, added, not_carried = _merged(states)
        project.save(state.with_round_outdated())
    return MergeReport(added, not_carried, open_conflicts(state.history))


def _merged(states: dict[Path, State]) -> tuple[State, int, int]:
    """The merged work, how many decisions the first project lacked, and how many do not fit."""
    largest = max(prod(state.image.grid) for state in states.values())
    whole = [file for file, state in states.items() if prod(state.image.grid) == largest]
    *_, name = sorted(whole, key=lambda file: _rank(states[file].history))
    base, found = states[name].forgetting_undone(), dict[str, Original]()
    for file, state in ({name: base} | states | {name: base}).items():
        new = [each for each in originals_of(state.history) if each.id not in found]
        if file != name:
            new = carried_to(base.history, state.history, _corner_of(state, base, file, name), new)
        found |= {original.id: original for original in new}
    undoings = undoings_of(states.values())
    originals = in_one_order(found.values(), undoings)

    first = states[whole[0]].history
    known = {stamp.id for stamp in (*first.row_stamps(), *(d.stamp for d in first.decisions))}
    added = {
        each.id
        for each in originals
        if each.id not in known
        if not {stamp.id for stamp in each.decision.row_stamps() or [each.decision.stamp]} <= known
    }
    text = f"Merged {', '.join(file.name for file in states)}"
    history = combined(base.history, originals, _rank(base.history), text)
    ids = [decision.stamp.id for decision in history.decisions]
    lost = {ids[step.number - 1] for step in steps_of(history) if step.state == NOT_CARRIED}
    # Proofread bodies must not be redrawn, whichever copy they were proofread in.
    keep = any(state.settings.keep_bodies for state in states.values())
    settings = replace(base.settings, keep_bodies=keep)
    state = replace(base, history=history, settings=settings, shown=None, undoings=undoings)
    return state, len(added), len(added & lost)


def _rank(history: History) -> str:
    """Text that sorts last for the copy with the latest checkpoint, and then the most decisions.

    A merged project has the rank of the copy that it started from, until somebody works in it. So
    the result does not depend on the order of the copies, or on which were merged first.
    """
    merges = [merge for merge in history.made(MergedCopies) if merge.rank]
    if merges and merges[-1] is history.decisions[-1]:
        return merges[-1].rank
    replaced = max([step.stamp.time for step in history.made(Checkpoint)], default="")
    digest = zlib.crc32(history.bodies.tobytes(), zlib.crc32(history.predictions.scores.tobytes()))
    return f"{replaced} {history.cursor:010} {digest}"


def _corner_of(part: State, whole: State, name: Path, whole_name: Path) -> tuple[int, ...]:
    """Where one project's first voxel lies in another's image, if it is a part of that."""
    corner, shape = np.subtract(part.image.corner, whole.image.corner), np.array(part.image.grid)
    if (corner < 0).any() or (corner + shape > whole.image.grid).any():
        raise InputError(
            f"{name} (shape {part.image.grid} at {part.image.corner}) does not lie within "
            f"{whole_name} (shape {whole.image.grid} at {whole.image.corner}). Merge copies of one "
            "project, or regions together with the project that they were handed out from."
        )
    lengths = np.minimum(_COMPARED, shape)
    middle = (shape - lengths) // 2
    one, other = (
        np.ravel(state.history.prepared.image[tuple(map(slice, start, start + lengths))])
        for state, start in ((part, middle), (whole, middle + corner))
    )
    if not np.array_equal(one, other) and not (
        one.std() and other.std() and np.corrcoef(one, other)[0, 1] >= _ALIKE
    ):
        raise InputError(f"{name} and {whole_name} are of different images, so they cannot merge.")
    return tuple(corner.tolist())
