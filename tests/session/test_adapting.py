"""The built-in network learns from the work by itself, and costs none of that work."""

from dataclasses import replace

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.learning import parts
from napari_activeedge.pipeline.sources import network
from napari_activeedge.session import ADAPT, scheduler
from tests.interrupting import run_until
from tests.pipeline.cases import SMALL, noisy
from tests.session.cases import standing

SAMPLE = noisy((4, 128, 128), seed=3)
SECTIONS = replace(SMALL, voxel_size=(30, 6, 6))


@pytest.fixture(autouse=True)
def _early(brief_training, monkeypatch):
    monkeypatch.setattr(scheduler, "_NETWORK_AT", (10, 30))
    monkeypatch.setattr(network, "_LEAST_VOXELS", SAMPLE.image.size)


def answered(count=10, image=SAMPLE.image, options=SECTIONS, **keywords):
    """A session whose last round has seen all answers, and that has run no job since."""
    session = ae.Session.create(image, options=options, **{"autosave": False} | keywords)
    for number in range(count):
        session.next_query()
        session.answer(number % 2 == 0)
    session.engine.jobs.run(session.engine.jobs.round())
    return session


def test_it_does_not_wait_for_the_rest_of_a_large_graph(monkeypatch):
    monkeypatch.setattr(parts, "LARGE", 200)
    monkeypatch.setattr(parts, "PART", 100)
    session = answered()
    assert session.engine.jobs.is_behind
    session.next_query()
    assert session.engine.prepared.recipe.adapted


def test_it_changes_the_map_and_keeps_the_superpixels_the_bodies_and_the_history(tmp_path):
    with answered(path=tmp_path / "a") as session:
        engine = session.engine
        assert engine.jobs.due == [ADAPT]
        job, shipped = engine.jobs.adapt().run(), engine.prepared.membrane
        session.answer(True)  # while it ran
        decided, bodies, steps = standing(session), session.segmentation(), session.history()
        assert engine.jobs.finish(job)
        assert (standing(session), session.history()) == (decided, steps)
        np.testing.assert_array_equal(session.segmentation(), bodies)
        adapted = engine.prepared.membrane
        assert np.mean(adapted != shipped) > 0.5
        assert engine.jobs.due == ["round"]
        session.model().save(tmp_path / "a.model")
        assert not engine.jobs.due
    np.testing.assert_array_equal(
        ae.membrane_probabilities(SAMPLE.image, model=tmp_path / "a.model", options=SECTIONS),
        adapted,
    )
    with ae.Session.open(tmp_path / "a") as session:
        np.testing.assert_array_equal(session.engine.prepared.membrane, adapted)
        assert not session.engine.jobs.due


def test_a_script_adapts_once_at_each_count():
    with ae.Session.create(SAMPLE.image, options=SECTIONS, autosave=False) as session:
        seen = []
        for _ in range(4):
            ae.simulate(session, SAMPLE.truth, 10)
            seen.append(session.model().recipe.adapted)
    assert seen == [10, 10, 30, 30]


@pytest.mark.parametrize(
    "other",
    [
        {"count": 9},
        {"options": replace(SECTIONS, network=False)},
        {"options": replace(SECTIONS, pretrained=False)},
        {"options": replace(SECTIONS, voxel_size=(6, 6, 6))},
        {"image": SAMPLE.image[:3]},
        {"workers": 0},
    ],
)
def test_where_it_does_not_pay_it_is_never_due(other):
    with answered(**other) as session:
        assert not session.engine.jobs.due


def test_strokes_do_not_stop_it_and_still_hold_afterwards():
    strokes = np.zeros_like(SAMPLE.classes)
    strokes[1, 60:62, 40:80] = 3
    with answered(scribbles=strokes) as session:
        session.next_query()
        prepared = session.engine.prepared
        assert prepared.recipe.adapted == 10
        assert np.asarray(prepared.probabilities)[strokes > 0, 1].mean() > 200


def test_a_cut_meanwhile_voids_the_result_and_it_is_due_again():
    with answered() as session:
        engine, job = session.engine, session.engine.jobs.adapt().run()
        voxels = np.argwhere(engine.prepared.labels == engine.graph.sizes.argmax())
        session.cut(voxels[:5], voxels[-5:])
        assert not engine.jobs.finish(job)
        session.run_round()
        session.next_query()
        assert engine.prepared.recipe.adapted


def test_new_superpixels_are_undone_to_the_adapted_network(tmp_path):
    with answered(path=tmp_path / "a") as session:
        session.next_query()
        adapted, bodies = session.engine.prepared.membrane, session.segmentation()
        assert session.engine.prepared.recipe.adapted
        session.recompute(options=replace(SECTIONS, superpixels=ae.SuperpixelSettings(size=9)))
    with ae.Session.open(tmp_path / "a") as session:
        session.undo()
        np.testing.assert_array_equal(session.engine.prepared.membrane, adapted)
        np.testing.assert_array_equal(session.segmentation(), bodies)


@pytest.mark.parametrize("line", [30, 120, 400])
def test_an_interrupt_leaves_a_network_with_its_own_map(line, tmp_path):
    with answered(path=tmp_path / "a") as session:
        job = session.engine.jobs.adapt().run()
        run_until(line, lambda: session.engine.jobs.finish(job))
    with ae.Session.open(tmp_path / "a") as session:
        prepared = session.engine.prepared
        assert session.answers == 10
        maps = prepared.recipe.predictor.predict(prepared.image)
        np.testing.assert_array_equal(prepared.membrane, maps[..., 0])
