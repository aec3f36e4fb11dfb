"""An answer goes on speaking of the same cells when the superpixels change."""

import numpy as np
import pytest

from napari_activeedge.session import Session
from tests.session.cases import assert_obeyed, standing


def stripes(*starts):
    """Superpixels side by side along x, numbered from 1."""
    return np.tile(np.searchsorted((0, *starts), np.arange(90), "right"), (20, 1)).astype("u4")


def apart(superpixels, path=None):
    image = np.random.default_rng(0).integers(50, 200, superpixels.shape, dtype=np.uint8)
    session = Session.create(image, superpixels=superpixels, path=path, autosave=False)
    session.agglomerate(method="mean", threshold=0.0)
    return session


def said(session, verdict):
    return np.sort(session.engine.graph.ids[standing(session)[verdict]]).tolist()


@pytest.mark.parametrize("verdict", ["same", "different"])
def test_an_answer_follows_a_boundary_that_has_shifted_past_its_voxel(verdict, tmp_path):
    with apart(stripes(30, 60), tmp_path / "a.activeedge") as session:
        session.answer(verdict == "different", between=(1, 2))
        assert "Carried 1 of 1" in session.recompute(superpixels=stripes(35, 60))
    with Session.open(tmp_path / "a.activeedge") as session:
        assert said(session, verdict) == [[1, 2]]
        session.recompute(superpixels=stripes(30, 60))
        assert said(session, verdict) == [[1, 2]]


def test_an_answer_about_a_sliver_does_not_join_the_cell_that_swallows_it():
    old, new = stripes(40, 43), stripes(40)
    new[-4:, 40:43] = 1
    session = apart(old)
    session.answer(False, between=(1, 2))
    assert "Carried 0 of 1" in session.recompute(superpixels=new)
    assert len(set(session.engine.bodies[1:])) == 2
    assert_obeyed(session)
    session.recompute(superpixels=old)
    assert said(session, "same") == [[1, 2]]


def test_an_answer_about_a_small_piece_outlasts_coarser_superpixels():
    session = apart(stripes(30, 36))
    session.answer(True, between=(1, 2))
    session.recompute(superpixels=stripes(30))
    session.recompute(superpixels=stripes(30, 36))
    assert said(session, "different") == [[1, 2]]
