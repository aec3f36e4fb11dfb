"""One model from the answers of several projects."""

from collections.abc import Iterable
from os import PathLike

from .._work import Progress, silent
from ..errors import InputError
from ..learning import train_on_answers
from ..pipeline import Model
from .project.load import read_project


def train_on_projects(
    paths: Iterable[str | PathLike], *, seed: int = 0, progress: Progress = silent
) -> Model:
    """Train one forest on the answers and edits of several projects, which are only read.

    The model takes the recipe, method and threshold of the first project. All of them need the
    same kinds of input: the same dimensions, and the same probability maps or none.

    Parameters
    ----------
    paths : iterable of str or path
        The project files.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    Model
        What all the decisions teach.

    Raises
    ------
    InputError
        If the projects are of different kinds, or lack true or false boundaries.
    ProjectError
        If one cannot be read, or an input of it has moved.
    """
    taught, first = [], None
    for path in [paths] if isinstance(paths, str | PathLike) else paths:
        state = read_project(path, progress)
        graph, recipe = state.history.graph, state.history.prepared.recipe
        kind = f"{recipe.ndim}-D with the channels {', '.join(graph.channels)}"
        kind += "" if graph.extras is None else " and shape features"
        first = first or (path, kind, recipe, state.settings.merge)
        if kind != first[1]:
            raise InputError(
                f"The project {path} is {kind}, but {first[0]} is {first[1]}. "
                "Train on projects that were made from the same kinds of input."
            )
        taught.append((graph, state.history.constraints.in_force()))
    if first is None:
        raise InputError("Name at least one project to train on.")
    _, _, recipe, merge = first
    return Model(recipe, train_on_answers(taught, merge, seed), merge)
