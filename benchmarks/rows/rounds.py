"""What the user waits for: the first query, and a round."""

import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_activeedge import LearnSettings, Session, simulate
from napari_activeedge.agglomeration import agglomerate

from .. import peer
from ..common import DATA, DataSet, load
from . import race, seconds

_ANSWERS = 1000
_BATCH = 200  # to reach that many answers in a few rounds
_FILES = {"image": DATA / "medulla/image", "superpixels": DATA / "medulla/superpixels.h5"}


def rows() -> list[dict]:
    data = load("medulla")
    with Session.create(**_FILES, learn=LearnSettings(batch=_BATCH), autosave=False) as session:
        simulate(session, data.truth, _ANSWERS)
        session.engine.editor.configure(learn=LearnSettings())
        found = [_first_query(data), _round(session, peer.make_case(data)), _delayed(session)]
    return [*found, _to_600_answers(data)]


def _to_600_answers(data: DataSet) -> dict:
    def ours() -> None:
        with Session.create(**_FILES, autosave=False) as session:
            simulate(session, data.truth, 600)

    def theirs() -> None:
        peer.simulate(peer.make_case(load("medulla")), range(30, 601, peer.BATCH))

    return {
        "step": "files to 600 answers, with a preview each round",
        "peer": "the peer, with a multicut each round",
        "ours_s": seconds(ours),
        "peer_s": seconds(theirs),
    }


def _first_query(data: DataSet) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, f"{number}.activeedge") for number in itertools.count())

        def ours() -> None:
            with Session.create(**_FILES, path=next(paths)) as session:
                session.next_query()

        times = race(ours, lambda: peer.prepare(data.image, data.superpixels), repeats=3)
    return times | {
        "step": "files to first query, with a saved project",
        "peer": "the peer's filters, graph and features, from arrays",
    }


def _round(session: Session, case: peer.Case) -> dict:
    answers = np.full(len(case.answers), peer.UNANSWERED)
    doubt = np.random.default_rng(0).random(len(answers))
    for _ in range(_ANSWERS // _BATCH):
        asked = np.argsort(np.where(answers == peer.UNANSWERED, doubt, np.inf))[:_BATCH]
        answers[asked] = case.answers[asked]
        doubt = np.abs(peer.predict(case.problem, peer.fit(case.problem, answers)) - 0.5)
    return race(session.run_round, lambda: peer.run_round(case.problem, answers)) | {
        "step": f"a round at {_ANSWERS:,} answers: fit, propagate, rank, agglomerate",
        "peer": "the peer's fit, predict and multicut",
    }


def _delayed(session: Session) -> dict:
    graph, model = session.engine.graph, session.model()
    delayed, standard = (replace(model.merge, method=name) for name in ("delayed", "standard"))
    times = race(
        lambda: agglomerate(graph, model.forest, delayed),
        lambda: agglomerate(graph, model.forest, standard),
    )
    return times | {
        "step": "delayed agglomeration",
        "peer": "our standard agglomeration, with the same forest",
    }
