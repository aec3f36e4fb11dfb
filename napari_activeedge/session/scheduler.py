"""Which job is due. The window and scripts both go by these rules, and by no others."""

import numpy as np
from scipy.stats import entropy

from ..pipeline.sources.network import adapting_pays
from .editing.decisions import Checkpoint
from .editing.history import History
from .project.state import State
from .query_queue import pending

PREVIEW, ROUND, CATCH_UP, ADAPT = "preview", "round", "catch up", "adapt"

#: Training a network is due each time that the answers and edits pass one of these counts, and
#: when this many bodies are first done. The network learns from the preview as it then is.
_NETWORK_AT, _DONE_BODIES = (100, 250, 600, 1500), 10
#: The least entropy, in bits, that merging must have removed from the superpixels. With less, most
#: cells are single superpixels already, and a network would only move their borders.
_IN_PIECES = 0.5


def due(state: State) -> list[str]:
    """The kinds of job to run now, the most urgent first.

    Catching up in a large graph, and adapting the network, are due only if nothing else is.
    """
    kinds = [PREVIEW] * _preview_due(state) + [ROUND] * _round_due(state)
    behind = state.history.predictions.is_behind
    return kinds or [CATCH_UP] * behind + [ADAPT] * _adapting_due(state)


def unseen(state: State) -> int:
    """The answers and edits that the last round has not learned from."""
    since = state.history.entries[state.schedule.seen : state.history.cursor]
    return sum(entry.decision.work for entry in since)


def _round_due(state: State) -> bool:
    """True after a batch of decisions, once no query is left, or if the last round is outdated."""
    history, mode, seen = state.history, state.settings.mode, state.schedule.seen
    if seen is None or state.learnt_what_is_undone:
        return True
    if history.predictions.guided != (mode == "guided"):
        return True
    if seen >= history.cursor:
        return False
    if unseen(state) >= state.settings.learn.batch:
        return True
    # The follow-up, which is slow to find, is looked for last.
    return not (pending(state, 1, follow_up=False) or pending(state, 1))


def _preview_due(state: State) -> bool:
    """True if the bodies on show were made with another threshold or method than the present."""
    schedule, settings = state.schedule, state.settings
    has_run = schedule.seen is not None or schedule.merge is not None
    return has_run and schedule.merge != settings.merge and not settings.keep_bodies


def can_adapt(state: State) -> bool:
    """Whether the built-in network learns from the work without being asked.

    Adapting helps on serial sections. It is off if the user has given an input that it
    would replace, and in blocks, where new maps of the whole volume take too long.
    """
    prepared, settings = state.history.prepared, state.settings
    recipe = prepared.recipe
    return (
        settings.options.network is None
        and settings.forest is None
        and not (recipe.shape_features or prepared.storage.on_disk)
        and state.linked.inputs.keys() <= {"image", "mask", "scribbles"}
        and adapting_pays(recipe, prepared.working.image.size)
    )


def _adapting_due(state: State) -> bool:
    history = state.history
    if history.answers + history.edits < _NETWORK_AT[0] or not can_adapt(state):
        return False
    # Only decisions that a round has seen count, as the preview reflects no others.
    work = sum(entry.decision.work for entry in history.entries[: state.schedule.seen])
    return _has_moved_on(history, history.prepared.recipe.adapted, work)


def network_due(history: History) -> bool:
    """True once the user has done enough since the last network for a new one to be better."""
    work = learnt = 0
    for decision in history.decisions:
        work += decision.work
        if isinstance(decision, Checkpoint) and decision.cause == "network":
            learnt = work
    first = history.prepared.recipe.source != "network"
    traced = first and len(history.constraints.done_cells) >= _DONE_BODIES
    return traced or _has_moved_on(history, learnt, work)


def _has_moved_on(history: History, learnt: int, work: int) -> bool:
    """Whether to train again after ``work`` decisions, if the last training had ``learnt``."""
    if not any(learnt < count <= work for count in _NETWORK_AT):
        return False
    sizes = history.graph.sizes[1:]
    joined = entropy(sizes, base=2) - entropy(np.bincount(history.bodies[1:], sizes), base=2)
    return bool(joined > _IN_PIECES)
