"""Which of the user's decisions stand. Where they contradict each other, the latest wins."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...agglomeration import Constraints, components
from ...graph import pair_keys
from .anchors import nodes_at
from .decisions import DIFFERENT, SAME, UNSURE, Decision

#: Up to this many unions cost less than finding all groups anew.
_FEW = 10


@dataclass(frozen=True, eq=False)
class _Step:
    """What it takes to withdraw a decision."""

    rows: int
    overruled: np.ndarray
    done: tuple[np.ndarray, ...]
    outside: np.ndarray
    mitochondria: dict[int, bool]
    is_query: bool  #: whether it is a single answer, not an edit or an import


class ConstraintLog:
    """The pairs of all decisions in force, one row each, in the order in which they were made.

    Attributes
    ----------
    points, nodes, verdicts
        Of each row: its two voxels, the nodes now under them, and what was said.
    standing
        The rows that bind the segmentation. The others are unsure, were overruled, or no longer
        name two superpixels.
    groups
        ``int32[n + 1]``, equal for nodes that standing rows put in one cell.
    done, finished
        The nodes of each body that is done; for each node, 1 + the index of its done body, or 0.
    outside
        The nodes that are in no cell. They are held as one more done body, the last, so that
        nothing merges with them or asks about them.
    """

    def __init__(self, labels: np.ndarray, n_nodes: int) -> None:
        self._labels = labels
        self._steps: list[_Step] = []
        self.points = np.empty((0, 2, 3), np.int32)
        self.nodes = np.empty((0, 2), np.int32)
        self.verdicts = np.empty(0, np.int8)
        self.standing = np.empty(0, bool)
        self.groups = np.arange(n_nodes, dtype=np.int32)
        self.done: tuple[np.ndarray, ...] = ()
        self.outside = np.empty(0, np.int32)
        self.finished = np.zeros(n_nodes, np.int32)
        self.mitochondria: dict[int, bool] = {}

    def pairs(self, verdict: int) -> np.ndarray:
        """The standing node pairs with this verdict, oldest first."""
        return self.nodes[self.standing & (self.verdicts == verdict)]

    def in_force(self) -> Constraints:
        """What stands, as a value that later decisions leave unchanged."""
        return Constraints(
            same=self.pairs(SAME),
            different=self.pairs(DIFFERENT),
            done=self.done,
            mitochondria=self.mitochondria,
        )

    def verdict(self, nodes: tuple[int, int]) -> bool | None:
        """What stands about this very pair: True (different cells), False or None."""
        pair = np.array([nodes])
        said = [verdict for verdict in (SAME, DIFFERENT) if among(pair, self.pairs(verdict))[0]]
        return said[0] == DIFFERENT if said else None

    def unsure(self) -> np.ndarray:
        """The node pairs that the user could not judge."""
        return self.nodes[self.verdicts == UNSURE]

    def queried(self) -> tuple[np.ndarray, np.ndarray]:
        """The node pair of each query that was judged, and whether it was called true."""
        rows = np.array([step.rows for step in self._steps if step.is_query], np.intp)
        rows = rows[self.verdicts[rows] != UNSURE]
        return self.nodes[rows], self.verdicts[rows] == DIFFERENT

    def last_judged_before(self, pairs: np.ndarray, decisions: int) -> np.ndarray:
        """For each pair, whether it stands from the first ``decisions``, untouched since."""
        rows = self._steps[decisions].rows if decisions < len(self._steps) else len(self.nodes)
        earlier = self.nodes[:rows][self.standing[:rows]]
        return among(pairs, earlier) & ~among(pairs, self.nodes[rows:])

    def named_since(self, decisions: int) -> np.ndarray:
        """The nodes of the rows after the first ``decisions``, the latest first."""
        rows = self._steps[decisions].rows if decisions < len(self._steps) else len(self.nodes)
        return self.nodes[rows:][::-1].ravel()

    def separating(self) -> np.ndarray:
        """For each row, whether its voxels lie in two superpixels."""
        return _two_nodes(self.nodes)

    def implied(self, pairs: np.ndarray) -> np.ndarray:
        """For each node pair, whether what stands already settles it."""
        groups = self.groups[pairs]
        apart = among(groups, self.groups[self.pairs(DIFFERENT)])
        return (groups[:, 0] == groups[:, 1]) | apart | self.finished[pairs].any(axis=1)

    def against_done(self, pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        """For each pair, whether its verdict would change a body that is done."""
        first, second = self.finished[pairs].T
        joins = (verdicts == SAME) & (first != second)
        return joins | ((verdicts == DIFFERENT) & (first == second) & (first > 0))

    def push(self, decision: Decision) -> np.ndarray:
        """Put a decision in force, and return the earlier rows that it overrules."""
        rows, done, mitochondria = len(self.nodes), self.done, self.mitochondria
        outside = self.outside
        marked = np.unique(nodes_at(self._labels, decision.points))
        marked = marked[marked > 0]
        overruled = np.empty(0, np.intp)
        if len(decision.pairs):
            overruled = self._add(decision.pairs, decision.verdicts)
        elif decision.kind == "done":
            overruled = self._mark_done(marked, decision.flag)
        elif decision.kind == "outside":
            overruled = self._mark_outside(marked, decision.flag)
        elif decision.kind == "mitochondrion":
            self.mitochondria = mitochondria | dict.fromkeys(marked.tolist(), decision.flag)
        is_query = decision.kind == "answer" and len(decision.pairs) == 1
        self._steps.append(_Step(rows, overruled, done, outside, mitochondria, is_query))
        return overruled

    def pop(self) -> None:
        """Withdraw the latest decision; what it overruled stands again."""
        step = self._steps.pop()
        added = self.standing[step.rows :] & (self.verdicts[step.rows :] == SAME)
        self.points, self.nodes = self.points[: step.rows], self.nodes[: step.rows]
        self.verdicts, self.standing = self.verdicts[: step.rows], self.standing[: step.rows]
        self.standing[step.overruled] = True
        self.mitochondria, self.outside = step.mitochondria, step.outside
        if step.done is not self.done:
            self._set_done(step.done)
        if added.any() or len(step.overruled):
            self._regroup(len(self.groups))

    def follow_labels(self, n_nodes: int) -> None:
        """Find the nodes anew after a superpixel was cut or put back together."""
        self.nodes = nodes_at(self._labels, self.points)
        self._regroup(n_nodes)
        self._set_done(self.done)

    def _add(self, points: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        rows = len(self.nodes)
        nodes = nodes_at(self._labels, points)
        binding = _two_nodes(nodes) & (verdicts != UNSURE) & ~self.against_done(nodes, verdicts)
        self.points = np.concatenate([self.points, points])
        self.nodes = np.concatenate([self.nodes, nodes])
        self.verdicts = np.concatenate([self.verdicts, verdicts])
        self.standing = np.concatenate([self.standing, binding])

        # A new contradiction runs through the groups that the new pairs touch, and no others.
        touched = np.zeros(2 * len(self.groups), bool)
        touched[self.groups[nodes[binding]]] = True
        ends = touched[self.groups[self.nodes]]
        involved = np.flatnonzero(self.standing & ends[:, 0] & ends[:, 1])
        losers = involved[~latest_wins(self.nodes[involved], self.verdicts[involved])]
        self.standing[losers] = False
        joined = nodes[self.standing[rows:] & (verdicts == SAME)]
        if len(joined) > _FEW or (self.verdicts[losers] == SAME).any():
            self._regroup(len(self.groups))
        else:
            for first, second in joined:
                self.groups[self.groups == self.groups[second]] = self.groups[first]
        return losers[losers < rows]

    @property
    def done_cells(self) -> tuple[np.ndarray, ...]:
        """The done bodies, without what is outside any cell."""
        return self.done[:-1] if len(self.outside) else self.done

    def _mark_done(self, nodes: np.ndarray, done: bool) -> np.ndarray:
        released = set(self.finished[nodes].tolist())
        kept = [body for index, body in enumerate(self.done_cells, 1) if index not in released]
        return self._hold([*kept, np.setdiff1d(nodes, self.outside)] if done else kept)

    def _mark_outside(self, nodes: np.ndarray, outside: bool) -> np.ndarray:
        cells = [np.setdiff1d(body, nodes) if outside else body for body in self.done_cells]
        self.outside = (np.union1d if outside else np.setdiff1d)(self.outside, nodes)
        return self._hold(cells)

    def _hold(self, cells: list[np.ndarray]) -> np.ndarray:
        """Hold these bodies and what is outside, and return the rows that are at odds with it."""
        self._set_done(tuple(body for body in (*cells, self.outside) if len(body)))
        overruled = np.flatnonzero(self.standing & self.against_done(self.nodes, self.verdicts))
        if len(overruled):
            self.standing[overruled] = False
            self._regroup(len(self.groups))
        return overruled

    def _set_done(self, done: tuple[np.ndarray, ...]) -> None:
        self.done = done
        self.finished = np.zeros(len(self.groups), np.int32)
        if done:
            numbers = np.repeat(np.arange(1, len(done) + 1), [len(body) for body in done])
            self.finished[np.concatenate(done)] = numbers

    def _regroup(self, n_nodes: int) -> None:
        linked, pairs = np.unique(self.pairs(SAME), return_inverse=True)
        # Groups of several nodes get numbers past the nodes, so the rest need no search.
        self.groups = np.arange(n_nodes, dtype=np.int32)
        self.groups[linked] = n_nodes + components(len(linked), pairs.reshape(-1, 2))


def latest_wins(pairs: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
    """Go from the last pair to the first, and keep each that agrees with those kept so far."""
    parent: dict[int, int] = {}
    apart: defaultdict[int, set[int]] = defaultdict(set)

    def root(node: int) -> int:
        while node in parent:
            parent[node] = node = parent.get(parent[node], parent[node])
        return node

    kept = []
    for (first, second), verdict in zip(pairs[::-1].tolist(), verdicts[::-1].tolist(), strict=True):
        first, second = root(first), root(second)
        kept.append(first != second if verdict == DIFFERENT else second not in apart[first])
        if not kept[-1] or first == second:
            continue
        if verdict == DIFFERENT:
            apart[first].add(second)
            apart[second].add(first)
            continue
        if len(apart[first]) < len(apart[second]):
            first, second = second, first
        parent[second] = first
        for other in apart.pop(second):
            apart[other].discard(second)
            apart[other].add(first)
            apart[first].add(other)
    return np.array(kept[::-1], bool)


def among(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each of ``pairs``, whether it is one of ``others``, in either order."""
    if not len(others):
        return np.zeros(len(pairs), bool)
    known, keys = np.sort(pair_keys(others)), pair_keys(pairs)
    return known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys


def _two_nodes(pairs: np.ndarray) -> np.ndarray:
    return (pairs[:, 0] != pairs[:, 1]) & pairs.all(axis=1)
