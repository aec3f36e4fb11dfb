"""Two people: stamps, tables that come back, merged copies and regions that are handed out."""

import csv
import shutil
from functools import partial

import numpy as np
import pytest

from napari_activeedge import InputError, ProjectError, Session, merge_projects, simulate
from napari_activeedge.io import Volume
from tests.interrupting import run_until
from tests.session.cases import assert_obeyed, body, keeping, standing, tiles, together
from tests.session.test_confirmations import SAMPLE


@pytest.fixture
def copies(tmp_path, monkeypatch):
    """Makes two copies of a project with one answer, and lets each person work in theirs."""

    def make(*work, workers=None):
        image = Volume(tiles()[0], "zyx", offset=(5, 0, 7))
        with keeping(tiles()[2], image, workers=workers, path=tmp_path / "ana") as session:
            session.answer(False, between=(47, 48))
            session.save_as(tmp_path / "ben")
        for name, act in work:
            monkeypatch.setenv("ACTIVEEDGE_AUTHOR", name)
            with Session.open(tmp_path / name) as session:
                act(session)
        return [tmp_path / "ana", tmp_path / "ben"]

    return make


def disagreeing(copies):
    return copies(
        ("ana", lambda session: session.answer(False, between=(1, 2))),
        ("ben", lambda session: session.detach(2)),
    )


def merged(paths, name="both"):
    before = [path.read_bytes() for path in paths]
    report = merge_projects(paths, paths[0].with_name(name))
    assert before == [path.read_bytes() for path in paths]
    session = Session.open(paths[0].with_name(name))
    assert session.conflicts() == report.conflicts
    assert_obeyed(session)
    return session, report


@pytest.mark.parametrize("workers", [None, 0])
def test_shared_history_counts_once_and_all_else_comes_along(copies, workers):
    def ana(session):
        session.detach(1)
        session.engine.editor.annotate(3, "large")

    def ben(session):
        session.answer(True, between=(5, 11))
        session.cut([(7, 19, 0)], [(10, 22, 5)])
        session.mark_not_cell([(10, 22, 5)])
        session.mark_done(3)
        session.add_synapses([[(1, 1, 10), (1, 1, 13)]])
        session.add_seeds([(8, 8, 32), (8, 8, 2)])
        session.engine.editor.annotate(3, "dendrite")

    paths = copies(("ana", ana), ("ben", ben), workers=workers)
    session, report = merged(paths)
    with session:
        assert (report.added, report.not_carried, report.conflicts) == (7, 0, [])
        assert (session.answers, body(session, 1)) == (2, {1})
        result = session.segmentation()
        assert result[10, 22, 5] == 0 < result[7, 19, 0]
        assert standing(session)["done"][0] == sorted(np.unique(tiles()[1][tiles()[2] == 2]))
        assert "large; dendrite" in session.engine.reports.plan_body_table()().note
        assert list(session.connections().values()) == [1]
        assert [step.author for step in session.history()[1:10]] == ["ana"] * 2 + ["ben"] * 7
        assert len({step.id for step in session.history()}) == len(session.history())
    again, report = merged([session.path, *paths], "again")
    with again:
        assert (report.added, again.answers) == (0, 2)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("true", [False, True])
def test_the_later_decision_holds_until_the_conflict_is_answered(copies, order, true):
    session, report = merged(disagreeing(copies)[::order])
    with session:
        (conflict,) = report.conflicts
        assert all(name in conflict.text for name in ("ana", "ben"))
        assert (conflict.together, body(session, 2)) == (False, {2})
        query = session.next_query(conflicts=True)
        assert query.superpixels == (1, 2)
        session.answer(true)
        session.run_round()
        assert (session.next_query(conflicts=True), session.conflicts()) == (None, [])
        assert together(session, 1, 2) != true
        session.undo()
        assert len(session.conflicts()) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_correction_of_shared_history_is_no_conflict_and_a_done_body_holds(copies, order):
    def ben(session):
        session.answer(True, between=(47, 48))
        session.merge(1, 3)

    paths = copies(("ana", lambda session: session.mark_done(1)), ("ben", ben))
    session, report = merged(paths[::order])
    with session:
        assert not together(session, 47, 48)
        assert body(session, 1) == set(np.unique(tiles()[1][tiles()[2] == 1]))
        (conflict,) = report.conflicts
        assert "done mark by ana" in conflict.text


def test_two_outlines_of_a_done_body_are_a_conflict(copies):
    def ben(session):
        session.detach(2)
        session.mark_done(1)

    session, report = merged(copies(("ana", lambda session: session.mark_done(1)), ("ben", ben)))
    with session:
        assert any("against the done mark by ana" in conflict.text for conflict in report.conflicts)
        assert any(2 in conflict.nodes for conflict in report.conflicts)


def test_overruled_answers_stay_overruled_and_other_superpixels_are_no_obstacle(tmp_path):
    paths, overruled = [tmp_path / "a", tmp_path / "b"], set()
    with Session.create(SAMPLE.image, path=paths[0]) as session:
        simulate(session, SAMPLE.truth, 10)
        session.save_as(paths[1])
        simulate(session, SAMPLE.truth, 40, error_rate=0.3)
        overruled = {step.id for step in session.history() if step.state == "overruled"}
    with Session.open(paths[0]) as session:
        session.recompute(superpixels=np.array(session.engine.prepared.labels))
        for _ in range(3):
            session.next_query()
            session.answer(None)
    session, report = merged(paths)
    with session:
        assert (session.answers, report.conflicts) == (53, [])
        assert overruled
        assert overruled == {step.id for step in session.history() if step.state == "overruled"}


@pytest.mark.parametrize("workers", [None, 0])
def test_a_region_is_handed_out_and_merged_back(copies, tmp_path, workers):
    def ana(session):
        session.mark_done(5)
        session.answer(True, between=(20, 21))
        session.hand_out(tmp_path / "part", np.s_[:, 6:, 6:30])

    whole = copies(("ana", ana), workers=workers)[0]
    (tmp_path / "away").mkdir()
    part = shutil.move(tmp_path / "part", tmp_path / "away" / "part")
    with Session.open(part) as session:
        np.testing.assert_array_equal(session.segmentation(), tiles()[2][:, 6:, 6:30])
        assert session.engine.inputs.image.corner == (5, 6, 13)
        assert (session.answers, len(standing(session)["done"])) == (0, 1)
        session.detach((1, 1, 7))
        session.mark_not_cell([(8, 8, 14)])
        session.mark_done((1, 1, 1))
    session, report = merged([part, whole])
    with session:
        assert (report.added, report.conflicts, session.answers) == (3, [], 2)
        assert (body(session, 9), session.segmentation()[8, 14, 20]) == ({9}, 0)
        # The first cell goes on beyond the region, so it is not done.
        assert (session.engine.done[[5, 8]].tolist(), together(session, 1, 8)) == (
            [True, False],
            True,
        )
        with pytest.raises(InputError, match="range of voxels"):
            session.hand_out(tmp_path / "none", np.s_[:, 50:, :])


def test_projects_of_other_images_and_a_taken_name_are_refused(copies, tmp_path):
    paths = copies()
    image = Volume(
        np.random.default_rng(0).permutation(tiles()[0], axis=2), "zyx", offset=(5, 0, 7)
    )
    Session.create(image, superpixels=tiles()[1], path=tmp_path / "other").close()
    with pytest.raises(InputError, match="different images"):
        merge_projects([paths[0], tmp_path / "other"], tmp_path / "new")
    with pytest.raises(ProjectError, match="exists already"):
        merge_projects(paths, paths[1])
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("with_ids", [True, False])
def test_a_table_adds_only_what_is_new_and_brings_no_mistake_back(copies, tmp_path, with_ids):
    def ben(session):
        session.answer(False, between=(2, 3))
        session.answer(True, between=(5, 6))
        session.export(tmp_path / "a.csv", "answers")

    def ana(session):
        session.answer(True, between=(47, 48))
        session.answer(True, between=(2, 3))

    paths = copies(("ben", ben), ("ana", ana))
    if not with_ids:
        with open(tmp_path / "a.csv") as file:
            rows = [row[:-3] for row in csv.reader(file)]
        with open(tmp_path / "a.csv", "w", newline="") as file:
            csv.writer(file).writerows(rows)
    with Session.open(paths[0]) as session:
        assert (
            "1 row left out, as corrected" in session.import_answers(tmp_path / "a.csv")
        ) == with_ids
        assert (together(session, 47, 48), together(session, 5, 6)) == (False, False)
        assert together(session, 2, 3) != with_ids  # Without times, the table is taken to be later.
        assert "no new answer" in session.import_answers(tmp_path / "a.csv")
        assert session.answers == 5 - with_ids
    if with_ids:
        session, report = merged(paths)
        with session:
            assert (report.added, session.history()[2].author) == (1, "ben")


def test_a_merge_is_undone_redone_and_carried_to_new_superpixels(copies):
    session, report = merged(disagreeing(copies))
    with session:
        decided, steps = standing(session), 1 + report.added
        for _ in range(steps):
            session.undo()
        assert (session.conflicts(), together(session, 1, 2)) == ([], True)
        for _ in range(steps):
            session.redo()
        assert (session.conflicts(), standing(session)) == (report.conflicts, decided)
        session.recompute(superpixels=tiles()[1].max() + 1 - tiles()[1])
    with Session.open(session.path) as session:
        assert [conflict.text for conflict in session.conflicts()] == [report.conflicts[0].text]
        labels = session.engine.prepared.labels
        pair = {int(labels[tiles()[1] == old][0]) for old in (1, 2)}
        assert set(session.next_query(conflicts=True).superpixels) == pair


def test_an_interrupted_merge_leaves_the_whole_project_or_none(copies, tmp_path):
    paths = disagreeing(copies)
    before = [path.read_bytes() for path in paths]
    merge_projects(paths, tmp_path / "warm")
    lines = run_until(-1, partial(merge_projects, paths, tmp_path / "whole"))
    for back in np.unique(np.geomspace(10, lines, 25).astype(int)).tolist():
        output = tmp_path / f"cut-{back}"
        assert run_until(lines - back, partial(merge_projects, paths, output)) is None
        if not output.exists():
            merge_projects(paths, output)
        with Session.open(output) as session:
            assert (len(session.conflicts()), body(session, 2)) == (1, {2})
    assert before == [path.read_bytes() for path in paths]
