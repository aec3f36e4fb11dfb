"""What each rule of the question engine gains: writes its table in docs/benchmarks.md.

``python -m benchmarks.constants`` switches one off at a time, in about 7 minutes.
"""

import sys
from contextlib import ExitStack
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np

from napari_activeedge import LearnSettings, Session, simulate
from napari_activeedge.questions import Said
from napari_activeedge.session import Engine
from napari_activeedge.session.project.state import State

from .common import DataSet, in_parallel, load, markdown_table, start, unseen_weights, write_section

#: The second is too small for the network to adapt, which keeps a run short.
PARTS = {"medulla": np.s_[:], "snemi": np.s_[:18, :320, :320], "ovule": np.s_[:]}
ERROR_RATES, SEEDS, ANSWERS = (0.0, 0.15), range(2), 200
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
}


@cache
def _opened(name: str) -> tuple[DataSet, State]:
    data = load(name).crop(PARTS[name])
    with start(data, LearnSettings(), superpixels=data.superpixels) as session:
        return data, session.engine.state


def _run(rule: str, name: str, error_rate: float, seed: int) -> tuple[float, float]:
    """The VI, averaged over the answers, and the error rate as it is estimated in the end."""
    data, state = _opened(name)
    with ExitStack() as stack:
        stack.enter_context(unseen_weights(name))
        constant, value = WITHOUT[rule] or ("", None)
        for title, module in list(sys.modules.items()):
            if title.startswith("napari_activeedge") and hasattr(module, constant):
                stack.enter_context(patch.object(module, constant, value))
        session = Session(Engine(state))
        session.engine.editor.configure(learn=LearnSettings(seed=seed))
        person = {"error_rate": error_rate, "errors": "sticky", "seed": seed}
        curve = simulate(session, data.truth, ANSWERS, **person).curve
    answers, scores = np.transpose([(point.answers, point.vi) for point in curve])
    mean = np.interp(np.arange(ANSWERS + 1), answers, scores).mean()
    return mean, session.engine.predictions.plan.reliability.error_rate


def main() -> None:
    cases = [case for case in product(PARTS, ERROR_RATES) if case != ("ovule", 0.0)]
    tasks = [(rule, *case, seed) for rule in WITHOUT for case in cases for seed in SEEDS]
    found = np.reshape(in_parallel(_run, tasks), (len(WITHOUT), len(cases), -1, 2)).mean(axis=2)
    rows = [
        [rule, *(f"{vi:.3f}" for vi in row[:, 0]), f"{row[0, 1]:.0%}"]
        for rule, row in zip(WITHOUT, found, strict=True)
    ]
    header = ["VI, averaged over the answers", *(f"{n}, {rate:.0%}" for n, rate in cases)]
    header.append("error rate as estimated on medulla, 0%")
    source = "From `python -m benchmarks.constants`."
    write_section("constants", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
