"""Starting work on an image, and opening a saved project."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .._work import Progress, silent
from ..agglomeration import MergeSettings, agglomerate
from ..blockwise import Blocks, prepare_blockwise
from ..errors import ProjectError
from ..learning import LearnSettings
from ..learning.background import background_of
from ..messages import tell
from ..pipeline import Inputs, Model, Options, PreparedImage, default_merge
from ..registry import ROLES
from .editing.history import History
from .editing.remap import Region, carry_to_whole, given_bodies
from .engine import Engine
from .project.autosave import existing_project, new_autosave
from .project.linked_inputs import LinkedInputs, prepare_linked
from .project.load import load
from .project.save import Project, store_of
from .project.sqlite import Store, closing_on_error
from .project.state import State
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
    blocks: Blocks | None = None,
    region: Region | None = None,
    progress: Progress = silent,
) -> Engine:
    """Prepare an image and run the first round. `Session.create` describes the arguments.

    With ``blocks``, the voxels are kept on disk. The decisions of a ``region`` carry over.
    """
    options, learn = options or Options(), learn or LearnSettings()
    project = Project(Path(path)) if path else new_autosave() if autosave else None
    with closing_on_error(project):
        recipe = model.recipe if model else None
        preparing = (
            _in_blocks(inputs, options, model, learn.seed, progress, blocks, project)
            if blocks
            else nullcontext(prepare_linked(inputs, options, recipe, learn.seed, progress))
        )
        with preparing as (prepared, linked):
            if model:
                model.check(prepared.graph)
            merge = merge or (model.merge if model else default_merge(prepared))
            options = replace(options, membrane_model=None)  # its map is among the inputs now
            settings = Settings(options, learn, merge, forest=model.forest if model else None)
            history = (
                carry_to_whole(region, prepared, linked.signed)
                if region
                else History.replayed(prepared, linked.signed)
            )
            if "segmentation" in inputs:
                given = given_bodies(prepared, inputs["segmentation"])
                history = history.showing(given[history.effects.uncut_nodes()])
                settings = replace(settings, mode="guided", keep_bodies=True)
            elif blocks and model:
                history = _as_in_a_run(history, replace(model, merge=merge), progress)
                settings = replace(settings, mode="guided", keep_bodies=True)
            engine = Engine(State(history, linked, settings))
            engine.jobs.run(engine.jobs.round(), progress)
            if region:  # The model gave the first preview. Later rounds learn from the answers.
                state = engine.state.with_round_outdated()
                engine = Engine(replace(state, settings=replace(settings, forest=None)))
            if project:
                if path or blocks:  # These fail if they cannot be saved; an autosave only warns.
                    project.save(engine.state)
                engine.project.keep_in(project)
            elif blocks:
                engine.project.keep_store_until_closed()
    tell(engine.prepared.notes)
    return engine


@contextmanager
def _in_blocks(
    inputs: Inputs,
    options: Options,
    model: Model | None,
    seed: int,
    progress: Progress,
    blocks: Blocks,
    project: Project | None,
) -> Iterator[tuple[PreparedImage, LinkedInputs]]:
    """Prepare in blocks. They are kept beside a named project, so that the run can resume."""
    if project and os.path.lexists(store_of(project.path)):
        raise ProjectError(
            f"{store_of(project.path)} is in the way. Delete it if no project needs it, or choose "
            "another name."
        )
    with ExitStack() as stack:
        if project and not project.unnamed:
            folder = project.path.with_name(f"{project.path.name}.blocks")
        else:
            beside = project.path.parent if project else None
            scratch = TemporaryDirectory(".blocks", ".", beside, ignore_cleanup_errors=True)
            folder = Path(stack.enter_context(scratch), "blocks")
        notes: list[str] = []
        making = prepare_blockwise(inputs, model, folder, options, blocks, seed, notes, progress)
        store, recipe = stack.enter_context(making)
        prepared = store.prepared(recipe, inputs.image.voxel_size, inputs.image.unit)
        yield replace(prepared, notes=notes), LinkedInputs(inputs, {}, in_blocks=True)


def _as_in_a_run(history: History, model: Model, progress: Progress) -> History:
    """The history with the bodies that `segment` would give, however large the graph is."""
    graph, notes = history.graph, history.prepared.notes
    progress(f"Merging over {graph.n_edges:,} boundaries", 0, 1)
    predicted = background_of(graph, model.forest)
    decided = history.constraints.in_force(predicted)
    bodies = agglomerate(graph, model.forest, model.merge, decided, notes=notes)
    predictions = replace(history.predictions, background=predicted)
    return replace(history, predictions=predictions).showing(bodies)


def open_engine(
    path: str | PathLike, relink: Mapping[str, Any] | None = None, progress: Progress = silent
) -> Engine:
    """Open a project. Nothing is written until all of it has been read."""
    with closing_on_error(project := existing_project(path)):
        project.store = Store(project.path)
        state, project.saved, changed = load(project.store, relink or {}, progress)
        engine = Engine(state)
        if any(ROLES[role].dispensable for role in changed):
            engine.jobs.run(engine.jobs.recompute(), progress)
        engine.project.keep_in(project)
    tell(engine.prepared.notes)
    return engine
