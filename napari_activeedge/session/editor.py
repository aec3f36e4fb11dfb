"""Making decisions, and taking them back."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..agglomeration import MergeSettings
from ..errors import InputError
from ..io.annotations import read_seeds, read_synapses, read_tracings
from ..learning import LearnSettings
from ..pipeline import Model
from .answer_files import read_answers
from .editing import annotating, edits
from .editing.answering import plan_answer
from .editing.cuts import suggest_strokes
from .editing.decisions import Checkpoint, Decision
from .editing.edits import Edit
from .editing.history import History
from .project.snapshots import across_checkpoint, with_checkpoint
from .project.state import State
from .query_queue import shown_after
from .settings import MODES, Settings
from .work import Work

#: Makes a decision from a file that has been read, and returns a sentence for the user.
Addition = Callable[[], str]


class Editor:
    """Makes the decisions that `edits` plans. The methods return a sentence for the user.

    The methods that return an `Addition` change nothing yet, so a worker may call them.
    """

    def __init__(self, work: Work) -> None:
        self._work = work

    @property
    def _history(self) -> History:
        return self._work.state.history

    def answer_pair(self, nodes: tuple[int, int], true: bool | None) -> str:
        return self.commit(plan_answer(self._history, nodes, true))

    def read_answers(self, path: str | os.PathLike) -> Addition:
        corner = self._work.state.linked.inputs.image.corner
        return self._ahead(lambda history: read_answers(history, Path(path), corner))

    def read_synapses(self, source: Any, unit: str | None = None) -> Addition:
        points = read_synapses(source, self._work.state.image, unit)
        return self._ahead(lambda history: annotating.add_synapses(history, points))

    def read_tracings(self, path: str | os.PathLike, unit: str | None = None) -> Addition:
        trees = read_tracings(path, self._work.state.image, unit)
        return self._ahead(lambda history: annotating.add_tracings(history, trees, Path(path).name))

    def _ahead(self, plan: Callable[[History], Edit | str]) -> Addition:
        """Plan an edit now, and again at its commit only if the work has changed meanwhile."""
        history = self._history
        planned = plan(history)

        def add() -> str:
            edit = planned if self._history is history else plan(self._history)
            return edit if isinstance(edit, str) else self.commit(edit)

        return add

    def read_seeds(self, source: Any, unit: str | None = None) -> Addition:
        """A superpixel that holds the seeds of two cells is cut between them, in the same step."""
        points = read_seeds(source, self._work.state.image, unit)

        def make(state: State) -> tuple[State, str]:
            state, told = _made(state, annotating.add_seeds(state.history, points))
            effects = state.history.effects
            sharing = effects.constraints.seeded.sharing(np.arange(effects.n_nodes))
            for pair in effects.seeds.points[sharing]:
                if np.equal(*state.history.effects.nodes_at(pair)):
                    with suppress(InputError):  # A warning lists the seeds that stay together.
                        cut = edits.cut(state.history, pair[:1], pair[1:]).decision
                        state, text = _made(state, Edit(replace(cut, continues=True)))
                        told += f" {text}"
            return state, told

        return lambda: self._work.step(make) or ""

    def remove_point(self, voxel: np.ndarray, reach: float, *, seed: bool) -> str:
        return self.commit(annotating.remove_point(self._history, voxel, reach, seed=seed))

    def merge(self, first: int, second: int) -> str:
        return self.commit(edits.merge(self._history, first, second))

    def detach(self, node: int) -> str:
        return self.commit(edits.detach(self._history, node))

    def paint(self, stroke: np.ndarray, label: int) -> str:
        return self.commit(edits.paint(self._history, stroke, label))

    def mark_outside(self, nodes: np.ndarray, outside: bool) -> str:
        return self.commit(edits.mark_outside(self._history, nodes, outside))

    def mark_mitochondrion(self, node: int, is_one: bool) -> str:
        return self.commit(edits.mark_mitochondrion(self._history, node, is_one))

    def annotate(self, node: int, note: str) -> str:
        return self.commit(edits.annotate(self._history, node, note))

    def plan_split(self, first: np.ndarray, second: np.ndarray) -> Edit:
        return edits.split(self._history, first, second)

    def plan_cut(self, first: np.ndarray, second: np.ndarray) -> Edit:
        return edits.cut(self._history, first, second)

    def suggest_cuts(self, nodes: tuple[int, ...], axis: int, index: int) -> list[Edit]:
        """A cut of each node along its likeliest membrane in a slice, the clearest first."""
        history = self._history
        found = (suggest_strokes(history.prepared, node, axis, index) for node in nodes)
        ranked = sorted(filter(None, found), key=lambda strokes: -strokes[0])
        return [edits.cut(history, first, second) for _, first, second in ranked]

    def commit(self, edit: Edit) -> str:
        """Make an edit that has just been planned."""
        if edit.change is None or edit.bodies is None:
            return self._work.step(lambda state: _made(state, edit)) or ""
        state = self._work.state.forgetting_undone()
        predictions = replace(state.history.predictions, background=edit.background)
        history = replace(state.history, predictions=predictions).showing(edit.bodies)
        return self._checkpoint(edit.decision, lambda state: replace(state, history=history))

    @property
    def can_undo(self) -> bool:
        return self._history.cursor > 0

    def undo(self) -> str | None:
        """Undo the latest decision. Return None if there was none."""
        return self._work.step(lambda state: self._cross(state, undo=True))

    def redo(self) -> str | None:
        """Redo the decision that was undone last. Return None if there was none."""
        return self._work.step(lambda state: self._cross(state, undo=False))

    def _cross(self, state: State, undo: bool) -> tuple[State, str | None]:
        """Undo or redo one gesture, which may have made several decisions."""
        entries, first = state.history.entries, state.history.cursor - undo
        if first not in range(len(entries)):
            return state, None
        last = first
        while undo and first and entries[first].decision.continues:
            first -= 1
        while not undo and last + 1 < len(entries) and entries[last + 1].decision.continues:
            last += 1
        undoings = dict(state.undoings)
        for position in range(first, last + 1)[:: -1 if undo else 1]:
            decision = entries[position].decision
            if entries[position].snapshot:
                state = across_checkpoint(state, position, self._work.path)
            else:
                history = state.history.undone() if undo else state.history.redone()
                state = _following(state, history, decision, undo)
            undoings[decision.stamp.id] = undoings.get(decision.stamp.id, int(not undo)) + 1
        text = f"{'Undone' if undo else 'Redone'}: {entries[first].decision.text}."
        return replace(state, undoings=undoings), text

    def use_model(self, model: Model | None) -> None:
        """Preview with a model's forest and threshold; with None, learn from the answers."""
        settings, prepared = self._work.state.settings, self._history.prepared
        if model is None:
            if settings.forest is not None:
                back = Checkpoint("Went back to learning from the answers", "model")
                self._change_settings(back, replace(settings, forest=None))
            return
        if model.recipe.ndim != prepared.ndim:
            raise InputError(
                f"The model is for {model.recipe.ndim}-D images, but this one is "
                f"{prepared.ndim}-D. Choose another model, or train one here."
            )
        model.check(prepared.graph)
        settings = replace(settings, forest=model.forest, merge=model.merge, keep_bodies=False)
        self._change_settings(Checkpoint("Loaded a model", "model"), settings)

    def release_bodies(self, merge: MergeSettings | None = None) -> None:
        """Let rounds change the bodies again, by ``merge`` if given. This can be undone."""
        settings = self._work.state.settings
        settings = replace(settings, merge=merge or settings.merge, keep_bodies=False)
        checkpoint = Checkpoint("Let the model redraw the bodies", "agglomerate")
        self._change_settings(checkpoint, settings)

    def _change_settings(self, checkpoint: Checkpoint, settings: Settings) -> None:
        self._checkpoint(
            checkpoint, lambda now: replace(now, settings=settings).with_round_outdated()
        )

    def _checkpoint(self, checkpoint: Decision, change: Callable[[State], State]) -> str:
        def make(state: State) -> tuple[State, str]:
            state, folder = state.forgetting_undone(), self._work.path.parent
            return with_checkpoint(state, change(state), checkpoint, folder), f"{checkpoint.text}."

        return self._work.step(make) or ""

    def configure(
        self,
        *,
        merge: MergeSettings | None = None,
        learn: LearnSettings | None = None,
        mode: str | None = None,
        keep_bodies: bool | None = None,
        window: dict[str, Any] | None = None,
    ) -> None:
        """Change some of the `Settings`. Undo does not reverse this."""
        if mode is not None and mode not in MODES:
            raise InputError(f"The mode must be one of {', '.join(MODES)}, not {mode!r}.")

        def change(state: State) -> tuple[State, None]:
            before = state.settings
            after = replace(
                before,
                merge=merge or before.merge,
                learn=learn or before.learn,
                mode=mode or before.mode,
                keep_bodies=before.keep_bodies if keep_bodies is None else keep_bodies,
                window=before.window if window is None else json.loads(json.dumps(window)),
            )
            state = replace(state, settings=after)
            if after.mode != before.mode:
                state = replace(state, shown=None)
            if after.learn != before.learn or after.keep_bodies != before.keep_bodies:
                state = state.forgetting_undone().with_round_outdated()
            return state, None

        self._work.step(change)


def _made(state: State, edit: Edit) -> tuple[State, str]:
    """The state after an edit, and what to tell the user."""
    state = state.forgetting_undone()
    history = state.history.done(edit.decision, edit.bodies)
    text = f"{edit.decision.text}.{history.overruling()}"
    return _following(state, history, edit.decision, undone=False), text


def _following(state: State, history: History, decision: Decision, undone: bool) -> State:
    """The state with this history, in which a decision was just made, redone or undone."""
    before, new_graph = state.history, history.graph is not state.history.graph
    state = replace(state, history=history, shown=None if new_graph else state.shown)
    log = (before if undone else history).constraints
    pairs = log.nodes[len(log.nodes) - decision.rows :]
    state = replace(state, shown=shown_after(state, pairs, decision if undone else None))
    if new_graph or decision.needs_round:
        state = state.forgetting_undone().with_round_outdated()
    return state
