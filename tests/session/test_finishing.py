"""Queries about one body: finishing it, and finding a join."""

import csv
import json

import numpy as np
import pytest

from napari_activeedge.errors import InputError
from napari_activeedge.session import Session, simulate
from tests.session.cases import SIDE, assert_obeyed, body, standing, start, tiles, together

GRID = (2, 4, 6)
#: The true cell of each node of `tiles`, from 0.
CELLS = np.append(-1, np.arange(48) % 6 // 2)
FIRST_CELL = set(np.flatnonzero(CELLS == 0).tolist())


def given(bodies, noise=0, **keywords):
    """A session on `tiles` that opens with these labels for the nodes."""
    image, superpixels, _ = tiles(GRID)
    image = (
        (image + np.random.default_rng(0).normal(0, noise, image.shape)).clip(0, 255).astype("u1")
    )
    segmentation = np.append(0, bodies[1:]).astype(np.uint32)[superpixels]
    keywords = {"autosave": False} | keywords
    return Session.create(image, superpixels=superpixels, segmentation=segmentation, **keywords)


def flawed(**keywords):
    """The first cell lacks two pieces, and holds half of the second."""
    bodies = CELLS + 1
    bodies[(CELLS == 1) & (np.arange(49) <= 24)] = 1
    bodies[[37, 38, 43, 44]], bodies[8] = 7, 8
    return given(bodies, **keywords)


def finish(session, node, cells=CELLS, slips=()):
    """Answer from the truth, but wrongly for the queries numbered in ``slips``."""
    asked = []
    while query := session.next_query(body=node):
        assert any(together(session, node, side) for side in query.nodes)
        session.answer(bool(np.not_equal(*cells[list(query.nodes)])) != (len(asked) in slips))
        asked.append(query)
        assert len(asked) < 60
    return asked


def test_a_body_is_finished_and_the_others_are_left_alone(tmp_path):
    with flawed(path=tmp_path / "a.activeedge") as session:
        before, label = session.segmentation(), session.engine.bodies[1]
        finish(session, 1)
        assert body(session, 1) == FIRST_CELL
        assert body(session, 6) == set(np.flatnonzero(CELLS == 2).tolist())
        assert session.engine.bodies[1] == label
        after = session.segmentation()
    with Session.open(tmp_path / "a.activeedge") as session:
        np.testing.assert_array_equal(session.segmentation(), after)
        while session.undo():
            pass
        np.testing.assert_array_equal(session.segmentation(), before)


def test_a_body_is_finished_in_blocks(tmp_path):
    blocks = {"block_shape": (12, 12, 18), "workers": 0, "path": tmp_path / "a.activeedge"}
    with start(GRID, **blocks) as session:
        session.agglomerate(method="mean", threshold=0.0)
        while query := session.next_query(body=(0, 0, 0)):
            assert len(query.position) == 3
            session.answer(bool(np.not_equal(*CELLS[list(query.superpixels)])))
        result = session.segmentation()
    np.testing.assert_array_equal(result == result[0, 0, 0], tiles(GRID)[2] == 1)


@pytest.mark.parametrize("slip", [0, 1])
def test_a_slip_that_moves_a_piece_is_found_out(slip):
    session = flawed(noise=90)  # so that it also asks about what it has right
    finish(session, 1)
    steady = [
        n for n, entry in enumerate(session.engine.history.entries) if not len(entry.move.nodes)
    ]
    session = flawed(noise=90)
    finish(session, 1, slips=[steady[slip]])
    assert len(session.engine.history.entries[steady[slip]].move.nodes) > 0
    assert session.history()[steady[slip]].state == "overruled"
    assert body(session, 1) == FIRST_CELL
    assert_obeyed(session)


def test_the_query_outlasts_a_round_and_undo_brings_it_back():
    session = flawed()
    session.answer(True, between=(4, 5))
    first = session.next_query(body=1)
    session.answer(bool(np.not_equal(*CELLS[list(first.nodes)])))
    second = session.next_query(body=1)
    shown = session.engine.queries.posed
    session.run_round()
    assert session.engine.queries.posed is shown
    assert second != first
    session.undo()
    assert session.next_query(body=1) == first
    assert session.next_query(guided=True).mode == "guided"


def test_an_answer_never_goes_to_a_query_that_was_not_seen():
    session = flawed()
    session.mark_not_cell([session.next_query(body=1).nodes[1]])
    with pytest.raises(InputError, match="Ask for it again"):
        session.answer(False)
    assert session.answers == 0


def test_edits_and_done_bodies_are_not_asked_about():
    session = flawed()
    session.merge(1, 8)
    session.mark_done(37)
    session.detach(7)
    decided = standing(session)
    for query in finish(session, 1):
        assert not {7, 37, 38, 43, 44} & set(query.nodes)
    assert all(pair in standing(session)["same"] for pair in decided["same"])
    assert body(session, 37) == {37, 38, 43, 44}
    session.mark_done(1)
    assert session.next_query(body=1) is None
    session.mark_not_cell([6])
    with pytest.raises(InputError, match="not a cell"):
        session.next_query(body=6)


def test_a_user_who_is_never_sure_comes_to_an_end():
    session, before = flawed(), flawed().engine.bodies
    pairs = set()
    while query := session.next_query(body=1):
        assert frozenset(query.nodes) not in pairs
        pairs.add(frozenset(query.nodes))
        session.answer(None)
    assert 0 < len(pairs) < 100
    np.testing.assert_array_equal(session.engine.bodies, before)


def test_finishing_keeps_the_bodies_from_later_rounds():
    image, superpixels, _ = tiles(GRID)
    session = Session.create(image, superpixels=superpixels, autosave=False)
    session.agglomerate(method="mean", threshold=0.0)
    finish(session, 1)
    assert body(session, 1) == FIRST_CELL
    session.next_query()
    assert session.engine.settings.keep_bodies


@pytest.mark.parametrize("lost", [1, 2])
def test_a_cell_is_followed_across_lost_sections(lost):
    image, superpixels, truth = tiles((4, 4, 6))
    middle = 2 * SIDE
    superpixels[middle : middle + lost] = 0
    halves = (truth + 3 * (np.indices(truth.shape)[0] >= middle)) * (superpixels > 0)
    session = Session.create(image, superpixels=superpixels, segmentation=halves, autosave=False)
    cells = np.append(-1, np.arange(96) % 6 // 2)
    across = [
        query for query in finish(session, 1, cells) if max(query.nodes) > 48 >= min(query.nodes)
    ]
    assert body(session, 1) == set(np.flatnonzero(cells == 0).tolist())
    assert across[0].boundary < 0
    plane = across[0].view().plane
    assert (plane.index, plane.other_index) == (middle - 1, middle + lost)


def test_done_with_places_left_says_so_and_the_methods_do_not_count_it_as_finished(tmp_path):
    session = flawed()
    session.next_query(body=1)
    left = session.engine.queries.posed.left
    assert f"about {left} questions left" in session.mark_done(1)
    finish(session, 6)
    assert session.mark_done(6) == f"Marked body {session.engine.bodies[6]} as done."
    session.save_as(tmp_path / "a.activeedge")
    session.close()
    with Session.open(tmp_path / "a.activeedge") as session:
        session.export(tmp_path / "a.json", "methods")
    record = json.loads((tmp_path / "a.json").read_text(encoding="utf-8"))
    assert (record["done"], record["finished"]) == (2, 1)
    assert "(1 without all the places in doubt having been judged)" in record["text"]


def test_the_join_is_found_along_the_chain():
    session = given(np.where(CELLS < 2, 1, 2))
    queries, before = session.engine.queries, session.engine.bodies
    queries.find_join(1, 46)
    chain = queries.asker.chain.tolist()
    assert (chain[0], chain[-1]) == (1, 46)
    assert (session.engine.graph.find(np.column_stack([chain[:-1], chain[1:]])) >= 0).all()
    first = queries.current
    assert CELLS[list(first.nodes)].tolist() == [0, 1]
    queries.answer(None)
    assert queries.current != first
    session.undo()
    assert queries.current == first
    queries.answer(True)
    assert queries.current is None
    assert body(session, 1) == FIRST_CELL
    session.undo()
    np.testing.assert_array_equal(session.engine.bodies, before)

    for _ in chain[1:]:
        assert queries.current
        queries.answer(False)
    assert queries.current is None
    assert not queries.asker.is_found(session.engine.history)
    with pytest.raises(InputError, match="not in one body"):
        queries.find_join(1, 6)


def test_a_split_reverses_a_wrong_merge_but_keeps_a_right_one():
    session = given(CELLS + 1)
    session.merge(8, 40)
    assert "overrules" in session.split([43], [22])
    assert body(session, 1) == FIRST_CELL

    session = given(np.where(CELLS == 0, 1, 2))
    session.merge(8, 9)
    session.split([1], [6])
    assert together(session, 8, 9)


def test_simulate_finishes_the_largest_cells():
    result = simulate(flawed(), tiles(GRID)[2], 0, finish=2)
    assert [cell.iou for cell in result.finished] == [1, 1]
    assert result.finished[0].iou_before == pytest.approx(11 / 24)
    assert result.curve[-1].answers == sum(cell.questions for cell in result.finished)
    assert result.to_json()["finished"][0]["superpixel"] == 1
    limited = simulate(flawed(), tiles(GRID)[2], 0, finish=9, per_cell=1)
    assert [cell.questions <= 1 for cell in limited.finished] == [True] * 3


def test_the_table_of_bodies_marks_an_orphan(tmp_path):
    image, superpixels, _ = tiles((3, 3, 3))
    bodies = 1 + (superpixels == 14)
    session = Session.create(image, superpixels=superpixels, segmentation=bodies, autosave=False)
    session.export(tmp_path / "a.csv", "bodies")
    with open(tmp_path / "a.csv", encoding="utf-8-sig") as file:
        rows = [(row["open_ends"], row["orphan"] == row["done"]) for row in csv.DictReader(file)]
    assert rows == [("0", True), ("0", False)]
    assert session.engine.reports.plan_body_table()().orphan.tolist() == [False, True]


def test_done_does_not_make_a_body_surer():
    session = flawed()
    before = session.engine.reports.plan_body_table()().confidence
    session.mark_done(1)
    np.testing.assert_array_equal(session.engine.reports.plan_body_table()().confidence, before)
    assert before.min() < 1
