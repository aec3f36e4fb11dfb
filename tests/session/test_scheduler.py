"""Rounds, previews and new superpixels, with the user going on meanwhile."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from napari_activeedge.errors import Cancelled, InputError
from napari_activeedge.metrics import evaluate
from napari_activeedge.pipeline import Model
from napari_activeedge.samples import synthetic
from napari_activeedge.session import Session, simulate, summarize_project, train_on_projects
from tests.session.cases import apart, assert_obeyed, body, standing, start, tiles, whole


def set_threshold(engine, threshold):
    engine.editor.configure(merge=replace(engine.settings.merge, threshold=threshold))


def test_a_round_falls_due_after_a_batch():
    session = start()
    engine = session.engine
    for _ in range(session.engine.settings.learn.batch):
        assert not engine.jobs.due
        session.answer(None)
    assert engine.jobs.due == ["round"]


def test_decisions_made_during_a_round_hold_in_its_result():
    session = whole()
    job = session.engine.jobs.round()
    with ThreadPoolExecutor(1) as worker:
        running = worker.submit(job.run)
        session.split([1], [3])
        session.mark_done(1)
        session.detach(6)
        query = session.engine.queries.current
        assert session.engine.jobs.finish(running.result())
    assert_obeyed(session)
    assert session.engine.queries.current == query
    assert session.engine.jobs.unseen == 2


@pytest.mark.parametrize("kind", ["round", "preview"])
@pytest.mark.parametrize(
    "meanwhile",
    [
        Session.undo,
        lambda session: (session.undo(), session.detach(5)),
        Session.run_round,
        Session.close,
        Session.recompute,
        lambda session: session.cut([(0, 0, 0)], [(5, 5, 5)]),
    ],
)
def test_a_stale_result_is_dropped(kind, meanwhile):
    session = whole()
    session.detach(6)
    job = session.engine.jobs.start(kind).run()
    meanwhile(session)
    bodies = session.engine.bodies
    assert not session.engine.jobs.finish(job)
    assert session.engine.bodies is bodies


def test_an_older_threshold_never_overwrites_a_newer():
    session = whole()
    engine = session.engine
    slow_round, slow_preview = engine.jobs.round().run(), engine.jobs.preview().run()
    set_threshold(engine, 0.0)
    assert engine.jobs.finish(engine.jobs.start(engine.jobs.due[0]).run())
    assert not engine.jobs.finish(slow_preview)
    assert engine.jobs.finish(slow_round)
    assert body(session, 1) == {1}
    assert engine.jobs.due[0] == "preview"


def test_a_cancelled_round_changes_nothing():
    def cancel(*_):
        raise Cancelled("stopped")

    engine = whole().engine
    job = engine.jobs.preview()
    with pytest.raises(Cancelled):
        job.run(cancel)
    assert not engine.jobs.finish(job)


def test_events_follow_the_write(tmp_path):
    with start(path=tmp_path / "a.activeedge") as session:
        on_disk = []
        session.engine.events.query.connect(
            lambda: on_disk.append(summarize_project(session.path)["answers"])
        )
        session.answer(True)
    assert on_disk == [1]


def test_answers_are_carried_over_to_other_superpixels_and_back(tmp_path):
    _, fine, _ = tiles()
    coarse = np.roll(np.where(fine == 2, 1, fine), 1, axis=2) + 100
    with apart(path=tmp_path / "a.activeedge") as session:
        session.answer(False, between=(1, 2))
        session.answer(True, between=(8, 9))
        session.answer(False, between=(15, 16))
        session.mark_done(15)
        before = standing(session)
        assert "Carried 2 of 3 answers" in session.recompute(superpixels=coarse)
    with Session.open(tmp_path / "a.activeedge") as session:
        ids, carried = session.engine.graph.ids, standing(session)
        assert ids[carried["different"]].tolist() == [[108, 109]]
        assert ids[carried["done"]].tolist() == [[115, 116]]
        assert_obeyed(session)
        assert "Carried 3 of 3 answers" in session.recompute(superpixels=fine)
        assert standing(session) == before
        while session.undo():
            assert_obeyed(session)
        assert session.answers == 0


def test_a_cut_is_made_again_in_a_larger_superpixel():
    image, superpixels, _ = tiles()
    session = start()
    session.cut([(0, 0, 0)], [(5, 5, 5)])
    session.recompute(probabilities=255 - image)
    assert session.engine.graph.n_nodes == 50
    session.recompute(superpixels=np.where(superpixels == 2, 1, superpixels))
    assert session.engine.graph.n_nodes == 49
    assert session.segmentation()[0, 0, 0] != session.segmentation()[5, 5, 5]
    assert session.undo()
    with pytest.raises(InputError, match="no input 'image'"):
        session.recompute(image=image)


def test_a_model_goes_to_another_session(tmp_path):
    teacher = start()
    for pair in [(1, 2), (1, 7), (3, 4), (9, 33), (2, 3), (4, 5), (8, 9), (28, 29)]:
        teacher.answer(pair[1] == pair[0] + 1 and pair[0] % 2 == 0, between=pair)
    teacher.run_round()
    teacher.model().save(tmp_path / "model.zip")
    model = Model.load(tmp_path / "model.zip")

    with start(model=model, path=tmp_path / "pupil.activeedge"):
        pass
    with Session.open(tmp_path / "pupil.activeedge") as pupil:
        pupil.run_round()
        np.testing.assert_array_equal(pupil.model().forest.threshold, model.forest.threshold)
        pupil.use_model(None)
        np.testing.assert_array_equal(pupil.model().forest.values, start().model().forest.values)
    with pytest.raises(InputError, match="3-D"):
        start((4, 6)).use_model(model)


def test_several_projects_train_one_model(tmp_path):
    paths = [tmp_path / f"{name}.activeedge" for name in ("true", "false", "flat")]
    with start(path=paths[0]) as session:
        for first in range(2, 48, 6):
            session.answer(True, between=(first, first + 1))
    with start(path=paths[1]) as session:
        for pair in [(1, 2), (1, 7), (3, 4), (9, 33), (11, 12), (16, 22), (20, 44), (29, 35)]:
            session.answer(False, between=pair)
    start(path=tmp_path / "idle.activeedge").close()
    with pytest.raises(InputError, match="no answers"):
        train_on_projects([tmp_path / "idle.activeedge"])
    image, superpixels, truth = tiles(seed=1)
    picture = train_on_projects(paths[:2]).segment(image, superpixels=superpixels)
    assert evaluate(picture, truth)["vi"] < evaluate(superpixels, truth)["vi"] / 2
    start((4, 6), path=paths[2]).close()
    with pytest.raises(InputError, match="2-D"):
        train_on_projects(paths)


@pytest.fixture(scope="module")
def sample():
    return synthetic((256, 256))


def test_simulated_answers_improve_the_segmentation(sample):
    session = Session.create(sample.image, autosave=False)
    report = simulate(session, sample.truth, 25, proofread=10)
    assert (report.answers, report.proofread, session.answers) == (25, 10, 35)
    assert [point.answers for point in report.curve] == [0, 10, 20, 25, 35]
    assert report.curve[-1].vi < report.curve[0].vi
    measured = evaluate(session.segmentation(), sample.truth)["vi"]
    assert report.to_json()["vi"] == pytest.approx(measured)


@pytest.mark.parametrize("error_rate", [0, 1])
def test_the_error_rate_and_unlabelled_superpixels(error_rate):
    _, superpixels, truth = tiles()
    session = start()
    simulate(session, np.where(superpixels > 24, 0, truth), 20, error_rate=error_rate)
    constraints = session.engine.history.constraints
    unsure = (constraints.nodes > 24).any(axis=1)
    cells = (constraints.nodes - 1) % 6 // 2
    expected = (cells[:, 0] != cells[:, 1]) != error_rate
    assert unsure.any()
    assert not unsure.all()
    np.testing.assert_array_equal(constraints.verdicts, np.where(unsure, -1, expected))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"answers": -1}, "whole number"),
        ({"error_rate": 5}, "between 0 and 1"),
        ({"truth": np.ones((3, 9, 9), int)}, "shapes differ"),
        ({"truth": np.zeros((12, 24, 36), int)}, "0 everywhere"),
    ],
)
def test_a_bad_simulation_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        simulate(start(), **{"truth": tiles()[2], "answers": 1} | keywords)
