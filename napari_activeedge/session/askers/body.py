"""Finishing one body."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ...learning.evidence import AnswerLog, Grounds, Reliability
from ...learning.finishing import Question, Said, Survey, piece_in_question, shortlist
from ...learning.finishing.questions import BINDING
from ..editing import edits
from ..editing.answering import as_evidence
from ..editing.bodies import new_body, relabel
from ..editing.constraint_log import two_nodes
from ..editing.decisions import Answer
from ..editing.edits import Edit
from ..editing.history import History
from ..editing.words import DIFFERENT, SAME, UNSURE
from .asking import Asker, Posed

#: The chance that a right answer misleads, as one of its two superpixels is on the wrong side.
_STRAY = 0.05
#: The novelty of a query, by how many of its superpixels have been asked about before.
_NOVELTY = (1.0, 0.7, 0.4)
_SURVEYS_KEPT = 3
#: A piece that has joined is under suspicion for so many decisions.
_RECENT = 3


class BodyFinisher(Asker):
    """Asks about what may be wrongly in the body of ``root``, or missing from it."""

    mode = "body"

    def __init__(self, root: int) -> None:
        super().__init__(root)
        #: The latest, each with the pairs that bound it. A worker may replace the list.
        self._surveys: list[tuple[Survey, np.ndarray]] = []

    def plan_ahead(self, history: History) -> Callable[[], None]:
        posed = self.posed(history)

        def survey_both() -> None:
            if posed is not None:
                self._survey(history, history.bodies)
                self._survey(history, self._changed(history, posed))

        return survey_both

    def _survey(self, history: History, bodies: np.ndarray) -> Survey:
        log, known = history.constraints, history.predictions
        same = log.nodes[log.binding() & (log.verdicts == SAME)]
        for survey, then in self._surveys:
            alike = survey.known.scores is known.scores and np.array_equal(then, same)
            if alike and np.array_equal(survey.bodies, bodies):
                return survey
        prepared = history.prepared
        survey = Survey.of(
            history.graph,
            bodies,
            self.root,
            scores=known.scores,
            propagated=known.propagated,
            same=same,
            across_gaps=len(prepared.labels) > 1 and not prepared.separate_slices,
        )
        self._surveys = [(survey, same), *self._surveys][:_SURVEYS_KEPT]
        return survey

    def _next(self, history: History) -> Posed | None:
        plan = history.predictions.plan
        answers = history.constraints.answer_log(history.graph)
        reliability = plan.reliability if plan else Reliability.of(answers)
        survey = self._survey(history, history.bodies)
        said = _said(history, answers, reliability.error_rate)
        question, places = shortlist(survey, said)
        if question is None:
            return None
        return Posed(
            question.nodes,
            piece_in_question(survey, said, question),
            places,
            probability=float(expit(question.model + question.earlier)),
            grounds=_grounds(question, reliability),
        )

    def _changed(self, history: History, posed: Posed) -> np.ndarray:
        """The bodies after an answer that goes against the preview. The body keeps its label."""
        bodies = history.bodies
        if np.equal(*bodies[list(posed.nodes)]):
            return new_body(history.graph, bodies, posed.piece)
        return relabel(bodies, posed.piece, bodies[self.root])

    def _edit(
        self, history: History, posed: Posed, true: bool | None, near: tuple[int, ...] | None
    ) -> Edit:
        assert posed.grounds is not None
        edit = edits.answer(history, posed.nodes, true, near)
        if true is not None and true == np.equal(*history.bodies[list(posed.nodes)]):
            edit = replace(edit, bodies=self._changed(history, posed))
        return as_evidence(history, edit, posed.nodes, posed.grounds)


def _said(history: History, answers: AnswerLog, error_rate: float) -> Said:
    log = history.constraints
    binding = log.binding()
    votes = np.where(log.verdicts == DIFFERENT, BINDING, -BINDING) * binding
    votes[log.evidence] = answers.votes(error_rate)
    rows = two_nodes(log.nodes) & ((votes != 0) | (log.verdicts == UNSURE))
    seeded = log.seeds_apart()
    return Said(
        pairs=np.concatenate([log.nodes[rows], seeded]),
        votes=np.append(votes[rows], np.full(len(seeded), BINDING)),
        standing=np.append(log.standing[rows], np.ones(len(seeded), bool)),
        locked=(log.finished > 0) | (history.cells == 0),
        error_rate=error_rate,
        newcomers=_newcomers(history),
    )


def _newcomers(history: History) -> np.ndarray:
    """The largest node of each piece that one of the latest answers has joined to a body."""
    moves = (
        entry.move.nodes
        for entry in history.entries[max(history.cursor - _RECENT, 0) : history.cursor]
        if isinstance(entry.decision, Answer) and (entry.decision.verdicts == SAME).all()
    )
    sizes = history.graph.sizes
    return np.array([nodes[sizes[nodes].argmax()] for nodes in moves if len(nodes)], np.intp)


def _grounds(question: Question, reliability: Reliability) -> Grounds:
    """The survey's odds are calibrated already, so the calibration to come is taken out."""
    apart = question.group is not None
    model = (
        question.model - reliability.calibrated(np.zeros(()), np.array(apart))
    ) / reliability.slope
    novelty = _NOVELTY[question.seen] if question.earlier else 1
    return Grounds.checked((model, apart, question.earlier, _STRAY, novelty, 0))
