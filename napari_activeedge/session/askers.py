"""Queries in place of the round's queue: about one body, a join, a check or conflicts."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..agglomeration.contact_linkage import true_areas
from ..errors import InputError
from ..graph import Graph
from ..metrics.sampling import Accuracy, Answers, BoundarySample
from ..questions import Candidates, Grounds, Ranking, Transfer, about_body, about_chain
from .editing import edits
from .editing.anchors import anchor, anchor_pairs
from .editing.answering import as_evidence, changed, goes_against, rank_bodies
from .editing.constraint_log import among, two_nodes
from .editing.decisions import CheckAnswer, Decision, MergedCopies, NotACell
from .editing.edits import Edit, verdict_of
from .editing.history import History
from .editing.predictions import Predictions
from .editing.words import DIFFERENT, UNSURE, WORDS

#: Undo restores the same query for this many answers. Each keeps its bodies and scores in memory.
_MOST_REMEMBERED = 10
#: The voxel that the user was looking at, if that is known.
_Near = tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Posed:
    """An asker's query."""

    nodes: tuple[int, int]  #: one on each side; they need not touch
    piece: np.ndarray  #: the nodes that move if the answer contradicts the preview
    places: np.ndarray  #: a node at each place that is left to ask about, this one included
    probability: float  #: that the two nodes are different cells
    grounds: Grounds | None = None
    target: int = 0  #: a node of the body that the piece would join; 0 if it would stand alone
    left: int | None = None  #: the expected number of queries, if answers may lead to more

    @classmethod
    def first_of(cls, pairs: np.ndarray) -> "Posed | None":
        """The query about the first of some pairs, with no opinion on its answer."""
        return cls(tuple(pairs[0].tolist()), pairs[0, 1:], pairs[:, 0], 0.5) if len(pairs) else None


class Asker(ABC):
    """Derives each query from the decisions so far. The answers are saved, but the asker is not.

    ``root`` is a node of the body in question, or 0. ``mode`` becomes `Query.mode`. If ``blind``,
    the window must not show which bodies the two superpixels are in.
    """

    mode: str
    blind = False

    def __init__(self, root: int = 0) -> None:
        self.root = root
        self._shown: tuple[History, Posed | None] | None = None
        self._answered: WeakKeyDictionary[Decision, tuple[History, Posed]] = WeakKeyDictionary()

    def posed(self, history: History) -> Posed | None:
        """The query, or None if none is left. Rounds do not change it, and undo restores it."""
        shown = self._shown
        if shown and shown[0].effects is history.effects and shown[0].bodies is history.bodies:
            return shown[1]
        then, posed, graph = None, None, history.graph
        if undone := history.entries[history.cursor : history.cursor + 1]:
            then, posed = self._answered.get(undone[0].decision, (None, None))
        if not (then and then.graph is graph and np.array_equal(then.bodies, history.bodies)):
            usable = self.root < graph.n_nodes and not history.constraints.finished[self.root]
            posed = self._next(history) if usable else None
        self._shown = history, posed
        return posed

    @property
    def unanswered(self) -> Posed | None:
        """The last result of `posed`, unless that query has been answered."""
        return self._shown[1] if self._shown else None

    def answer(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit:
        """The edit that answers a query."""
        edit = self._edit(history, posed, true, near)
        self._shown = None
        if len(self._answered) >= _MOST_REMEMBERED:
            del self._answered[next(iter(self._answered))]
        self._answered[edit.decision] = history, posed
        return edit

    def looks(self, history: History, boundary: int) -> int:
        """How often the asker has shown a boundary before, so that the view can differ."""
        return 0

    @abstractmethod
    def _next(self, history: History) -> Posed | None: ...

    @abstractmethod
    def _edit(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit: ...


class BodyFinisher(Asker):
    """Asks about what may be wrongly in the body of ``root``, or missing from it."""

    mode = "body"

    def __init__(self, root: int) -> None:
        super().__init__(root)
        #: The table of the query on show, and the one that a worker has made for after its change.
        self._tables: list[Candidates] = []
        #: The scores that Finish began with. Those of later rounds would make the count jump.
        self._known: tuple[Graph, Predictions] | None = None

    def plan_ahead(self, history: History, posed: Posed) -> Callable[[], object]:
        """For a worker: prepare the table for after an answer that contradicts the preview."""
        return lambda: self._ranking(history, self._changed(history, posed))

    def _ranking(self, history: History, bodies: np.ndarray) -> Ranking:
        known = self._known
        if known is None or known[0] is not history.graph or known[1].forest is None:
            known = self._known = history.graph, history.predictions
        history = replace(history, predictions=known[1])
        ranking = rank_bodies(history, [self.root], bodies, around=True, earlier=self._tables)
        self._tables = [ranking.table, *(t for t in self._tables if t is not ranking.table)][:2]
        return ranking

    def _next(self, history: History) -> Posed | None:
        ranking = self._ranking(history, history.bodies)
        question, places, left = about_body(ranking, self.root)
        if question is None:
            return None
        nodes, grounds, probability, _ = question
        piece, target = ranking.change(nodes)
        return Posed(nodes, piece, places, probability, grounds, target, left)

    def _changed(self, history: History, posed: Posed) -> np.ndarray:
        """The bodies after an answer that goes against the preview. The body keeps its label."""
        bodies = changed(history.graph, history.bodies, Transfer(posed.piece, posed.target))
        old, new = history.bodies[self.root], bodies[self.root]
        return np.select([bodies == new, bodies == old], [old, new], bodies)

    def _edit(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit:
        assert posed.grounds is not None
        edit = edits.answer(history, posed.nodes, true, near)
        if goes_against(history, posed.nodes, true):
            edit = replace(edit, bodies=self._changed(history, posed))
        return as_evidence(history, edit, posed.grounds)


class JoinFinder(Asker):
    """Asks about the links between two nodes, the likeliest error first, until one is cut."""

    mode = "chain"

    def __init__(self, history: History, first: int, second: int) -> None:
        super().__init__(first)
        edits.split(history, np.array([first]), np.array([second]))  # refuses what cannot be split
        #: The nodes from one to the other, and the chance that each link between them is wrong.
        self.chain, self._chances = about_chain(rank_bodies(history, [first]), first, second)
        self._links = np.column_stack([self.chain[:-1], self.chain[1:]])
        if (history.graph.find(self._links) < 0).any():
            raise InputError("No chain of superpixels joins the two. Confirm to split them.")
        self._graph, self._rows = history.graph, len(history.constraints.nodes)

    def is_found(self, history: History) -> bool:
        ends = self.chain[[0, -1]]
        return history.graph is self._graph and bool(np.not_equal(*history.bodies[ends]))

    def _next(self, history: History) -> Posed | None:
        if history.graph is not self._graph or np.ptp(history.bodies[self.chain]):
            return None
        left = np.flatnonzero(~among(self._links, history.constraints.nodes[self._rows :]))
        if not len(left):
            return None
        best = left[self._chances[left].argmax()]
        near, far = self._links[best].tolist()
        piece = self._split(history, far).sides[1]
        return Posed((near, far), piece, self._links[left, 0], float(self._chances[best]))

    def _split(self, history: History, far: int) -> Edit:
        """Part the body at the link before ``far``."""
        at = self.chain.tolist().index(far)
        first, second = np.unique(self.chain[[0, at - 1]]), np.unique(self.chain[[at, -1]])
        return edits.split(history, first, second)

    def _edit(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit:
        edit = edits.answer(history, posed.nodes, true, near)
        return self._split(history, posed.nodes[1]) if true else edit


def _checked(history: History, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The cells that a check is about, a mask of the boundaries in and around them, and a digest.

    ``chosen`` has a node of each body, or is empty for all. Marking something as not a cell during
    the latest check does not change the result, and so does not start a new check.
    """
    graph, made = history.graph, history.made(CheckAnswer)
    for cells in (_before_marks(history), history.cells) if made else (history.cells,):
        inside = (cells > 0) & (np.isin(cells, cells[chosen]) | (not len(chosen)))
        around = graph.touching(inside)
        digest = zlib.crc32(np.packbits(np.append(graph.apart(cells) & around, inside)).data)
        if made and digest == made[-1].sample:
            break
    return cells, around & graph.within(cells > 0), digest


class Checker(Asker):
    """Asks about a random sample. The answers change no body and train nothing, to avoid bias.

    The sample is seeded by the bodies. So a check goes on after reopening, and starts afresh, with
    other boundaries, once a body has changed. ``chosen`` is as for `_checked`.
    """

    mode, blind = "check", True

    def __init__(self, seed: int, chosen: np.ndarray) -> None:
        super().__init__()
        self._seed, self.chosen = seed, chosen
        self._drawn: tuple[np.ndarray, int, BoundarySample] | None = None

    def sample(self, history: History) -> tuple[int, BoundarySample]:
        """The digest of the bodies that are checked, and their sample."""
        if self._drawn is None or self._drawn[0] is not history.cells:
            graph, (cells, checked, digest) = history.graph, _checked(history, self.chosen)
            areas = true_areas(graph, np.arange(graph.n_edges)) * checked
            random = np.random.default_rng([digest, self._seed])
            membrane = graph.boundary_means("membrane")
            sample = BoundarySample.draw(areas, graph.apart(cells), membrane, random)
            self._drawn = history.cells, digest, sample
        return self._drawn[1:]

    def _answers(self, history: History) -> Answers:
        """The check's answers. A boundary of what is marked as not a cell counts as "not sure"."""
        digest, sample = self.sample(history)
        made = [answer for answer in history.made(CheckAnswer) if answer.sample == digest]
        pairs = np.array([answer.pair for answer in made], np.int32).reshape(-1, 2, 3)
        rows = history.graph.find(history.effects.nodes_at(pairs)).tolist()
        answers: Answers = {}
        for row, answer in zip(rows, made, strict=True):
            said = None if answer.verdict == UNSURE else answer.verdict == DIFFERENT
            answers.setdefault(row, []).append(said)
        in_cells = history.cells[history.graph.edges[sample.boundaries]].all(axis=1)
        return answers | {row: [None] for row in sample.boundaries[~in_cells].tolist()}

    def _next(self, history: History) -> Posed | None:
        left = self.sample(history)[1].left(self._answers(history))
        return Posed.first_of(history.graph.edges[left])

    def looks(self, history: History, boundary: int) -> int:
        return len(self._answers(history).get(boundary, ()))

    def _edit(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit:
        (digest, sample), verdict = self.sample(history), verdict_of(true)
        pair, answers = np.array([posed.nodes]), self._answers(history)
        answers.setdefault(int(history.graph.find(pair)[0]), []).append(true)
        if result := sample.accuracy(answers):
            result = replace(result, bodies=len(self.chosen))
        points = anchor_pairs(history.prepared, pair)[0]
        bodies = anchor(history.prepared, self.chosen)
        text = f'Checked a boundary: "{WORDS[verdict]}"'
        return Edit(CheckAnswer(text, points, verdict, digest, result, bodies))


def latest_check(history: History) -> Accuracy | None:
    """The result of the last check that has got far enough for one."""
    for made in reversed(history.made(CheckAnswer)):
        if made.result:
            *_, digest = _checked(history, history.effects.nodes_at(made.bodies))
            return replace(made.result, outdated=digest != made.sample)
    return None


def _before_marks(history: History) -> np.ndarray:
    """The cells without the marks for "not a cell" that were made since the latest check began."""
    cells, answers = history.cells.copy(), history.made(CheckAnswer)
    first = next(answer for answer in answers if answer.sample == answers[-1].sample)
    marks = {mark for mark in history.made(NotACell) if mark.flag}
    for entry in reversed(history.entries[history.decisions.index(first) : history.cursor]):
        if entry.decision in marks:
            nodes = history.effects.nodes_at(entry.decision.voxels)
            cells[nodes] = history.bodies[nodes]
            known = entry.move.nodes < len(cells)
            cells[entry.move.nodes[known]] = entry.move.before[known]
    return cells


@dataclass(frozen=True)
class Conflict:
    """Two places that one copy has in one cell, and another in two.

    Attributes
    ----------
    first, second : tuple of int
        A voxel of each: (z, y, x), or (y, x) in a 2-D image. For a refused cut or mark, the two may
        lie in one superpixel.
    text : str
        Who said what, and when.
    together : bool
        Whether they are one body now.
    """

    first: tuple[int, ...]
    second: tuple[int, ...]
    text: str
    together: bool
    nodes: tuple[int, int] = field(repr=False, compare=False)


def open_conflicts(history: History) -> list[Conflict]:
    """The conflicts that nobody has decided on since the copies were merged."""
    ndim, found = history.prepared.ndim, []
    for merge in history.made(MergedCopies):
        later = history.decisions[history.decisions.index(merge) + 1 :]
        for voxels, text in zip(merge.disputed, merge.accounts, strict=True):
            pair = history.effects.nodes_at(voxels)
            if pair.all() and not is_settled(history, pair, later):
                first, second = map(tuple, voxels[:, -ndim:].tolist())
                together = bool(np.equal(*history.bodies[pair]))
                found.append(Conflict(first, second, text, together, (int(pair[0]), int(pair[1]))))
    return found


def is_settled(history: History, pair: np.ndarray, later: Iterable[Decision]) -> bool:
    """Whether one of the ``later`` decisions is about a pair of nodes, or about one node twice."""
    chosen = set(later)
    if pair[0] == pair[1]:
        named = (
            history.effects.nodes_at(d.voxels) for d in chosen if d.affects_rounds and d.is_shared
        )
        return any(pair[0] in nodes for nodes in named)
    rows = among(history.constraints.nodes, pair[None])
    decisions = history.decisions
    return any(decisions[number] in chosen for number in history.row_decisions()[rows])


class ConflictReview(Asker):
    """Asks about the open conflicts, except those in done bodies. Answers are hard constraints."""

    mode, blind = "conflict", True

    def _next(self, history: History) -> Posed | None:
        pairs = np.array([found.nodes for found in open_conflicts(history)], int).reshape(-1, 2)
        pairs = pairs[two_nodes(pairs) & ~history.constraints.finished[pairs].any(axis=1)]
        return Posed.first_of(pairs)

    def _edit(self, history: History, posed: Posed, true: bool | None, near: _Near) -> Edit:
        """Split or merge if the answer contradicts the bodies, to overrule the whole other edit."""
        first, second = posed.nodes
        if true is None or true == (history.bodies[first] != history.bodies[second]):
            return edits.answer(history, posed.nodes, true, near)
        if true:
            return edits.split(history, np.array([first]), np.array([second]))
        return edits.merge(history, first, second)
