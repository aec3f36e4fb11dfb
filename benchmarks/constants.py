"""What each rule of the question engine gains: writes its table in docs/benchmarks.md.

``python -m benchmarks.constants`` switches one off at a time, in about 15 minutes.
"""

import sys
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np

from napari_activeedge import LearnSettings, Session, simulate
from napari_activeedge.questions import Said
from napari_activeedge.session import Engine
from napari_activeedge.session.project.state import State

from .common import DataSet, in_parallel, load, markdown_table, start, unseen_weights, write_section

NAME, ERROR_RATE, SEEDS, ANSWERS = "snemi-wide", 0.1, range(2), 300
#: For each rule, the name of a constant and the value that switches it off.
WITHOUT = {
    "as shipped": None,
    "costly changes do not wait for an answer": ("_COSTLY", (10.0, 10.0)),
    "scores do not favour the last preview": ("_LEAN", 0.0),
    "no branch moves to another body": ("DOUBTFUL_LINK", 1 - 1e-9),
    "no follow-up to a change": ("next_follow_up", lambda history: None),
    "the odds before a change are forgotten": ("Said", lambda *said: Said(*said[:3])),
    "the model overlooks nothing": ("OVERLOOKED", 0.0),
    "every slip is taken to be caught": ("CAUGHT", 1.0),
    "no tiring of the same sides": ("TIRING", 1.0),
    "no calibration of the model": ("SPREAD_OF_MODEL", 0.001),
    "the place: any purity": ("OF_PURITY", 0.0),
    "the place: any size": ("OF_SIZE", 0.0),
    "the place: across sections or within one": ("NO_MEMBRANE", 1.0),
}
HEADER = ["mean VI", "final VI", "worst rise", "error rate as estimated", "asked across sections"]


@cache
def _opened() -> tuple[DataSet, State]:
    with start(data := load(NAME), LearnSettings()) as session:
        return data, session.engine.state


def _measures(rule: str, seed: int) -> list[float]:
    """A value for each column of `HEADER`."""
    data, state = _opened()
    with ExitStack() as stack:
        stack.enter_context(unseen_weights(NAME))
        constant, value = WITHOUT[rule] or ("", None)
        for title, module in list(sys.modules.items()):
            if title.startswith("napari_activeedge") and hasattr(module, constant):
                stack.enter_context(patch.object(module, constant, value))
        engine = Engine(state)
        engine.editor.configure(learn=LearnSettings(seed=seed))
        person = {"error_rate": ERROR_RATE, "errors": "sticky", "seed": seed}
        curve = simulate(Session(engine), data.truth, ANSWERS, **person).curve
    answers, vi = np.transpose([(point.answers, point.vi) for point in curve])
    sections = engine.graph.regions.boxes[engine.history.constraints.nodes, 0]
    found = [
        np.interp(np.arange(ANSWERS + 1), answers, vi).mean(),
        vi[-1],
        (vi - np.minimum.accumulate(vi)).max(),
        engine.predictions.plan.reliability.error_rate,
        np.not_equal(*sections.T).mean(),
    ]
    print(rule, seed, np.round(found, 2), flush=True)
    return found


def main() -> None:
    tasks = [(rule, seed) for rule in WITHOUT for seed in SEEDS]
    found = np.reshape(in_parallel(_measures, tasks), (len(WITHOUT), len(SEEDS), -1)).mean(axis=1)
    rows = [[rule, *map("{:.2f}".format, row)] for rule, row in zip(WITHOUT, found, strict=True)]
    table = markdown_table(["rules", *HEADER], rows)
    write_section("constants", f"{table}\n\nFrom `python -m benchmarks.constants`.")


if __name__ == "__main__":
    main()
