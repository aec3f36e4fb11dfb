"""Undo gives back the same bodies under the same ids."""

from contextlib import suppress

import numpy as np
import pytest

from napari_activeedge import InputError
from napari_activeedge._work import silent
from tests.session.cases import plant, start, whole


@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_edits_and_rounds_is_undone_and_redone_exactly(seed):
    session, random = start(), np.random.default_rng(seed)
    engine = session.engine
    engine.editor.configure(mode="guided", keep_bodies=True)
    edits = [
        lambda a, b: session.answer(bool(random.integers(2)), between=(a, b)),
        lambda a, b: session.answer(False, between=(a, b)),
        session.merge,
        lambda a, b: session.split([a], [b]),
        lambda a, b: session.detach(a),
        lambda a, b: session.mark_not_cell([a], b % 2 == 0),
    ]
    states = [engine.bodies]
    for turn in range(80):
        far = random.choice(np.arange(1, 49), 2, replace=False)
        with suppress(InputError):
            random.choice(edits)(
                *(far if turn % 3 == 0 else random.choice(engine.graph.edges)).tolist()
            )
            states.append(engine.bodies)
        if turn % 40 == 39:
            session.run_round()
            engine.editor.commit(engine.jobs.plan_learning()(silent)())
            states.append(engine.bodies)
    for step, expected in ((session.undo, states[-2::-1]), (session.redo, states[1:])):
        for bodies in expected:
            step()
            np.testing.assert_array_equal(engine.bodies, bodies)


def test_undoing_an_answer_never_joins_a_body_that_has_since_got_its_old_label():
    session = whole()
    session.agglomerate(threshold=0.0)
    engine = session.engine
    session.answer(False, between=(1, 2))
    (freed,) = engine.history.entries[-1].move.before
    plant(session, bodies=np.where(np.arange(len(engine.bodies)) == 48, freed, engine.bodies))
    session.undo()
    assert len(np.unique(engine.bodies)) == len(engine.bodies)
