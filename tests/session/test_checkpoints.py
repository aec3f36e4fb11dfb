"""Whatever replaces the superpixels or the bodies is undone and redone exactly."""

from dataclasses import replace

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge import Session, write_volume
from napari_activeedge.agglomeration import agglomerate
from tests.pipeline.cases import SMALL, noisy
from tests.session.cases import standing, start, tiles

IMAGE, SUPERPIXELS, TRUTH = tiles()
SHIFTED = np.roll(SUPERPIXELS, 1, axis=1)

CHANGES = {
    "superpixels": lambda session: session.recompute(superpixels=SHIFTED),
    "probabilities": lambda session: session.recompute(probabilities=255 - IMAGE),
    "segmentation": lambda session: session.recompute(segmentation=TRUTH),
    "model": lambda session: session.use_model(start().model()),
    "agglomerate": lambda session: session.agglomerate(method="mean", threshold=1.0),
}


def work(session):
    engine, settings = session.engine, session.engine.settings
    chosen = settings.merge, settings.keep_bodies, settings.forest is None, settings.options
    inputs = {role: volume.read().tobytes() for role, volume in engine.inputs.items()}
    return standing(session), session.segmentation().tobytes(), chosen, inputs


@pytest.mark.parametrize("change", CHANGES)
def test_it_is_one_step_of_undo_also_after_reopening(change, tmp_path):
    path = tmp_path / "a.activeedge"
    with start(path=path, segmentation=SUPERPIXELS) as session:
        untouched = work(session)
        session.merge(1, 48)
        session.cut([(0, 6, 6)], [(5, 11, 11)])
        before = work(session)
        CHANGES[change](session)
        after = work(session)
        assert after != before
        session.undo()
        assert work(session) == before
    for steps, expected in (
        ([Session.redo], after),
        ([Session.undo] * 3, untouched),
        ([Session.redo] * 3, after),
    ):
        with Session.open(path) as session:
            assert all(step(session) for step in steps)
            assert work(session) == expected


def test_undo_needs_no_file_that_only_the_old_superpixels_came_from(tmp_path):
    write_volume(tmp_path / "old.tif", SUPERPIXELS)
    session = Session.create(IMAGE, superpixels=tmp_path / "old.tif", autosave=False)
    session.recompute(superpixels=SHIFTED)
    (tmp_path / "old.tif").unlink()
    session.undo()
    np.testing.assert_array_equal(session.engine.prepared.labels, SUPERPIXELS)


def test_new_superpixels_for_ones_that_were_undone_meanwhile_are_dropped():
    session = start()
    session.mark_not_cell([1])
    session.recompute(superpixels=SHIFTED)
    job = session.engine.jobs.recompute(inputs={"superpixels": TRUTH}).run()
    session.undo()
    assert not session.engine.jobs.finish(job)
    np.testing.assert_array_equal(session.segmentation() == 0, SUPERPIXELS == 1)


def hardly_merged(graph, forest, merge, constraints, *rest):
    return agglomerate(graph, forest, replace(merge, threshold=0.01), constraints)


@pytest.mark.parametrize("between", ["nothing", "a round", "reopening"])
def test_five_undos_and_five_redos_across_a_round_give_the_same_bodies(
    between, tmp_path, monkeypatch
):
    sample, path = noisy((160, 160), seed=2), tmp_path / "a.activeedge"
    session = Session.create(sample.image, options=SMALL, path=path)
    ae.simulate(session, sample.truth, 20, error_rate=0.3)
    for _ in range(2):
        session.answer(session.next_query().probability < 0.5)
    seen = []
    for _ in range(5):
        seen.append(session.engine.bodies)
        session.undo()
    if between != "nothing":
        undone = session.engine.bodies
        with monkeypatch.context() as patch:
            patch.setattr("napari_activeedge.learning.learner.merge_steadily", hardly_merged)
            session.run_round()
        assert (session.engine.bodies != undone).any()
    if between == "reopening":
        session.close()
        session = Session.open(path)
    for expected in reversed(seen):
        session.redo()
        np.testing.assert_array_equal(session.engine.bodies, expected)
    session.next_query()
    np.testing.assert_array_equal(session.engine.bodies, seen[0])
    session.close()


def test_redo_does_not_bring_back_the_bodies_of_another_threshold():
    session = start()
    session.agglomerate(method="mean", threshold=1.0)
    session.answer(False, between=(1, 2))
    session.undo()
    session.agglomerate(threshold=0.0)
    session.redo()
    assert len(np.unique(session.segmentation())) == SUPERPIXELS.max() - 1


def test_undo_after_reopening_knows_that_a_round_has_renamed_the_bodies(tmp_path):
    with start(path=tmp_path / "a.activeedge") as session:
        session.agglomerate(method="mean", threshold=0.0)
        session.answer(False, between=(1, 2))
        session.agglomerate(threshold=1.0)
        session.detach(48)
    with Session.open(session.path) as again:
        assert again.engine.history.stale == session.engine.history.stale == 1
