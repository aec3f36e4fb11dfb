"""The history as a list for the user, with what has become of each decision."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .constraint_log import two_nodes
from .decisions import KINDS, Answer
from .history import History
from .words import UNSURE, WORDS, counted

IN_FORCE, NOT_SURE, OVERRULED, NOT_CARRIED = "in force", "not sure", "overruled", "not carried over"


@dataclass(frozen=True)
class Step:
    """An answer or edit in the history.

    Attributes
    ----------
    number : int
        Its place in the history, from 1. The answers of one import share theirs.
    kind : str
        "answer", "merge", "split", "detach", "paint", "cut", "done", "outside" (not a cell),
        "mitochondrion", "note", "tracing", "seeds", "synapses", "check", "copy", "refused" or
        "checkpoint".
    text : str
        What was done.
    state : str
        "in force", "not sure", "overruled" or "not carried over".
    position : tuple of int or None
        A voxel where it was made: (z, y, x), or (y, x) in a 2-D image. None for a checkpoint.
    overruled_by : int or None
        If it is overruled, the ``number`` of the step that did it.
    id : str
        The same in every copy of the project.
    author, time : str
        Who made it, and when, in UTC as ISO 8601. Either is "" if it is not known.

    Notes
    -----
    ``rows`` of the constraint log, and the two ``nodes`` of an answer, are internal.
    """

    number: int
    kind: str
    text: str
    state: str
    position: tuple[int, ...] | None
    overruled_by: int | None
    id: str
    author: str
    time: str
    rows: range = field(repr=False, compare=False)
    nodes: tuple[int, int] | None = field(default=None, repr=False, compare=False)


def steps_of(history: History) -> list[Step]:
    """The decisions in force, oldest first, with a step for each answer of an import."""
    log, ndim, steps, start = history.constraints, history.prepared.ndim, [], 0
    separating = two_nodes(log.nodes)
    states = np.select(
        [~separating, log.verdicts == UNSURE, ~log.standing],
        [NOT_CARRIED, NOT_SURE, OVERRULED],
        IN_FORCE,
    ).tolist()
    overruled_by = log.overruled_by().tolist()
    for number, decision in enumerate(history.decisions, 1):
        rows, start = slice(start, start + decision.rows), start + decision.rows
        kind, text = decision.kind, decision.text
        stamps = decision.row_stamps() if decision.answers else []
        for row in range(rows.start, rows.start + decision.answers):
            if decision.answers > 1:
                text = f'Imported the answer "{WORDS[int(log.verdicts[row])]}"'
            position = tuple(log.points[row, 0, -ndim:].tolist())
            first, second = log.nodes[row].tolist()
            by = (overruled_by[row] or number) if states[row] == OVERRULED else None
            own, nodes = range(row, row + 1), (first, second)
            stamp = stamps[row - rows.start]
            steps.append(Step(number, kind, text, states[row], position, by, *stamp, own, nodes))
        if not decision.answers:
            state = IN_FORCE if decision.stands else OVERRULED
            if decision.is_lost(log.nodes[rows]):
                state = NOT_CARRIED
            elif OVERRULED in states[rows] and IN_FORCE not in states[rows]:
                state = OVERRULED
            voxels = decision.voxels
            place = tuple(voxels[0, -ndim:].tolist()) if len(voxels) else None
            by = (max(overruled_by[rows], default=0) or number) if state == OVERRULED else None
            own = range(rows.start, rows.stop)
            steps.append(Step(number, kind, text, state, place, by, *decision.stamp, own))
    return steps


def describe_carried(history: History) -> str:
    """Say how many answers and edits hold on the present superpixels, and which do not."""
    steps = [step for step in steps_of(history) if step.position is not None]
    answers = [step.state != NOT_CARRIED for step in steps if step.kind == Answer.kind]
    edits = [step.state != NOT_CARRIED for step in steps if step.kind != Answer.kind]
    text = f"Carried {sum(answers):,} of {counted(len(answers), 'answer')}"
    if edits:
        text += f" and {sum(edits):,} of {counted(len(edits), 'edit')}"
    text += " over to the new superpixels."
    if lost := Counter(step.kind for step in steps if step.state == NOT_CARRIED):
        kinds = ", ".join(counted(count, KINDS[kind].noun) for kind, count in lost.items())
        text += (
            f" No superpixel fits these any longer: {kinds}. The history lists them as "
            f'"{NOT_CARRIED}".'
        )
    return text
