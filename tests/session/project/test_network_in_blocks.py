"""Training a network in a project in blocks is one step, as it is in memory."""

import shutil

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.pipeline import retraining
from tests.session.cases import assert_obeyed, standing
from tests.session.project.test_in_blocks import cut_largest

pytestmark = pytest.mark.usefixtures("brief_training")
BLOCKS = {"block_shape": (2, 70, 90), "workers": 0}


@pytest.fixture
def sample(tmp_path):
    made = ae.synthetic((5, 96, 128), seed=3)
    np.save(tmp_path / "image.npy", made.image)
    return made


def start(tmp_path, **keywords):
    options = ae.Options(voxel_size=(40, 8, 8), axes="zyx")
    return ae.Session.create(tmp_path / "image.npy", options=options, **BLOCKS, **keywords)


def picture(session):
    return standing(session), session.segmentation().tobytes(), session.engine.graph.sizes.tolist()


def test_it_is_undone_and_redone_also_after_moving_and_reopening(sample, tmp_path):
    with start(tmp_path, path=tmp_path / "a.activeedge") as session:
        ae.simulate(session, sample.truth, 12)
        cut_largest(session)
        parted = session.engine.history.decisions[-1].pairs[0]
        session.run_round()
        before = picture(session)
        session.save_as(tmp_path / "b.activeedge")
        assert "of 12 answers" in session.train_network()
        prepared = session.engine.prepared
        assert (prepared.recipe.source, prepared.storage.on_disk) == ("network", True)
        labels = np.asarray(prepared.labels)
        assert labels[*parted[0]] != labels[*parted[1]]
        assert np.bincount(labels.ravel())[1:].tolist() == prepared.graph.sizes[1:].tolist()
        assert_obeyed(session)
        ae.simulate(session, sample.truth, 3)
        after = picture(session)
        assert after[0]["labels"] != before[0]["labels"]
        session.save_as(tmp_path / "a.activeedge", overwrite=True)  # onto the store from before
    shutil.rmtree(tmp_path / "b.activeedge.store")
    assert not list(tmp_path.glob(".*.blocks"))

    with ae.Session.open(tmp_path / "a.activeedge") as session:
        assert picture(session) == after
        for _ in range(4):
            session.undo()
        assert picture(session) == before
    with ae.Session.open(tmp_path / "a.activeedge") as session:
        assert picture(session) == before
        for _ in range(4):
            session.redo()
    with ae.Session.open(tmp_path / "a.activeedge") as session:
        assert picture(session) == after
        session.train_network()
        session.undo()
        assert picture(session) == after


def test_it_learns_from_patches_where_the_user_has_worked(sample, tmp_path, monkeypatch):
    def noting(recipe, image, lessons, **named):
        seen.append(lessons)
        return with_network(recipe, image, lessons, **named)

    seen, with_network = [], retraining.with_network
    monkeypatch.setattr(retraining, "with_network", noting)
    monkeypatch.setitem(retraining._PATCH, True, (1, 48, 48))
    monkeypatch.setitem(retraining._MOST_PATCHES, True, 1)
    with start(tmp_path, autosave=False) as session:
        session.next_query()
        session.answer(True)
        session.train_network()
        assert session.undo() == "Undone: Trained a network."
    assert seen[0].weight.shape == (1, 48, 48)
    assert seen[0].weight.max() == 4
