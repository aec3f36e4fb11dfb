"""The proofreading tools."""

import numpy as np
import pytest

from napari_activeedge.errors import InputError
from napari_activeedge.pipeline import Options, open_inputs, restore_prepared
from napari_activeedge.session import Scoreboard, Session
from napari_activeedge.session.editing import edits
from tests.graph.volumes import assert_same_graph
from tests.session.cases import (
    apart,
    assert_obeyed,
    body,
    standing,
    start,
    tiles,
    together,
    whole,
)

FIRST_CELL = {node for node in range(1, 49) if node % 6 in (1, 2)}


def test_a_merge_overrules_what_held_the_bodies_apart_and_outlasts_rounds():
    session = whole()
    session.answer(True, between=(2, 3))
    assert "overrules" in session.merge(43, 46)
    assert len(body(session, 1)) == 48
    session.agglomerate(threshold=0.0)
    session.run_round()
    assert together(session, 43, 46)


def test_bodies_that_do_not_touch_can_merge():
    session = apart()
    session.merge(1, (11, 23, 35))
    session.run_round()
    assert body(session, 1) == {1, 48}


def test_a_split_follows_the_membrane_and_is_shown_first():
    session = whole()
    session.answer(False, between=(8, 9))
    session.answer(False, between=(8, 7))
    history = session.engine.history
    planned = edits.split(history, np.array([1, 8, 44]), np.array([4, 9]))
    assert set(planned.sides[0].tolist()) == FIRST_CELL
    assert len(body(session, 1)) == 48
    assert "overrules" in session.engine.editor.commit(planned)
    np.testing.assert_array_equal(session.engine.bodies, planned.bodies)
    assert [8, 7] in standing(session)["same"]
    assert [20, 21] in standing(session)["different"]
    session.run_round()
    assert not together(session, 1, 4)


def test_the_larger_side_keeps_the_label():
    session = whole()
    label = session.engine.bodies[1]
    session.detach(int(label))
    assert body(session, label) == {label}
    assert (session.engine.bodies == label).sum() == 47


def test_bodies_keep_their_labels_through_rounds():
    session = whole()
    session.split([1], [3])
    before = session.engine.bodies
    session.run_round()
    np.testing.assert_array_equal(session.engine.bodies, before)


def test_undo_and_redo_show_at_once_after_a_round():
    session = apart()
    session.merge(1, 48)
    session.run_round()
    session.undo()
    assert not together(session, 1, 48)
    assert "round" in session.engine.jobs.due
    session.redo()
    assert together(session, 1, 48)


def test_a_done_body_stays_exactly_as_it_is():
    session = whole()
    session.split([1], [3])
    session.mark_done(1)
    for method, threshold in [("mean", 0.0), ("delayed", 1.0), ("multicut", 0.9)]:
        session.agglomerate(method=method, threshold=threshold)
        session.run_round()
        assert body(session, 1) == FIRST_CELL
    assert not FIRST_CELL & {n for q in session.engine.queries.upcoming(99) for n in q.nodes}
    for change in (
        lambda: session.merge(1, 3),
        lambda: session.detach(1),
        lambda: session.split([1], [2]),
        lambda: session.answer(False, between=(2, 3)),
        lambda: session.answer(True, between=(1, 2)),
        lambda: session.cut([(0, 0, 0)], [(5, 5, 5)]),
    ):
        with pytest.raises(InputError, match="not done first"):
            change()
    session.mark_done(2, False)
    session.detach(1)
    assert body(session, 1) == {1}


@pytest.mark.parametrize("shape_features", [False, True])
def test_a_cut_is_counted_locally_and_undone_exactly(shape_features):
    image, superpixels, truth = tiles()
    superpixels[superpixels == 3] = 2
    given = superpixels.copy()
    options = Options(shape_features=shape_features)
    session = Session.create(image, superpixels=given, options=options, autosave=False)
    session.answer(False, between=(1, 2))
    session.answer(False, between=(2, 4))
    engine, before, picture = session.engine, session.engine.graph, session.segmentation()
    scoreboard = Scoreboard(engine.prepared, truth)
    merges = scoreboard.vi(engine.prepared, engine.bodies)[1]

    assert "overrules" not in session.cut([(2, 2, 7), (3, 3, 8)], [(2, 2, 16), (2, 2, 20)])
    after = session.segmentation()
    assert after[2, 2, 2] == after[2, 2, 9] != after[2, 2, 14] == after[2, 2, 20]
    assert engine.graph.ids[-1] == 49
    assert scoreboard.vi(engine.prepared, engine.bodies)[1] < merges
    np.testing.assert_array_equal(given, superpixels)
    if not shape_features:
        anew = restore_prepared(
            open_inputs(image),
            engine.prepared.labels.copy(),
            engine.graph.ids,
            engine.prepared.recipe,
        )
        assert_same_graph(engine.graph, anew.graph)
    session.run_round()
    assert_obeyed(session)

    session.undo()
    assert_same_graph(engine.graph, before)
    assert session.segmentation()[2, 2, 2] == session.segmentation()[2, 2, 20]
    assert picture.shape == after.shape


def test_a_brush_stroke_moves_whole_superpixels():
    session = whole()
    session.split([1], [3])
    stroke = np.array([(2, 2, x) for x in range(8, 19)])  # through 3, and one voxel into 4
    session.engine.editor.paint(stroke, session.engine.bodies[1])
    session.run_round()
    assert body(session, 1) == FIRST_CELL | {3}
    session.engine.editor.paint(stroke, 0)
    assert body(session, 2) == {2, 3}
    assert_obeyed(session)


def test_a_mitochondrion_is_corrected():
    image, superpixels, _ = tiles()
    maps = np.stack([255 - image, 255 * (superpixels == 7).astype(np.uint8)], axis=-1)
    options = Options(membrane_channel=0, mito_channel=1)
    engine = Session.create(
        image, superpixels=superpixels, probabilities=maps, options=options, autosave=False
    ).engine
    engine.editor.mark_mitochondrion(7, False)
    engine.editor.mark_mitochondrion(9, True)
    assert np.flatnonzero(engine.reports.mitochondria()).tolist() == [9]
    assert "round" in engine.jobs.due
    engine.editor.undo()
    engine.editor.undo()
    assert np.flatnonzero(engine.reports.mitochondria()).tolist() == [7]


def test_the_body_table_and_the_worst_bodies():
    session = whole()
    session.split([1], [3])
    session.mark_done(1)
    engine = session.engine
    for note in ("axon", "dendrite"):
        engine.editor.annotate(3, note)
    table = engine.reports.plan_body_table()()
    order = np.argsort(table.size)
    assert table.size[order].tolist() == [16 * 216, 32 * 216]
    assert table.superpixels[order].tolist() == [16, 32]
    assert table.done[order].tolist() == [True, False]
    assert 1 > table.confidence[order[0]] > table.confidence[order[1]]
    assert [table.note[row] for row in order] == ["", "dendrite"]
    np.testing.assert_array_equal(engine.bodies[table.node], table.label)

    scoreboard = Scoreboard(engine.prepared, tiles()[2])
    assert scoreboard.vi(engine.prepared, engine.bodies) == pytest.approx((0, 2 / 3))
    (worst,) = scoreboard.worst(engine.prepared, engine.bodies)
    assert (worst.label, worst.error) == (engine.bodies[3], "false merge")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda session: session.merge(1, 2), "already in the same body"),
        (lambda session: session.split([1], [6]), "not in one body"),
        (lambda session: session.split([1], []), "not in one body"),
        (lambda session: session.split([1, 2], [2]), "both sides"),
        (lambda session: session.split((0, 0, 0), [2]), "list of"),
        (lambda session: session.detach(6), "by itself"),
        (lambda session: session.mark_done(1, False), "not done already"),
        (lambda session: session.cut([(0, 0, 0)], [(0, 0, 9)]), "share no superpixel"),
        (lambda session: session.cut([(0, 0, 0)], [(0, 0, 0)]), "covers the first"),
        (lambda session: session.agglomerate(method="magic"), "magic"),
    ],
)
def test_an_edit_that_makes_no_sense_changes_nothing(edit, message):
    session = whole()
    session.detach(6)
    before = standing(session)
    with pytest.raises(InputError, match=message):
        edit(session)
    assert standing(session) == before


def test_one_superpixel_is_no_error():
    session = start((1, 1))
    assert session.next_query() is None
    assert session.engine.reports.plan_body_table()().size.tolist() == [36]
    assert (session.segmentation() == 1).all()


def test_a_cut_and_its_undoing_change_nothing_if_memory_runs_out(monkeypatch):
    def no_memory(*_):
        raise MemoryError

    session = whole()
    session.answer(False, between=(1, 2))
    for step in (lambda: session.cut([(2, 2, 6)], [(2, 2, 11)]), session.undo, session.redo):
        decided, picture = standing(session), session.segmentation()
        with monkeypatch.context() as patch:
            patch.setattr("napari_activeedge.pipeline.prepared.image.recount", no_memory)
            with pytest.raises(MemoryError):
                step()
        assert standing(session) == decided
        np.testing.assert_array_equal(session.segmentation(), picture)
        step()
        assert standing(session)["labels"] != decided["labels"]
        assert_obeyed(session)
