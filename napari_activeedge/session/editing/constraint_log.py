"""Which of the user's decisions stand. Where they contradict each other, the latest wins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...agglomeration import Constraints, components
from ...agglomeration.constraints import first_wins
from ...graph import pair_keys
from ...questions import GROUNDS, Grounds
from .points import Seeded
from .words import DIFFERENT, SAME, UNSURE

#: Up to this many unions cost less than finding all groups anew.
_FEW = 10
_NO_ROWS, NO_PAIRS = np.empty(0, np.intp), np.empty((0, 2), np.int32)
_MARKS = ("done", "outside", "inside", "mitochondria", "notes")


def _empty(dtype: type, *row: int) -> Callable[[], np.ndarray]:
    return lambda: np.empty((0, *row), dtype)


@dataclass(frozen=True, eq=False)
class _Step:
    """The data that is needed to withdraw a decision."""

    rows: int  #: how many the log had before
    overruled: np.ndarray
    restored: np.ndarray
    marks: dict[str, Any]  #: the log's `_MARKS` from before


@dataclass(frozen=True, eq=False)
class ConstraintLog:
    """The pairs of all decisions in force, one row each, in the order in which they were made.

    A log is immutable. Each ``with_…`` gives a log with one more step, which `withdrawn` undoes.
    """

    groups: np.ndarray  #: by node: equal for nodes that standing rows put in one cell
    finished: np.ndarray  #: by node: 1 + the index of its body in ``done``, or 0
    #: Each row's two voxels, the nodes that are now under them, and what was said of those.
    points: np.ndarray = field(default_factory=_empty(np.int32, 2, 3))
    nodes: np.ndarray = field(default_factory=_empty(np.int32, 2))
    verdicts: np.ndarray = field(default_factory=_empty(np.int8))
    #: The rows that constrain the segmentation. The others are unsure, were overruled, or no longer
    #: name two superpixels.
    standing: np.ndarray = field(default_factory=_empty(bool))
    #: The rows that answer a query of the queue, and the `Grounds` of each of them.
    evidence: np.ndarray = field(default_factory=_empty(np.intp))
    grounds: np.ndarray = field(default_factory=_empty(float, GROUNDS))
    done: tuple[np.ndarray, ...] = ()  #: the nodes of each body that is done
    #: The nodes that are marked as in no cell. They are also the last body in ``done``, so that
    #: nothing merges with them or asks about them.
    outside: np.ndarray = field(default_factory=_empty(np.int32))
    #: The nodes that the user has marked as part of a cell, against a mark or a prediction.
    inside: np.ndarray = field(default_factory=_empty(np.int32))
    mitochondria: Mapping[int, bool] = field(default_factory=dict)  #: the user's marks, by node
    notes: Mapping[int, str] = field(default_factory=dict)  #: by node
    #: The nodes of the seeds, which `Effects` sets. No row overrules them; no step records them.
    seeded: Seeded = field(default_factory=Seeded)
    steps: tuple[_Step, ...] = ()

    @classmethod
    def empty(cls, n_nodes: int) -> "ConstraintLog":
        return cls(np.arange(n_nodes, dtype=np.int32), np.zeros(n_nodes, np.int32))

    @property
    def done_cells(self) -> tuple[np.ndarray, ...]:
        """The done bodies, without what is outside any cell."""
        return self.done[:-1] if len(self.outside) else self.done

    @property
    def last_overruled(self) -> np.ndarray:
        """The earlier rows that the latest step has overruled."""
        return self.steps[-1].overruled

    def pairs(self, verdict: int) -> np.ndarray:
        """The standing node pairs with this verdict, oldest first."""
        return self.nodes[self.standing & (self.verdicts == verdict)]

    def apart(self) -> np.ndarray:
        """The node pairs that must be in different bodies, by a standing row or by their seeds."""
        return np.concatenate([self.pairs(DIFFERENT), self.seeds_apart()])

    def seeds_apart(self) -> np.ndarray:
        """The node pairs that seeds hold apart. Seeds cannot split a body that is done."""
        return self._partable(self.seeded.apart)

    def _partable(self, pairs: np.ndarray) -> np.ndarray:
        first, second = self.finished[pairs].T
        return pairs[two_nodes(pairs) & ((first != second) | (first == 0))]

    def in_force(self, predicted: np.ndarray | None = None) -> Constraints:
        """The standing decisions. Nodes ``predicted`` to be in no cell count unless `claimed`."""
        background = self.outside
        if predicted is not None:
            background = np.append(background, np.flatnonzero(predicted & ~self.claimed()))
        return Constraints(self.pairs(SAME), self.apart(), self.done, self.mitochondria, background)

    def known_cells(self) -> np.ndarray:
        """The nodes that the user has said are in a cell, by a mark, a seed or a done body."""
        named = np.concatenate([self.inside, self.seeded.nodes, *self.done_cells])
        return np.setdiff1d(named, np.append(self.outside, 0))

    def claimed(self) -> np.ndarray:
        """For each node, whether a decision, and not the model, says if it is in a cell."""
        claimed = self.finished > 0
        claimed[0] = claimed[self.known_cells()] = claimed[self.pairs(SAME)] = True
        return claimed

    def verdict(self, nodes: tuple[int, int]) -> bool | None:
        """The standing verdict on exactly this pair: True (different cells), False or None."""
        pair = np.array([nodes])
        said = [verdict for verdict in (SAME, DIFFERENT) if among(pair, self.pairs(verdict))[0]]
        return said[0] == DIFFERENT if said else None

    def unsure(self) -> np.ndarray:
        """The node pairs that the user could not judge."""
        return self.nodes[self.verdicts == UNSURE]

    def overruled_by(self) -> np.ndarray:
        """For each row, the number from 1 of the last step that has overruled it; 0 if none did."""
        numbers = np.zeros(len(self.nodes), int)
        for number, step in enumerate(self.steps, 1):
            numbers[step.overruled], numbers[step.restored] = number, 0
        return numbers

    def named_since(self, decisions: int) -> np.ndarray:
        """The nodes of the rows after the first ``decisions``, the latest first."""
        rows = self.steps[decisions].rows if decisions < len(self.steps) else len(self.nodes)
        return self.nodes[rows:][::-1].ravel()

    def implied(self, pairs: np.ndarray) -> np.ndarray:
        """For each node pair, whether the standing decisions already settle it."""
        groups = self.groups[pairs]
        apart = among(groups, self.groups[self.apart()])
        return (groups[:, 0] == groups[:, 1]) | apart | self.finished[pairs].any(axis=1)

    def against_done(self, pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        """For each pair, whether its verdict would change a body that is done."""
        first, second = self.finished[pairs].T
        joins = (verdicts == SAME) & (first != second)
        return joins | ((verdicts == DIFFERENT) & (first == second) & (first > 0))

    def with_pairs(
        self,
        points: np.ndarray,
        nodes: np.ndarray,
        verdicts: np.ndarray,
        overruled: np.ndarray = _NO_ROWS,
        restored: np.ndarray = _NO_ROWS,
    ) -> "ConstraintLog":
        """Add rows, which overrule the earlier ones that contradict them.

        Also, the rows ``overruled`` cease to stand, and those ``restored`` stand again if they can.
        """
        rows = len(self.nodes)
        binding = self._can_bind(nodes, verdicts)
        if len(restored):
            restored = restored[self._can_bind(self.nodes[restored], self.verdicts[restored])]
        all_nodes = np.concatenate([self.nodes, nodes])
        all_verdicts = np.concatenate([self.verdicts, verdicts])
        standing = np.concatenate([self.standing, binding])
        standing[overruled], standing[restored] = False, True

        # A new contradiction runs through the groups that the new pairs touch, and no others.
        touched = np.zeros(2 * len(self.groups), bool)
        touched[self.groups[nodes[binding]]] = touched[self.groups[self.nodes[restored]]] = True
        ends = touched[self.groups[all_nodes]]
        involved = np.flatnonzero(standing & ends[:, 0] & ends[:, 1])
        near = self.seeded.of_two_cells(touched[self.groups[self.seeded.nodes]])
        seeded = self._partable(self.seeded.nodes[near])
        standing[involved] = latest_wins(all_nodes[involved], all_verdicts[involved], seeded)
        overruled = np.flatnonzero(self.standing & ~standing[:rows])
        restored = np.flatnonzero(~self.standing & standing[:rows])
        log = replace(
            self,
            points=np.concatenate([self.points, points]),
            nodes=all_nodes,
            verdicts=all_verdicts,
            standing=standing,
            steps=self._one_more_step(overruled, restored),
        )
        joined = nodes[standing[rows:] & (verdicts == SAME)]
        if len(joined) > _FEW or (self.verdicts[np.append(overruled, restored)] == SAME).any():
            return log._regrouped(len(self.groups))
        groups = self.groups
        for first, second in joined:
            groups = np.where(groups == groups[second], groups[first], groups)
        return replace(log, groups=groups)

    def counted_back(self, places: tuple[int, ...]) -> np.ndarray:
        """The rows at these places in ``evidence``, where 1 is the latest."""
        return self.evidence[[-back for back in places if back <= len(self.evidence)]]

    def with_grounds(self, grounds: Grounds) -> "ConstraintLog":
        """Count the last row as evidence: the answer to a query with these grounds."""
        evidence = np.append(self.evidence, len(self.nodes) - 1)
        return replace(self, evidence=evidence, grounds=np.vstack([self.grounds, grounds]))

    def with_done(self, nodes: np.ndarray, done: bool) -> "ConstraintLog":
        """Release the done bodies with any of these nodes. If ``done``, the nodes become one."""
        released = set(self.finished[nodes].tolist())
        kept = [body for index, body in enumerate(self.done_cells, 1) if index not in released]
        cells = [*kept, np.setdiff1d(nodes, self.outside)] if done else kept
        return self._holding(cells, self.outside)

    def with_outside(self, nodes: np.ndarray, outside: bool) -> "ConstraintLog":
        cells = [np.setdiff1d(body, nodes) if outside else body for body in self.done_cells]
        log = self._holding(cells, (np.union1d if outside else np.setdiff1d)(self.outside, nodes))
        return replace(log, inside=(np.setdiff1d if outside else np.union1d)(self.inside, nodes))

    def with_mitochondria(self, nodes: np.ndarray, is_one: bool) -> "ConstraintLog":
        said = {**self.mitochondria, **dict.fromkeys(nodes.tolist(), is_one)}
        return replace(self.with_empty_step(), mitochondria=said)

    def with_notes(self, notes: Mapping[int, str]) -> "ConstraintLog":
        """Replace the notes of some nodes. An empty note removes one."""
        notes = {node: note for node, note in {**self.notes, **notes}.items() if node and note}
        return replace(self.with_empty_step(), notes=notes)

    def obeying_seeds(
        self, log: "ConstraintLog", overruled: np.ndarray = _NO_ROWS
    ) -> "ConstraintLog":
        """Make ``log`` the next step, overruling these rows and any that join two cells' seeds."""
        standing = self.standing.copy()
        standing[overruled] = False
        if len(joined := log._partable(log.seeded.nodes[log.seeded.sharing(self.groups)])):
            near = np.isin(self.groups[self.nodes[:, 0]], self.groups[joined])
            rows = np.flatnonzero(standing & near & (self.verdicts == SAME))
            standing[rows] = latest_wins(self.nodes[rows], self.verdicts[rows], joined)
        overruled = np.flatnonzero(self.standing & ~standing)
        log = replace(log, standing=standing, steps=self._one_more_step(overruled))
        return log._regrouped(len(self.groups)) if len(overruled) else log

    def with_empty_step(self) -> "ConstraintLog":
        return replace(self, steps=self._one_more_step(_NO_ROWS))

    def withdrawn(self) -> "ConstraintLog":
        """Without the latest step. What it overruled stands again."""
        step = self.steps[-1]
        joined = self.standing[step.rows :] & (self.verdicts[step.rows :] == SAME)
        standing = self.standing[: step.rows].copy()
        standing[step.overruled], standing[step.restored] = True, False
        answers = np.searchsorted(self.evidence, step.rows)
        log = replace(
            self,
            points=self.points[: step.rows],
            nodes=self.nodes[: step.rows],
            verdicts=self.verdicts[: step.rows],
            standing=standing,
            evidence=self.evidence[:answers],
            grounds=self.grounds[:answers],
            steps=self.steps[:-1],
            **step.marks,
        )
        if log.done is not self.done:
            log = log._with_done_bodies(log.done)
        changed = joined.any() or len(step.overruled) or len(step.restored)
        return log._regrouped(len(self.groups)) if changed else log

    def after_cut(self, node: int, nodes_at: Callable[[np.ndarray], np.ndarray]) -> "ConstraintLog":
        """With one more node, which was cut from ``node``. Each row follows its voxels."""
        nodes, moved = self.nodes.copy(), self.nodes == node
        nodes[moved] = nodes_at(self.points[moved])
        return self._renumbered(nodes, len(self.groups) + 1)

    def before_cut(self, node: int) -> "ConstraintLog":
        """The reverse of `after_cut`."""
        part = len(self.groups) - 1
        return self._renumbered(np.where(self.nodes == part, np.int32(node), self.nodes), part)

    def _can_bind(self, nodes: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        return two_nodes(nodes) & (verdicts != UNSURE) & ~self.against_done(nodes, verdicts)

    def _one_more_step(
        self, overruled: np.ndarray, restored: np.ndarray = _NO_ROWS
    ) -> tuple[_Step, ...]:
        marks = {name: getattr(self, name) for name in _MARKS}
        return (*self.steps, _Step(len(self.nodes), overruled, restored, marks))

    def _holding(self, cells: list[np.ndarray], outside: np.ndarray) -> "ConstraintLog":
        """Set the done bodies and ``outside``, and overrule the rows that contradict them."""
        log = self._with_done_bodies(tuple(body for body in (*cells, outside) if len(body)))
        at_odds = self.standing & log.against_done(self.nodes, self.verdicts)
        return self.obeying_seeds(replace(log, outside=outside), np.flatnonzero(at_odds))

    def _with_done_bodies(self, done: tuple[np.ndarray, ...]) -> "ConstraintLog":
        finished = np.zeros(len(self.groups), np.int32)
        if done:
            numbers = np.repeat(np.arange(1, len(done) + 1), [len(body) for body in done])
            finished[np.concatenate(done)] = numbers
        return replace(self, done=done, finished=finished)

    def _renumbered(self, nodes: np.ndarray, n_nodes: int) -> "ConstraintLog":
        return replace(self, nodes=nodes)._regrouped(n_nodes)._with_done_bodies(self.done)

    def _regrouped(self, n_nodes: int) -> "ConstraintLog":
        linked, pairs = np.unique(self.pairs(SAME), return_inverse=True)
        # Groups of several nodes get numbers past the nodes, so the rest need no search.
        groups = np.arange(n_nodes, dtype=np.int32)
        groups[linked] = n_nodes + components(len(linked), pairs.reshape(-1, 2))
        return replace(self, groups=groups)


def latest_wins(pairs: np.ndarray, verdicts: np.ndarray, held: np.ndarray = NO_PAIRS) -> np.ndarray:
    """Mark the pairs that agree with the later marked ones, and with the pairs ``held`` apart."""
    return first_wins(pairs[::-1], verdicts[::-1] == DIFFERENT, held)[::-1]


def among(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each of ``pairs``, whether it is one of ``others``, in either order."""
    if not len(others):
        return np.zeros(len(pairs), bool)
    known, keys = np.sort(pair_keys(others)), pair_keys(pairs)
    return known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys


def two_nodes(pairs: np.ndarray) -> np.ndarray:
    """For each pair, whether it names two superpixels: not one, and not the background."""
    return (pairs[:, 0] != pairs[:, 1]) & pairs.all(axis=1)
