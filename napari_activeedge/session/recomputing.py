"""Preparing the same image again: from other inputs, or with a network taught by the work.

Each public function is the slow part of a job, and returns the transition that applies its result.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._work import Progress
from ..agglomeration import MergeSettings
from ..blockwise import Blocks, prepare_blockwise
from ..graph import feature_names
from ..io import fingerprint
from ..messages import joined
from ..metrics import node_overlaps
from ..network.pretrained import Pretrained, Weights
from ..pipeline import Inputs, Model, Options, PreparedImage, Recipe, VoxelStore, open_inputs
from ..pipeline.preparation import measured_again, prepare_by
from ..pipeline.retraining import ScoredBodies, adapted, retrained
from ..questions import Looks
from ..registry import MEMBRANE_SOURCES, is_learnt_from
from .editing.decisions import Checkpoint
from .editing.history import History
from .editing.remap import carry_over, given_bodies
from .editing.steps import describe_carried
from .project.linked_inputs import prepare_linked
from .project.snapshots import with_checkpoint
from .project.state import State
from .settings import Settings
from .work import Transition


def recompute(
    began: State, chosen: Options, changes: Mapping[str, Any], folder: Path, progress: Progress
) -> Transition:
    """Make superpixels and graph anew, with some inputs changed."""
    old, inputs, settings = began.history.prepared, began.linked.inputs, began.settings
    kept = inputs.without(["probabilities"]) if chosen.membrane_model else inputs
    opened = open_inputs(**{**kept, **changes}, options=chosen)
    recipe, unused = _kept_recipe(old, inputs, opened, chosen, settings)
    new, linked = prepare_linked(
        opened, chosen, recipe, settings.learn.seed, progress, unused, _own_weights(old.recipe)
    )
    bodies = None
    if changes.get("segmentation") is not None:
        bodies = given_bodies(new, linked.inputs["segmentation"])
    carry = _plan_carrying(old, new, linked.signed, bodies)

    def take(state: State) -> tuple[State, str]:
        state = state.forgetting_undone()
        alike = feature_names(new.graph) == feature_names(state.history.graph)
        settings = replace(
            state.settings,
            options=replace(chosen, membrane_model=None),  # its map is among the inputs now
            forest=state.settings.forest if alike else None,
            keep_bodies=state.settings.keep_bodies or bodies is not None,
        )
        after = State(carry(state.history), linked, settings)
        text = "Made new superpixels" if bodies is None else "Took another segmentation"
        after = with_checkpoint(state, after, Checkpoint(text, "recompute"), folder)
        return after, describe_carried(after.history)

    return take


def train_network(began: State, folder: Path, progress: Progress) -> Transition:
    """Train a network on the work so far, and make superpixels from its membranes."""
    old, preview, inputs = began.history.prepared, _preview_of(began.history), began.linked.inputs
    notes: list[str] = []
    options, seed = began.settings.options, began.settings.learn.seed
    recipe = retrained(old, inputs, options, preview, seed=seed, notes=notes, progress=progress)
    new = _prepare_again(old, recipe, inputs, options, progress)
    carry = _plan_carrying(old, new, began.linked.signed, None)

    def take(state: State) -> tuple[State, str]:
        state = state.forgetting_undone()
        carried = carry(state.history)
        # The next round stays near the carried bodies, which hold all that was answered.
        apart, merge = carried.graph.apart(carried.bodies), state.settings.merge
        predictions = replace(carried.predictions, apart=apart, merge=merge)
        carried = replace(carried, predictions=predictions)
        after = State(carried, state.linked, replace(state.settings, forest=None))
        checkpoint = Checkpoint("Trained a network", "network")
        after = with_checkpoint(state, after, checkpoint, folder)
        return after, joined([f"{checkpoint.text}. {describe_carried(after.history)}", *notes])

    return take


def adapt_network(began: State, progress: Progress) -> Transition:
    """Tune the built-in network on the preview, and measure the same superpixels on its maps.

    No decision and no body changes, so the history gets no entry.
    """
    old, preview = began.history.prepared, _preview_of(began.history)
    work = sum(decision.work for decision in began.history.decisions)
    recipe = adapted(old, began.linked.inputs, preview, began.settings.learn.seed, progress)
    new = measured_again(old, replace(recipe, adapted=work), progress)

    def take(state: State) -> tuple[State, None]:
        state = state.forgetting_undone()
        history = replace(state.history, effects=replace(state.history.effects, prepared=new))
        return replace(state, history=history).with_round_outdated(), None

    return take


def _preview_of(history: History) -> ScoredBodies:
    told = history.constraints.implied(history.graph.edges)
    cells = history.cells * ~Looks.of(history.graph).myelin  # A body may hold its sheath.
    return ScoredBodies(cells, history.predictions.scores, told)


def _prepare_again(
    old: PreparedImage, recipe: Recipe, inputs: Inputs, options: Options, progress: Progress
) -> PreparedImage:
    """Prepare the image by a recipe with a network: in memory, or in the same blocks as before."""
    inputs = inputs.without(["probabilities"])
    if not isinstance(old.storage, VoxelStore):
        return prepare_by(recipe, inputs, progress)
    scratch = old.storage.scratch_folder()
    making = prepare_blockwise(
        inputs.without(filter(is_learnt_from, inputs)),
        Model(recipe, None, MergeSettings()),
        Path(scratch.name, "blocks"),
        options=Options(device=options.device, rescale=None if old.rescaled else False),
        blocks=Blocks(old.storage.block_shape, workers=0),
        seed=0,
        notes=[],
        progress=progress,
    )
    with making as (store, recipe):
        store.wait_in(scratch)
    return store.prepared(recipe, old.voxel_size, old.unit)


def _plan_carrying(
    old: PreparedImage, new: PreparedImage, signed: bool, bodies: np.ndarray | None
) -> Callable[[History], History]:
    """Count how the superpixels overlap now. After a later cut, they are counted again."""
    version = old.storage.version
    counted = node_overlaps(new.labels, old.labels, new.graph.n_nodes)

    def carry(history: History) -> History:
        uncut = old.storage.version == version and history.graph is old.graph
        return carry_over(history, new, signed, counted if uncut else None, bodies)

    return carry


def _kept_recipe(
    old: PreparedImage, before: Inputs, now: Inputs, options: Options, settings: Settings
) -> tuple[Recipe | None, list[str]]:
    """The recipe that new superpixels must follow, if any, and the inputs that it replaces."""
    sources = [role for role in now if role in MEMBRANE_SOURCES]
    has_model = settings.forest is not None
    # Training starts from the built-in network even in a project that began without it.
    if options.pretrained not in (None, old.recipe.pretrained, settings.options.pretrained):
        return None, []
    if old.recipe.source == "network" and _sources(now) == _sources(before):
        return old.recipe, sources  # the network replaces its source until that is changed
    shipped = old.recipe.source == "pretrained"
    # A loaded model may have brought a predictor, whose own input is not here, or a scale.
    borrowed = old.recipe.predictor is not None and not sources and (has_model or not shipped)
    return old.recipe if borrowed or (old.rescaled and has_model) else None, []


def _own_weights(recipe: Recipe) -> Weights | None:
    """The shipped weights that a project began with. The project keeps them in later releases."""
    network, as_shipped = recipe.predictor, recipe.source == "pretrained" and not recipe.adapted
    return network.weights if isinstance(network, Pretrained) and as_shipped else None


def _sources(inputs: Inputs) -> dict[str, str]:
    return {role: fingerprint(inputs[role]) for role in MEMBRANE_SOURCES if role in inputs}
