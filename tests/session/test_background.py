"""A few marks teach what is not a cell, in the preview and in a saved model."""

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge._work import silent
from napari_activeedge.learning import parts
from tests.session.cases import assert_obeyed


def with_resin(seed):
    """(image, superpixels, truth): tissue with two bands of plain resin, whose truth is 0."""
    image, truth, _ = ae.synthetic((256, 256), seed=seed)
    y, x = np.indices(image.shape)
    resin = np.isin(x // 32, (1, 2, 5, 6))
    plain = np.random.default_rng(seed).normal(235, 3, image.shape).astype(np.uint8)
    truth = np.where(resin, 0, truth)
    pieces = np.unique(truth * 64 + y // 32 * 8 + x // 32, return_inverse=True)[1] + 1
    return np.where(resin, plain, image), pieces, truth


IMAGE, SUPERPIXELS, TRUTH = with_resin(1)
MARKS = [(y, 48) for y in range(16, 200, 32)]  # all in the first band
FAR = (112, 208)  # in the second


def marked(marks=MARKS, **keywords):
    session = ae.Session.create(IMAGE, superpixels=SUPERPIXELS, **{"autosave": False} | keywords)
    session.mark_not_cell(marks)
    session.run_round()
    return session


def assert_resin_is_found(labels, truth=TRUTH):
    assert np.mean(labels[truth == 0] == 0) > 0.9
    assert np.mean(labels[ndimage.binary_erosion(truth > 0, iterations=3)] == 0) < 0.02


@pytest.mark.parametrize("large", [False, True])
def test_the_rest_follows_and_is_not_asked_about_until_the_marks_are_undone(large, monkeypatch):
    if large:
        monkeypatch.setattr(parts, "LARGE", 100)
        monkeypatch.setattr(parts, "PART", 150)
    session = marked()
    assert (session.engine.predictions.behind is not None) == large
    assert_resin_is_found(session.segmentation())
    assert_obeyed(session)
    asked = [query.nodes for query in session.engine.queries.upcoming(50)]
    assert session.engine.history.cells[np.array(asked)].all()
    session.undo()
    session.next_query()
    assert session.segmentation().all()


def test_a_saved_model_finds_it_in_another_image_in_memory_and_in_blocks(tmp_path):
    marked().model().save(model := tmp_path / "a.model")
    image, superpixels, truth = with_resin(2)
    bodies = ae.segment(image, model, superpixels=superpixels)
    assert_resin_is_found(bodies, truth)
    blocks = {"superpixels": superpixels, "block_shape": (1, 128, 160), "workers": 0}
    ae.segment_blockwise(image, model, tmp_path / "b.npy", **blocks)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy") == 0, bodies == 0)
    for how in ({"superpixels": superpixels}, blocks):
        with ae.Session.create(image, model=ae.Model.load(model), **how) as session:
            np.testing.assert_array_equal(session.segmentation() == 0, bodies == 0)


def test_the_user_has_the_last_word_also_after_reopening(tmp_path):
    with marked(path=tmp_path / "a") as session:
        assert session.segmentation()[FAR] == 0
        session.mark_not_cell([FAR], False)
        session.run_round()
        shown = session.segmentation()
        assert shown[FAR] != 0
    with ae.Session.open(tmp_path / "a") as session:
        np.testing.assert_array_equal(session.segmentation(), shown)
        session.undo()
        session.next_query()
        assert session.segmentation()[FAR] == 0


def test_a_body_that_is_done_is_never_taken():
    session = ae.Session.create(IMAGE, superpixels=SUPERPIXELS, autosave=False)
    session.mark_done(FAR)
    session.mark_not_cell(MARKS)
    session.run_round()
    assert session.segmentation()[FAR] != 0
    assert session.segmentation()[112, 80] == 0
    assert_obeyed(session)


def test_kept_bodies_change_only_when_the_user_takes_what_was_learnt():
    session = marked(segmentation=TRUTH + 1)
    assert session.segmentation()[FAR] != 0
    session.engine.editor.commit(session.engine.jobs.plan_learning()(silent)())
    assert_resin_is_found(session.segmentation())
    session.undo()
    assert session.segmentation()[FAR] != 0


def test_too_few_marks_do_not_spread():
    gone = marked(MARKS[:4]).segmentation() == 0
    assert len(np.unique(SUPERPIXELS[gone])) == 4


def test_marks_on_ordinary_cells_do_not_spread():
    image = ae.synthetic((320, 320), seed=1).image
    session = ae.Session.create(image, autosave=False)
    session.mark_not_cell(np.random.default_rng(0).integers(320, size=(10, 2)))
    before = session.segmentation() == 0
    session.run_round()
    np.testing.assert_array_equal(session.segmentation() == 0, before)
