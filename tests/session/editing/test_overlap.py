"""An answer goes on speaking of the same cells when the superpixels change."""

import numpy as np
import pytest

from napari_activeedge import InputError, Session
from napari_activeedge.session.editing.remap import carry_to_whole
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


def test_an_answer_stays_with_the_bulk_of_a_superpixel_that_loses_a_chip():
    session = apart(stripes(30, 60))
    session.answer(False, between=(1, 2))
    session.recompute(superpixels=stripes(23, 30, 60))
    assert said(session, "same") == [[1, 3]]


def test_an_answer_about_a_small_piece_outlasts_coarser_superpixels():
    session = apart(stripes(30, 36))
    session.answer(True, between=(1, 2))
    session.recompute(superpixels=stripes(30))
    session.recompute(superpixels=stripes(30, 36))
    assert said(session, "different") == [[1, 2]]


def test_an_answer_about_a_sliver_that_is_swallowed_whole_binds_nothing(tmp_path):
    with apart(stripes(40, 43), tmp_path / "a.activeedge") as session:
        session.answer(False, between=(1, 2))
        assert "Carried 0 of 1" in session.recompute(superpixels=stripes(40))
        session.export(tmp_path / "a.csv", "answers")
    with Session.open(tmp_path / "a.activeedge") as session:
        assert said(session, "same") == []
        table = (tmp_path / "a.csv").read_text()
        assert "not carried over" in table
        (tmp_path / "earlier.csv").write_text(table.replace("not carried over", "swallowed"))
        for name in ("a.csv", "earlier.csv"):
            with pytest.raises(InputError, match="holds no answers"):
                session.import_answers(tmp_path / name)
        session.recompute(superpixels=stripes(40, 44))
        assert said(session, "same") == [[1, 2]]


@pytest.mark.parametrize("part", [slice(30, 38), slice(38, 60)])
@pytest.mark.parametrize("new", [(30, 60), (30,), (30, 38, 60), (20, 70)])
def test_a_mark_stays_on_the_part_of_a_cut(part, new):
    session = cut_at_38(stripes(30, 60))
    session.mark_not_cell([(10, part.start + 4)])
    session.mark_done((10, 55 if part.start == 30 else 32))
    told = session.recompute(superpixels=stripes(*new))
    assert_obeyed(session)
    row, done = session.segmentation()[10], session.engine.done[session.engine.prepared.labels]
    if new == (20, 70):  # The narrow part has become the lesser share of a new superpixel.
        assert "2 of 3 edits" in told
        assert (row[45] == 0, done[0, 10, 45]) == (part.start == 38, part.start == 30)
    elif new == (30,):  # So has the wide one.
        assert "2 of 3 edits" in told
        assert (row[33] == 0, done[0, 10, 33]) == (part.start == 30, part.start == 38)
    else:
        assert "3 of 3 edits" in told
        np.testing.assert_array_equal(np.flatnonzero(row == 0), np.arange(90)[part])
        assert done[0, 10].sum() == 30 - (part.stop - part.start)


def cut_at_38(superpixels):
    image = np.random.default_rng(0).integers(150, 200, superpixels.shape, dtype=np.uint8)
    image[:, 37:39] = 10
    session = Session.create(image, superpixels=superpixels, autosave=False)
    session.agglomerate(method="mean", threshold=0.0)
    session.cut([(10, 32)], [(10, 58)])
    return session


def test_a_cut_and_a_mark_made_while_new_superpixels_are_computed_hold():
    session = cut_at_38(stripes(30, 60))
    session.undo()
    job = session.engine.jobs.recompute().run()
    session.redo()
    session.mark_not_cell([(10, 33)])
    assert session.engine.jobs.finish(job)
    assert np.flatnonzero(session.segmentation()[10] == 0).tolist() == list(range(30, 38))


def test_every_kind_that_does_not_carry_over_is_counted_and_listed():
    session = apart(stripes(30, 33, 36, 39, 42, 45))
    editor = session.engine.editor
    session.answer(True, between=(1, 7))
    session.answer(True, between=(5, 6))
    session.mark_done(2)
    session.mark_not_cell([3])
    editor.mark_mitochondrion(4, True)
    editor.annotate(5, "a spine")
    editor.annotate(7, "a dendrite")
    told = session.recompute(superpixels=stripes(30))
    assert "1 of 2 answers and 1 of 5 edits" in told
    assert "1 answer, 1 done mark, 1 not-a-cell mark, 1 mitochondrion mark, 1 note" in told
    lost = [step for step in session.history() if step.state == "not carried over"]
    assert [step.number for step in lost] == [2, 3, 4, 5, 6]
    assert all(30 <= step.position[1] < 45 for step in lost)
    assert session.segmentation().all()
    assert not session.engine.done.any()
    assert sorted(session.engine.reports.plan_body_table()().note) == ["", "a dendrite"]


def test_a_region_and_the_whole_agree_on_what_a_swallowed_answer_binds():
    session = apart(stripes(40, 43)[:, 10:])
    session.answer(False, between=(1, 2))
    session.cut([(2, 60)], [(18, 60)])
    session.mark_not_cell([(18, 60)])
    marked = session.segmentation() == 0
    whole = apart(stripes(40)).engine.prepared
    history = carry_to_whole(session.engine.reports.as_region((0, 0, 10)), whole, False)
    assert not len(history.constraints.in_force().same)
    outside = np.isin(whole.labels[0, :, 10:], history.constraints.outside)
    np.testing.assert_array_equal(outside[:, 33:], marked[:, 33:])
