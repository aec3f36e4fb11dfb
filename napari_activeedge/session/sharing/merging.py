"""One project from copies that several people have worked on."""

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
from ..engine import Engine
from ..project.load import load
from ..project.save import Project, resolved
from ..project.sqlite import Store
from ..project.state import State
from .reconciling import reconciled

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
        Those among them that no superpixel there fits. The history lists them.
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

    It starts from the first of the largest, with its superpixels, bodies and settings. Decisions
    that the copies share count once. Where they disagree the later decision holds, or a body that
    is done, until `Session.next_query` with ``conflicts=True`` has asked about it.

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
    project = Project(Path(output))
    try:
        states = {file: _read(file, progress) for file in files}
        first = max(states, key=lambda file: prod(states[file].image.grid))
        state, added, not_carried = states.pop(first).forgetting_undone(), 0, 0
        for done, (file, other) in enumerate(states.items()):
            progress("Merging", done, len(states))
            corner = _corner_of(other, state, file, first)
            history, new, lost = reconciled(state.history, other.history, corner, file.name)
            state = replace(state, history=history, shown=None)
            added, not_carried = added + new, not_carried + lost
        # Proofread bodies must not be redrawn, whichever copy they were proofread in.
        keep = any(each.settings.keep_bodies for each in (state, *states.values()))
        state = replace(state, settings=replace(state.settings, keep_bodies=keep))
        engine = Engine(state.with_round_outdated())
        engine.project.keep_in(project, or_raise=True)
    finally:
        project.close()
    return MergeReport(added, not_carried, open_conflicts(state.history))


def _read(file: Path, progress: Progress) -> State:
    with closing(Store(file)) as store:
        return load(store, {}, progress)[0]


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
