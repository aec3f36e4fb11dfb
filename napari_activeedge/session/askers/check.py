"""Checking the result by a random sample of its boundaries."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agglomeration.contact_linkage import true_areas
from ...metrics.sampling import Accuracy, Answers, Sample
from ..editing.anchors import anchor, anchor_pairs
from ..editing.decisions import CheckAnswer, NotACell
from ..editing.edits import Edit, verdict_of
from ..editing.history import History
from ..editing.words import DIFFERENT, UNSURE, WORDS
from .asking import Asker, Posed


class _Checked(NamedTuple):
    """The bodies that a check is about."""

    cells: np.ndarray
    boundaries: np.ndarray  #: bool: those in and around the bodies
    digest: int

    @classmethod
    def of(cls, history: History, chosen: np.ndarray) -> "_Checked":
        """``chosen`` has a node of each body, or is empty for all.

        What has been marked as not a cell during the latest check does not start a new one.
        """
        if made := history.made(CheckAnswer):
            begun = cls._with(history, _before_marks(history), chosen)
            if begun.digest == made[-1].sample:
                return begun
        return cls._with(history, history.cells, chosen)

    @classmethod
    def _with(cls, history: History, cells: np.ndarray, chosen: np.ndarray) -> "_Checked":
        graph = history.graph
        inside = (cells > 0) & (np.isin(cells, cells[chosen]) | (not len(chosen)))
        around = graph.touching(inside)
        flags = np.append(graph.apart(cells) & around, inside)
        return cls(cells, around & graph.within(cells > 0), zlib.crc32(np.packbits(flags).data))


class Checker(Asker):
    """Its answers change no body and teach nothing, so they cannot flatter what they measure.

    The sample follows from the bodies. So a check goes on after reopening, and starts afresh, with
    other boundaries, once any of them has been mended. ``chosen`` is as for `_Checked`.
    """

    mode, blind = "check", True

    def __init__(self, seed: int, chosen: np.ndarray) -> None:
        super().__init__()
        self._seed, self.chosen = seed, chosen
        self._drawn: tuple[np.ndarray, int, Sample] | None = None

    def sample(self, history: History) -> tuple[int, Sample]:
        """The digest of the bodies that are checked, and their sample."""
        if self._drawn is None or self._drawn[0] is not history.cells:
            graph, checked = history.graph, _Checked.of(history, self.chosen)
            areas = true_areas(graph, np.arange(graph.n_edges)) * checked.boundaries
            random = np.random.default_rng([checked.digest, self._seed])
            membrane = graph.boundary_means("membrane")
            sample = Sample.draw(areas, graph.apart(checked.cells), membrane, random)
            self._drawn = history.cells, checked.digest, sample
        return self._drawn[1:]

    def _answers(self, history: History) -> Answers:
        """A boundary of what is marked as not a cell counts as one that could not be judged."""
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
        if not (left := self.sample(history)[1].left(self._answers(history))):
            return None
        pairs = history.graph.edges[left]
        return Posed((int(pairs[0, 0]), int(pairs[0, 1])), pairs[0, 1:], pairs[:, 0], 0.5)

    def looks(self, history: History, boundary: int) -> int:
        return len(self._answers(history).get(boundary, ()))

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        (digest, sample), verdict = self.sample(history), verdict_of(true)
        pair, answers = np.array([posed.nodes]), self._answers(history)
        answers.setdefault(int(history.graph.find(pair)[0]), []).append(true)
        if result := sample.accuracy(answers):
            result = replace(result, bodies=len(self.chosen))
        points, bodies = (
            anchor_pairs(history.prepared, pair)[0],
            anchor(history.prepared, self.chosen),
        )
        text = f'Checked a boundary: "{WORDS[verdict]}"'
        return Edit(CheckAnswer(text, points, verdict, digest, result, bodies))


def latest_check(history: History) -> Accuracy | None:
    """The result of the last check that has got far enough for one."""
    for made in reversed(history.made(CheckAnswer)):
        if made.result:
            checked = _Checked.of(history, history.effects.nodes_at(made.bodies))
            return replace(made.result, outdated=checked.digest != made.sample)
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
