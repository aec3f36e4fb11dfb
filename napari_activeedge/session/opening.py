"""Starting work on an image, and going on with a saved project."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._work import Progress, silent
from ..agglomeration import MergeSettings
from ..learning import LearnSettings
from ..pipeline import Inputs, Model, Options, default_merge
from ..registry import ROLES
from .editing.history import History
from .editing.remap import given_bodies
from .engine import Engine
from .project.autosave import existing_project, new_autosave
from .project.linked_inputs import prepare_linked
from .project.load import load
from .project.save import Project, State
from .project.sqlite import Store
from .settings import Settings


def create_engine(
    inputs: Inputs,
    *,
    options: Options | None = None,
    learn: LearnSettings | None = None,
    merge: MergeSettings | None = None,
    model: Model | None = None,
    path: str | PathLike | None = None,
    autosave: bool = True,
    progress: Progress = silent,
) -> Engine:
    """Prepare an image and run the first round. `Session.create` describes the arguments."""
    options, learn = options or Options(), learn or LearnSettings()
    project = Project(Path(path)) if path else new_autosave() if autosave else None
    try:
        recipe = model.recipe if model else None
        prepared, linked = prepare_linked(inputs, options, recipe, learn.seed, progress)
        if model:
            model.check(prepared.graph)
        merge = merge or (model.merge if model else default_merge(prepared))
        options = replace(options, membrane_model=None)  # its map is among the inputs now
        settings = Settings(options, learn, merge, forest=model.forest if model else None)
        history = History(prepared, linked.signed)
        if "segmentation" in inputs:
            history.show(given_bodies(prepared, inputs["segmentation"]))
            settings = replace(settings, mode="guided", keep_bodies=True)
        engine = Engine(State(history, linked, settings))
        engine.run(engine.round_job(), progress)
        if project:
            engine.keep_in(project, or_raise=bool(path))
    except BaseException:
        if project:
            project.close()
        raise
    return engine


def open_engine(
    path: str | PathLike, relink: Mapping[str, Any] | None = None, progress: Progress = silent
) -> Engine:
    """Go on with a project. Nothing is written until all of it has been read."""
    project = existing_project(path)
    try:
        project.store = Store(project.path)
        state, project.saved, changed = load(project.store, relink or {}, progress)
        engine = Engine(state)
        if any(ROLES[role].dispensable for role in changed):
            engine.run(engine.recompute_job(), progress)
        engine.keep_in(project)
    except BaseException:
        project.close()
        raise
    return engine
