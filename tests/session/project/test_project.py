"""Nothing lost: autosave, locks, disks that fail, and files that move."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from napari_activeedge import InputMoved, ProjectError
from napari_activeedge.errors import Cancelled, InputError
from napari_activeedge.session import (
    Session,
    discard_autosave,
    is_project,
    recoverable,
    summarize_project,
)
from tests.graph.volumes import assert_same_graph
from tests.session.cases import standing, start, tiles


@pytest.fixture
def path(tmp_path):
    return tmp_path / "méduse 1.activeedge"


@pytest.fixture
def linked(tmp_path):
    """A project with one answer in ``a/work``, whose inputs are files in ``a/data``."""
    for folder in ("a/work", "a/data"):
        (tmp_path / folder).mkdir(parents=True)
    files = [tmp_path / "a/data" / name for name in ("image.npy", "superpixels.npy")]
    for file, array in zip(files, tiles(), strict=False):
        np.save(file, array)
    path = tmp_path / "a/work/p.activeedge"
    with Session.create(files[0], superpixels=files[1], path=path) as session:
        session.answer(True, between=(2, 3))
    return path


def test_all_comes_back(path):
    image, _, _ = tiles()
    scribbles = np.zeros(image.shape, np.uint8)
    scribbles[3, :, 11:13], scribbles[3, :, 4:8] = 1, 2
    painted = scribbles.copy()
    with Session.create(image.astype(">f4"), scribbles=painted, path=path) as session:
        painted[:] = 0
        session.answer(True)
        session.engine.editor.configure(window={"scale": (1, 2, 2)})
        before = session.engine
        session.save_as(path.with_name("copy.activeedge"))
    with Session.open(path.with_name("copy.activeedge")) as session:
        engine = session.engine
        assert engine.settings.window == {"scale": [1, 2, 2]}
        np.testing.assert_array_equal(engine.inputs["scribbles"].data, scribbles)
        np.testing.assert_array_equal(engine.prepared.probabilities, before.prepared.probabilities)
        np.testing.assert_array_equal(engine.predictions.scores, before.predictions.scores)
        assert_same_graph(engine.graph, before.graph)
    assert sorted(file.name for file in path.parent.iterdir()) == ["copy.activeedge", path.name]


def test_looking_at_a_project_does_not_write_to_it(linked):
    before = linked.read_bytes()
    Session.open(linked).close()
    assert linked.read_bytes() == before


def test_unnamed_work_is_offered_back_until_it_is_named(path, activeedge_home):
    start(autosave=True).close()
    with start(autosave=True) as session:
        session.answer(True)
        assert recoverable() == []
    (offered,) = recoverable()
    assert (offered["answers"], offered["shape"]) == (1, [12, 24, 36])
    with Session.open(offered["path"]) as session:
        session.save_as(path)
        session.answer(False, between=(1, 2))
    assert summarize_project(path)["answers"] == 2
    assert not list((activeedge_home / "recovery").iterdir())


def test_only_an_autosave_can_be_discarded(linked):
    with start(autosave=True) as session:
        session.answer(True)
    discard_autosave(session.path)
    assert recoverable() == []
    with pytest.raises(ProjectError, match="not in the recovery folder"):
        discard_autosave(linked)


def test_a_second_session_is_refused(path, tmp_path):
    with start(path=path) as first, start() as other:
        for attempt in (lambda: Session.open(path), lambda: other.save_as(path, overwrite=True)):
            with pytest.raises(ProjectError, match="another window"):
                attempt()
        first.answer(True)
    with pytest.raises(ProjectError, match="exists already"):
        start(path=path)
    assert summarize_project(path)["answers"] == 1


def test_where_locks_fail_the_second_writer_is_stopped(path):
    with start(path=path) as first:
        first.engine.project._project._lock.close()
        second = Session.open(path)
        first.answer(True)
        with pytest.warns(RuntimeWarning, match="Another window"):
            second.answer(False)
        second.close(discard=True)
    with Session.open(path) as session:
        assert standing(session) == standing(first)


@pytest.mark.parametrize(
    ("fail", "mend", "reason"),
    [
        ("max_page_count = 1", "max_page_count = 1000000", "disk is full"),
        ("query_only = ON", "query_only = OFF", "read-only"),
    ],
)
@pytest.mark.parametrize("way_out", ["elsewhere", "mended"])
def test_work_outlasts_a_failing_disk(path, fail, mend, reason, way_out):
    session, told = start(path=path), []
    session.engine.events.saving.connect(told.append)
    database = session.engine.project._project.store._database
    database.execute(f"PRAGMA {fail}")
    for node in range(1, 40):
        session.answer(True, between=(node, node + 1))
    assert reason in told[-1]
    assert summarize_project(path)["answers"] < 39
    with pytest.raises(ProjectError, match="kept in memory"):
        session.close()

    if way_out == "elsewhere":
        session.save_as(path.with_name("rescued.activeedge"))
    else:
        database.execute(f"PRAGMA {mend}")
    session.close()
    assert told[-1] == ""
    with Session.open(session.path) as reopened:
        assert standing(reopened) == standing(session)


def test_a_save_alongside_other_work_is_done_when_the_block_ends(path):
    with start(path=path) as session:
        engine, shown = session.engine, []
        save_alongside = engine.project.save_alongside
        with pytest.raises(InputError):
            save_alongside(
                lambda: (session.answer(True), session.detach(999)),
                lambda: shown.append(engine.queries.current),
            )
        assert summarize_project(path)["answers"] == 1
        assert shown == [session.next_query()]

        engine.project._project.store._database.execute("PRAGMA query_only = ON")
        with pytest.warns(RuntimeWarning, match="read-only"):
            save_alongside(lambda: session.answer(True), shown.clear)
        engine.project._project.store._database.execute("PRAGMA query_only = OFF")
        save_alongside(lambda: (session.answer(True), session.close()), shown.clear)
    assert summarize_project(path)["answers"] == 3


def test_without_a_recovery_folder_work_goes_on_in_memory(path, monkeypatch):
    path.with_name("home").touch()
    monkeypatch.setenv("ACTIVEEDGE_HOME", str(path.with_name("home")))
    with pytest.warns(RuntimeWarning, match="kept in memory"):
        session = start(autosave=True)
    session.answer(True)
    with pytest.raises(ProjectError, match="does not exist"):
        session.save_as(path.parent / "missing" / path.name)
    session.save_as(path)
    session.close()
    assert summarize_project(path)["answers"] == 1


def test_a_cancelled_start_or_opening_leaves_no_trace(path, linked):
    def cancel(*_):
        raise Cancelled("stopped")

    with pytest.raises(Cancelled):
        start(path=path, progress=cancel)
    with pytest.raises(Cancelled):
        Session.open(linked, progress=cancel)
    assert [file.name for file in path.parent.iterdir()] == ["a"]
    Session.open(linked).close()


@pytest.mark.parametrize(("moved", "opened"), [("a", "b/work"), ("a/work", "b")])
def test_a_project_opens_after_a_move_with_or_without_its_inputs(linked, tmp_path, moved, opened):
    shutil.move(tmp_path / moved, tmp_path / "b")
    with Session.open(tmp_path / opened / linked.name) as session:
        assert session.answers == 1


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot delete an open file")
def test_a_project_deleted_while_open_is_noticed(path):
    with start(path=path) as session:
        session.answer(True)
        path.unlink()
        with pytest.warns(RuntimeWarning, match="moved or deleted"):
            session.answer(True)
        session.save_as(path)
    with Session.open(path) as reopened:
        assert standing(reopened) == standing(session)


def test_saving_replaces_a_project_if_asked_to_and_never_another_file(linked, tmp_path):
    with start() as session:
        with pytest.raises(ProjectError, match="not a project"):
            session.save_as(tmp_path / "a/data/image.npy", overwrite=True)
        with pytest.raises(ProjectError, match="exists already"):
            session.save_as(linked)
        session.save_as(linked, overwrite=True)
    assert summarize_project(linked)["answers"] == 0


def test_a_moved_input_is_pointed_to_again(linked, tmp_path):
    image = shutil.move(tmp_path / "a/data/image.npy", tmp_path / "renamed.npy")
    with pytest.raises(InputMoved, match="missing") as caught:
        Session.open(linked)
    assert caught.value.role == "image"
    with pytest.raises(InputError, match="shape"):
        Session.open(linked, relink={"image": np.zeros((9, 9, 9), np.uint8)})
    Session.open(linked, relink={"image": image}).close()
    assert summarize_project(linked)["inputs"]["image"] == str(image)

    (tmp_path / "a/data/superpixels.npy").unlink()
    Session.open(linked, relink={"superpixels": None}).close()
    with Session.open(linked) as session:
        assert standing(session)["different"] == [[2, 3]]


def test_a_changed_input_is_noticed_and_can_be_accepted(linked, tmp_path):
    file = tmp_path / "a/data/superpixels.npy"
    np.save(file, 49 - np.load(file))
    with pytest.raises(InputMoved, match="has changed"):
        Session.open(linked)
    Session.open(linked, relink={"superpixels": file}).close()
    with Session.open(linked) as session:
        assert standing(session)["different"] == [[47, 46]]


def test_a_newer_project_is_refused_untouched(linked):
    with closing(sqlite3.connect(linked)) as database:
        database.execute("PRAGMA user_version = 99")
    before = linked.read_bytes()
    for read in (Session.open, summarize_project):
        with pytest.raises(ProjectError, match="newer release"):
            read(linked)
    assert is_project(linked)
    assert linked.read_bytes() == before
    assert list(linked.parent.iterdir()) == [linked]


@pytest.mark.parametrize("content", [None, b"", b"superpixel,body\n"])
def test_what_is_no_project_is_refused(path, content):
    if content is not None:
        path.write_bytes(content)
    assert not is_project(path)
    with pytest.raises(ProjectError, match=r"no project at|not an ActiveEdge project"):
        Session.open(path)
    assert (path.read_bytes() if path.exists() else None) == content


@pytest.mark.parametrize("cut", [False, True])
def test_opening_measures_nothing_again(path, monkeypatch, cut):
    with start(path=path) as session:
        uncut = session.engine.graph
        if cut:
            session.cut([(1, 1, 1)], [(4, 4, 4)])
            assert session.engine.graph.n_nodes == uncut.n_nodes + 1
        session.save_as(path.with_name("copy.activeedge"))
    monkeypatch.delattr("napari_activeedge.pipeline.conversion.survey_image")
    monkeypatch.delattr("napari_activeedge.pipeline.preparation.build_graph")
    with Session.open(session.path) as reopened:
        np.testing.assert_array_equal(reopened.engine.prepared.image, session.engine.prepared.image)
        assert_same_graph(reopened.engine.graph, session.engine.graph)
        reopened.undo()
        assert_same_graph(reopened.engine.graph, uncut)


def test_a_changed_image_is_measured_again(linked, tmp_path, monkeypatch):
    file = tmp_path / "a/data/image.npy"
    np.save(file, np.roll(np.load(file), 3, axis=2))
    with Session.create(file, superpixels=file.with_name("superpixels.npy")) as fresh:
        expected = fresh.engine.graph
    for relink in ({"image": file}, None):
        with Session.open(linked, relink=relink) as session:
            assert_same_graph(session.engine.graph, expected)
        monkeypatch.setattr("napari_activeedge.pipeline.preparation.build_graph", None)


def test_another_release_measures_again_and_saves_that_with_its_first_write(linked, monkeypatch):
    monkeypatch.setattr("napari_activeedge.session.project.serialization.__version__", "99")
    before, steps = linked.read_bytes(), []
    with Session.open(linked, progress=lambda step, *_: steps.append(step)) as session:
        assert "Measuring boundaries" in steps
        assert linked.read_bytes() == before
        session.answer(True)
    monkeypatch.delattr("napari_activeedge.pipeline.preparation.build_graph")
    with Session.open(linked) as session:
        assert session.answers == 2
