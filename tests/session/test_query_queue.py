"""Queries, answers and their views."""

from dataclasses import replace

import numpy as np
import pytest

from napari_activeedge import ProjectError
from napari_activeedge.errors import InputError
from napari_activeedge.pipeline import Options
from napari_activeedge.session import Session
from napari_activeedge.session.boundary_views import view_of
from napari_activeedge.session.editing.predictions import Predictions
from tests.session.cases import apart, assert_obeyed, plant, start, tiles, together, whole


def set_beliefs(session, **fields):
    scores = np.full(session.engine.graph.n_edges, 0.9, np.float32)
    plant(session, predictions=Predictions(scores, 1 - scores, **fields))
    session.engine.queries.dismiss()


def test_an_answer_shows_without_a_round():
    session = apart()
    session.answer(False, between=(1, 2))
    assert together(session, 1, 2)
    session = whole()
    session.answer(True, between=(2, 3))
    assert not together(session, 2, 3)
    # The cut follows the membrane, rather than lifting one superpixel out.
    assert together(session, 2, 44)
    assert together(session, 3, 45)


def test_a_union_keeps_apart_what_was_answered_as_different():
    session = whole()
    session.answer(True, between=(2, 3))
    session.answer(False, between=(8, 9))
    assert_obeyed(session)


def test_a_contradiction_is_told_and_undone():
    session = apart()
    assert "overrules" not in session.answer(False, between=(1, 2))
    session.answer(False, between=(2, 8))
    assert "overrules an earlier decision (the same cell)" in session.answer(True, between=(1, 8))
    assert not together(session, 1, 8)
    assert together(session, 2, 8)
    session.undo()
    assert together(session, 1, 8)


def test_what_is_implied_or_unsure_is_not_asked():
    session = apart()
    set_beliefs(session, queue=np.array([[1, 2], [1, 7], [7, 8], [2, 8], [2, 3], [8, 9], [4, 5]]))
    session.answer(False, between=(3, 9))
    asked = []
    for verdict in (False, False, False, True, None):
        asked.append(session.engine.queries.current.superpixels)
        session.answer(verdict)
    assert asked == [(1, 2), (1, 7), (7, 8), (2, 3), (4, 5)]
    assert session.engine.queries.current is None
    assert "round" in session.engine.jobs.due
    assert session.answers == 6


def test_the_queries_run_out_and_none_comes_twice():
    session, asked = start((3, 4)), []
    while query := session.next_query():
        asked.append(query.superpixels)
        session.answer(None)
    assert 0 < len(asked) == len(set(asked))
    with pytest.raises(InputError, match="no query"):
        session.answer(True)


def test_undo_asks_again_and_a_new_decision_ends_redo():
    session = start()
    query = session.next_query()
    session.answer(True)
    assert session.next_query() != query
    assert session.undo().startswith("Undone")
    assert session.next_query() == query
    assert session.undo() is None
    session.answer(False)
    assert session.redo() is None


def test_errors_are_recorded_for_queries_only():
    session = start()
    set_beliefs(session, queue=np.array([[1, 2], [2, 3], [3, 4]]), forest=object())
    for verdict in (False, True, None):
        session.answer(verdict)
    session.answer(True, between=(4, 5))
    assert session.engine.queries.learner_errors.tolist() == [[True, False], [False, True]]
    assert not session.engine.queries.can_stop


def test_a_click_asks_the_nearest_boundary():
    queries = start().engine.queries
    assert queries.ask_near((2, 2, 10.4)).superpixels == (2, 3)
    assert queries.ask_near((2, 5, 8)).superpixels == (2, 8)
    assert queries.ask_near((5, 2, 2), axis=1).superpixels == (1, 25)
    assert queries.ask_near((2, 2, 2), radius=1) is None
    assert queries.current.superpixels == (1, 25)


def test_places_are_the_users_ids_or_positions():
    image, superpixels, _ = tiles((2, 4))
    ids = superpixels.astype(np.uint64) + np.uint64(2**60)
    ids[superpixels == 8] = 2**60 + 1
    session = Session.create(image, superpixels=ids, autosave=False)
    assert session.next_query().superpixels[0] > 2**60
    assert len(session.next_query().position) == 2
    session.answer(False, between=(2**60 + 2, (0, 13)))
    session.answer(True, between=(2**60 + 1, 2**60 + 2))
    picture = session.segmentation()
    assert picture[0, 0] != picture[0, 7] == picture[0, 13]
    with pytest.raises(InputError, match="2 separate superpixels"):
        session.detach(2**60 + 1)


def test_negative_ids_stay_negative(tmp_path):
    image, superpixels, _ = tiles((2, 4))
    Session.create(image, superpixels=-superpixels.astype(np.int16), path=tmp_path / "a").close()
    with Session.open(tmp_path / "a") as session:
        assert max(session.next_query().superpixels) < 0
        assert "different cells" in session.answer(True, between=(-1, -2))
        session.cut([(6, 0)], [(11, 5)])
        assert len(set(session.engine.history.ids.tolist())) == 10


@pytest.mark.parametrize(
    ("verdict", "between", "message"),
    [
        ("false", (1, 2), "An answer is True"),
        (True, (1, 999), "no superpixel with the id 999"),
        (True, (1, 2**70), "no superpixel"),
        (True, (1, (0, 0, 0)), "same superpixel"),
        (True, (1, (0, 0, -1)), "outside the image"),
        (True, (1, (0, np.nan, 0)), "outside the image"),
        (True, (1, (0, 0)), "voxel position"),
        (True, (1, "two"), "voxel position"),
    ],
)
def test_a_bad_answer_is_refused(verdict, between, message):
    session = start()
    with pytest.raises(InputError, match=message):
        session.answer(verdict, between=between)
    assert session.answers == 0


def test_a_closed_session_takes_no_answer():
    with start() as session:
        pass
    with pytest.raises(ProjectError, match="closed"):
        session.answer(True, between=(1, 2))


def view_between(labels, **options):
    image = np.random.default_rng(0).integers(0, 255, labels.shape, np.uint8)
    options = Options(axes="zyx", **options)
    engine = Session.create(image, superpixels=labels, options=options, autosave=False).engine
    return view_of(engine.prepared, 0)


@pytest.mark.parametrize("line", [False, True])
def test_the_view_is_the_slice_with_most_boundary(line):
    labels = np.zeros((9, 30, 30), np.uint32)
    if line:
        labels[..., :15], labels[..., 16:] = 1, 2
    else:
        labels[2:7, 10:14, :15] = labels[4, 5:25, :15] = 1
        labels[2:7, 10:14, 15:] = labels[4, 5:25, 15:] = 2
    plane = view_between(labels).plane
    assert (plane.axis, plane.other_index) == (0, None)
    assert (plane.index, plane.length) == ((0, 30) if line else (4, 20))
    assert plane.centre[2] == 14
    assert labels[plane.centre] == 1


def test_a_flat_boundary_is_cut_or_shown_in_both_slices():
    labels = np.zeros((8, 20, 30), np.uint32)
    labels[:4, 2:10], labels[4:, 2:10] = 1, 2
    assert view_between(labels).best == 1
    plane = view_between(labels, voxel_size=(40, 4, 4)).plane
    assert (plane.axis, plane.index, plane.other_index) == (0, 3, 4)


def test_for_a_person_boundaries_at_the_volumes_edge_wait():
    image = np.random.default_rng(0).integers(90, 160, (100, 100), np.uint8)
    stripes = np.broadcast_to(np.digitize(np.arange(100), [3, 30, 50, 70, 97]) + 1, image.shape)
    session = Session.create(image, superpixels=stripes, autosave=False)
    engine = session.engine
    queue = np.array([[1, 2], [5, 6], [3, 4], [2, 3]], np.int32)
    plant(session, predictions=replace(engine.predictions, queue=queue, plan=None))
    assert engine.queries.upcoming(1)[0].superpixels == (1, 2)
    engine.queries.by_eye = True
    assert [query.superpixels for query in engine.queries.upcoming(4)] == [
        (3, 4),
        (2, 3),
        (1, 2),
        (5, 6),
    ]
