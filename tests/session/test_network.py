"""Training a network is one step of the history."""

from dataclasses import replace

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.session import scheduler
from tests.pipeline.cases import SMALL, noisy

pytestmark = pytest.mark.usefixtures("brief_training")


@pytest.fixture(scope="module")
def sample():
    return noisy((224, 224), seed=3)


@pytest.fixture
def session(sample, tmp_path):
    with ae.Session.create(sample.image, path=tmp_path / "a.activeedge") as made:
        ae.simulate(made, sample.truth, 20)
        yield made


def picture(session):
    engine = session.engine
    return (
        engine.prepared.labels.copy(),
        session.segmentation(),
        engine.done,
        engine.prepared.membrane,
    )


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


def test_the_step_is_undone_and_redone_whole_also_after_reopening(session):
    labels = session.engine.prepared.labels
    voxels = np.argwhere(labels == np.bincount(labels.ravel()).argmax())
    untouched = picture(session)
    session.cut(voxels[:5], voxels[-5:])
    largest = np.bincount(session.segmentation().ravel()).argmax()
    session.mark_done(tuple(np.argwhere(session.segmentation() == largest)[0]))
    session.run_round()
    before = picture(session)
    assert "of 20 answers" in session.train_network()
    after = picture(session)
    assert (before[0] != after[0]).any()
    assert after[2].any()
    assert session.undo() == "Undone: Trained a network."
    assert_same(picture(session), before)
    session.redo()
    assert_same(picture(session), after)
    path = session.path
    session.close()
    with ae.Session.open(path) as again:
        assert_same(picture(again), after)
        again.undo()
    with ae.Session.open(path) as again:
        assert_same(picture(again), before)
        assert again.engine.prepared.recipe.source == "pretrained"
        again.undo()
        again.undo()
        np.testing.assert_array_equal(again.engine.prepared.labels, untouched[0])
        for _ in range(3):
            again.redo()
        assert_same(picture(again), after)
        assert again.model().recipe.source == "network"


def test_two_networks_are_undone_in_turn(session):
    seen = []
    for _ in range(2):
        seen.append(picture(session))
        session.train_network()
    for expected in reversed(seen):
        session.undo()
        assert_same(picture(session), expected)
    assert session.answers == 20


def test_the_round_after_training_starts_from_the_bodies(session):
    engine = session.engine
    engine.jobs.run(engine.jobs.network())
    expected = np.not_equal(*engine.bodies[engine.graph.edges].T)
    np.testing.assert_array_equal(engine.predictions.apart, expected)
    assert 0 < expected.mean() < 1


def test_what_is_decided_while_it_trains_holds(session):
    engine = session.engine
    job = engine.jobs.network()
    labels = engine.prepared.labels
    voxels = np.argwhere(labels == np.bincount(labels.ravel()).argmax())
    session.cut(voxels[:5], voxels[-5:])
    first, second = map(tuple, engine.history.decisions[-1].pairs[0])
    session.next_query()
    session.answer(True)
    assert engine.jobs.finish(job.run())
    assert session.answers == 21
    bodies = session.segmentation()[None]
    assert bodies[first] != bodies[second]


def test_new_superpixels_keep_the_network_until_another_source_is_given(session, sample):
    stale = session.engine.jobs.network()
    session.train_network()
    membrane = session.engine.prepared.membrane
    session.recompute(options=ae.Options(superpixels=ae.SuperpixelSettings(size=40)))
    np.testing.assert_array_equal(session.engine.prepared.membrane, membrane)
    assert "network" not in session.undo()
    assert not session.engine.jobs.finish(stale.run())
    session.recompute(scribbles=sample.classes * (np.indices(sample.image.shape)[0] % 40 == 0))
    assert session.model().recipe.source == "pretrained"
    assert session.model().recipe.predictor.corrections is not None


def test_new_superpixels_keep_the_network_of_a_project_that_began_with_filters(sample):
    options = replace(SMALL, pretrained=False)
    with ae.Session.create(sample.image, options=options, autosave=False) as session:
        session.train_network()
        session.recompute(options=replace(options, superpixels=ae.SuperpixelSettings(size=40)))
        assert session.engine.prepared.recipe.source == "network"


def test_a_simulation_trains_when_the_window_would_offer_to(sample, monkeypatch):
    monkeypatch.setattr(scheduler, "_NETWORK_AT", (10, 1000))
    for network in (None, True):
        options = replace(SMALL, network=network)
        with ae.Session.create(sample.image, options=options, autosave=False) as session:
            assert not session.engine.jobs.network_due
            curve = ae.simulate(session, sample.truth, 25).curve
            assert (session.model().recipe.source == "network") == bool(network)
            assert session.engine.jobs.network_due != bool(network)
            assert curve[-1].vi == pytest.approx(
                ae.evaluate(session.segmentation(), sample.truth)["vi"]
            )


def test_none_is_due_where_the_superpixels_are_whole_cells(sample, monkeypatch, caplog):
    monkeypatch.setattr(scheduler, "_NETWORK_AT", (5,))
    given = {"superpixels": sample.truth, "options": ae.Options(network=True)}
    with ae.Session.create(sample.image, **given, autosave=False) as session:
        ae.simulate(session, sample.truth, 10)
        assert session.model().recipe.source != "network"
    assert "No network was trained" in caplog.text
