"""Checking the result by a random sample of its boundaries."""

import zlib
from dataclasses import replace

import numpy as np

from ...agglomeration.contact_linkage import true_areas
from ...metrics.sampling import Accuracy, Sample
from ..editing.anchors import anchor_pairs
from ..editing.decisions import CheckAnswer
from ..editing.edits import Edit, verdict_of
from ..editing.history import History
from ..editing.words import DIFFERENT, UNSURE, WORDS
from .asking import Asker, Posed


class Checker(Asker):
    """Its answers change no body and teach nothing, so they cannot flatter what they measure.

    The sample follows from the bodies. So a check goes on after reopening, and starts afresh, with
    other boundaries, once anything has been mended.
    """

    mode, blind = "check", True

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._seed = seed
        self._drawn: tuple[np.ndarray, int, Sample] | None = None

    def _sample(self, history: History) -> tuple[int, Sample]:
        if self._drawn is None or self._drawn[0] is not history.cells:
            graph, digest = history.graph, _digest(history)
            areas = true_areas(graph, np.arange(graph.n_edges)) * graph.within(history.cells > 0)
            random = np.random.default_rng([digest, self._seed])
            membrane = graph.boundary_means("membrane")
            sample = Sample.draw(areas, graph.apart(history.cells), membrane, random)
            self._drawn = history.cells, digest, sample
        return self._drawn[1:]

    def _next(self, history: History) -> Posed | None:
        digest, sample = self._sample(history)
        answered = _answers(history, digest)
        left = [row for row in dict.fromkeys(sample.boundaries.tolist()) if row not in answered]
        if not left:
            return None
        pairs = history.graph.edges[left]
        return Posed((int(pairs[0, 0]), int(pairs[0, 1])), pairs[0, 1:], pairs[:, 0], 0.5)

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        (digest, sample), verdict, pair = (
            self._sample(history),
            verdict_of(true),
            np.array([posed.nodes]),
        )
        answers = _answers(history, digest) | {int(history.graph.find(pair)[0]): true}
        points = anchor_pairs(history.prepared, pair)[0]
        text = f'Checked a boundary: "{WORDS[verdict]}"'
        return Edit(CheckAnswer(text, points, verdict, digest, sample.accuracy(answers)))


def latest_check(history: History) -> Accuracy | None:
    """The result of the check of these bodies or, failing that, of the last check."""
    if not (made := [step for step in history.decisions if isinstance(step, CheckAnswer)]):
        return None
    digest = _digest(history)
    current = [answer for answer in made if answer.sample == digest]
    return current[-1].result if current else replace(made[-1].result, outdated=True)


def _digest(history: History) -> int:
    """Of the bodies, whatever their labels."""
    flags = np.append(history.graph.apart(history.cells), history.cells > 0)
    return zlib.crc32(np.packbits(flags).data)


def _answers(history: History, digest: int) -> dict[int, bool | None]:
    made = [d for d in history.decisions if isinstance(d, CheckAnswer) and d.sample == digest]
    pairs = np.array([answer.pair for answer in made], np.int32).reshape(-1, 2, 3)
    rows = history.graph.find(history.effects.nodes_at(pairs)).tolist()
    verdicts = (
        None if answer.verdict == UNSURE else answer.verdict == DIFFERENT for answer in made
    )
    return dict(zip(rows, verdicts, strict=True))
