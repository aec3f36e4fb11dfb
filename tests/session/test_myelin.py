"""Real myelin is not asked about, follows a few marks, and is not taught as cytoplasm."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from benchmarks.common import load, start
from benchmarks.myelin import mostly_in, myelin_of
from napari_activeedge.graph import build_graph
from napari_activeedge.pipeline.sources import network
from napari_activeedge.questions import Looks

BOX = np.s_[36:46, 128:, 128:]
AXON = (6, 192, 200)


@pytest.fixture(scope="module")
def sections(shared_data):
    data = load("snemi")
    return data.crop(BOX), myelin_of(data)[BOX]


def test_no_question_falls_in_it_even_without_marks(sections):
    data, myelin = sections
    with start(data, ae.LearnSettings()) as session:
        ae.simulate(session, data.truth, 60)
        asked = session.engine.history.constraints.nodes
        inside = mostly_in(myelin, session)
        assert inside[session.engine.prepared.labels][myelin].mean() > 0.8
        assert asked.shape == (60, 2)
        assert not inside[asked].any()


@pytest.mark.parametrize("slips", [[], [AXON]])
def test_it_follows_six_marks_and_the_axon_does_not(sections, slips):
    data, myelin = sections
    clear = np.argwhere(ndimage.minimum_filter(myelin, (1, 5, 5)))
    with start(data, ae.LearnSettings()) as session:
        session.mark_not_cell([*np.random.default_rng(2).choice(clear, 6).tolist(), *slips])
        session.run_round()
        others = np.arange(len(myelin)) != AXON[0]
        for bodies in (session.segmentation(), ae.segment(data.image, session.model())):
            assert np.mean(bodies[myelin] == 0) > 0.75
            assert np.mean(bodies[others][data.truth[others] > 0] == 0) < 0.01


def test_adapting_does_not_teach_it_as_cytoplasm(sections, monkeypatch):
    (data, myelin), taught = sections, []

    def tune(former, image, lessons, seed, progress):
        taught.append((lessons.weight > 0) & ~lessons.membrane)
        return former

    monkeypatch.setattr(network, "tune_network", tune)
    with start(data, ae.LearnSettings()) as session:
        session.run_round()
        session.engine.jobs.adapt().run()
    assert taught[0][myelin].mean() < 0.15 < 0.5 < taught[0][data.truth > 0].mean()


def test_a_released_model_keeps_its_superpixels(sections):
    data, myelin = sections
    shares = []
    with start(data, ae.LearnSettings()) as session:
        model = session.model()
    for version in (2, 3):
        older = replace(model, recipe=replace(model.recipe, version=version))
        with ae.Session.create(data.image, model=older, autosave=False) as session:
            shares.append(mostly_in(myelin, session)[session.engine.prepared.labels][myelin].mean())
    assert shares[0] < 0.7 < 0.8 < shares[1]


def test_no_question_falls_in_a_sheath_that_is_drawn_into_a_volume(shared_data):
    data = load("medulla").crop(np.s_[:64, :160, :160])
    _, y, x = np.indices(data.image.shape)
    radius, (dark, bright) = np.hypot(y - 80, x - 80), np.percentile(data.image, (1, 80))
    sheath, axon = abs(radius - 40) < 5, radius <= 35
    drawn = np.where(sheath, dark, bright) + np.random.default_rng(0).normal(0, 6, sheath.shape)
    image = np.where(sheath | axon, drawn.clip(0, 255), data.image).astype(np.uint8)
    truth = np.where(axon, data.truth.max() + 1, data.truth * ~sheath)
    with ae.Session.create(image, options=ae.Options(voxel_size=(10, 10, 10))) as session:
        ae.simulate(session, truth, 40)
        inside = mostly_in(sheath, session)
        assert inside[session.engine.prepared.labels][sheath].mean() > 0.5
        assert not inside[session.engine.history.constraints.nodes].any()


def test_a_pocket_in_a_sheath_counts_as_myelin_and_the_axon_does_not():
    labels = np.ones((3, 60, 60), np.uint32)
    labels[:, 20:50, 20:50] = np.arange(2, 5)[:, None, None]  # the axon, in each section
    labels[1, 5:10, 5:40] = 5
    dark = (labels == 1) * np.uint8(200)
    channels = {"membrane": dark, "image": dark, "mito": 0 * dark}
    graph = build_graph(labels, channels, voxel_size=(30, 6, 6))
    assert Looks.of(graph).myelin[1:].tolist() == [True, False, False, False, True]
    speck = (labels == 5) * np.uint8(200)
    graph = build_graph(
        labels, channels | {"membrane": speck, "image": speck}, voxel_size=(30, 6, 6)
    )
    assert not Looks.of(graph).myelin.any()
