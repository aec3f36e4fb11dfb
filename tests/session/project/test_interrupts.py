"""Wherever a step is interrupted, it has happened whole or not at all, and the work goes on."""

import os
import shutil
from contextlib import suppress

import numpy as np
import pytest

from napari_activeedge import ActiveEdgeError, ProjectError, Session
from napari_activeedge.cli.entry import main
from napari_activeedge.session.project.sqlite import Store
from tests.interrupting import PACKAGE, run_until
from tests.session.cases import assert_obeyed, standing, start, tiles

GRID = (2, 2, 4)
SHIFTED = np.roll(tiles(GRID)[1], 1, axis=1)
#: Steps are interrupted at about so many lines, evenly spread over those of the session package.
POINTS = 24

STEPS = {
    "answer": lambda session: session.answer(False, between=(3, 16)),
    "cut": lambda session: session.cut([(0, 6, 6)], [(5, 11, 11)]),
    "done": lambda session: session.mark_done(12),
    "undo a cut": lambda session: session.undo(),
    "redo": lambda session: session.redo(),
    "model": lambda session: session.engine.editor.use_model(session.model()),
    "recompute": lambda session: session.engine.jobs.run(
        session.engine.jobs.recompute(inputs={"superpixels": SHIFTED})
    ),
}


def work(session):
    engine = session.engine
    counts = engine.history.cursor, len(engine.history.entries), engine.graph.n_edges
    return standing(session), engine.bodies.tolist(), counts, engine.settings.forest is None


@pytest.mark.parametrize(
    ("name", "blocks"),
    [(name, {}) for name in STEPS] + [("done", {"workers": 0}), ("cut", {"workers": 0})],
)
def test_a_step_is_whole_or_absent(name, blocks, tmp_path):
    path, step, ours = tmp_path / "a.activeedge", STEPS[name], f"{PACKAGE}{os.sep}session"
    with start(GRID, path=path, **blocks) as session:
        session.answer(True, between=(2, 3))
        session.cut([(0, 0, 0)], [(5, 5, 5)])
        session.mark_not_cell([8])
        session.undo()
        before = work(session)
    original = path.read_bytes()
    with Session.open(path) as session:
        lines = run_until(None, lambda: step(session), ours)
        after = work(session)

    outcomes = []
    for line in np.linspace(0, lines - 1, POINTS, dtype=int).tolist():
        path.write_bytes(original)
        with Session.open(path) as session:
            assert run_until(line, lambda: step(session), ours) is None
            outcomes.append([before, after].index(work(session)))
            on_disk = path.read_bytes()
            session.answer(True, between=((8, 8, 8), (8, 8, 14)))
            assert session.engine.project.error is None
            later = work(session)
        with Session.open(path) as session:
            assert work(session) == later
        path.write_bytes(on_disk)
        with Session.open(path) as session:
            assert work(session) == [before, after][outcomes[-1]]
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def test_a_write_that_is_cut_short_after_its_commit_blames_no_other_window(tmp_path, monkeypatch):
    write = Store.write

    def interrupted(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with start(GRID, path=tmp_path / "a.activeedge") as session:
        with monkeypatch.context() as patch:
            patch.setattr(Store, "write", interrupted)
            with pytest.raises(KeyboardInterrupt):
                session.answer(True, between=(2, 3))
        session.undo()
        session.merge(1, 16)
    with Session.open(session.path) as again:
        assert work(again) == work(session)


def test_labels_follow_even_if_their_rollback_is_interrupted_too():
    session = start(GRID)
    session.cut([(0, 0, 0)], [(5, 5, 5)])
    effects, cut = session.engine.history.effects, standing(session)
    uncut = effects.uncut(effects.cuts[0].parts)
    for line in range(run_until(None, effects.show_cuts)):
        uncut.show_cuts()
        run_until(line, effects.show_cuts)
        uncut.show_cuts()
        np.testing.assert_array_equal(session.engine.prepared.labels, tiles(GRID)[1])
        effects.show_cuts()
        run_until(line, uncut.show_cuts)
        session.redo()  # There is nothing to redo, but any step looks at the labels first.
        assert standing(session) == cut


def test_a_store_that_is_away_loses_no_decision(tmp_path):
    path, store = tmp_path / "a.activeedge", tmp_path / "a.activeedge.store"
    with start(GRID, path=path, workers=0) as session:
        session.answer(True, between=(2, 3))
    with Session.open(path) as session:
        store.rename(tmp_path / "away")
        with pytest.raises(ActiveEdgeError, match="is missing"):
            session.mark_done(12)
        with suppress(ActiveEdgeError):
            session.undo()
            session.redo()
        (tmp_path / "away").rename(store)
    with Session.open(path) as session:
        assert (session.answers, session.engine.done.any()) == (1, False)
        assert_obeyed(session)


def test_a_project_that_cannot_be_written_to_still_exports(tmp_path, monkeypatch):
    (tmp_path / "old").mkdir()
    with start(GRID, path=tmp_path / "old" / "a.activeedge") as session:
        session.answer(True, between=(2, 3))
    path = shutil.copy(session.path, tmp_path)  # A project that has moved notes its new place.

    def refuse(*_):
        raise ProjectError("Cannot save the project: it or its folder is read-only.")

    monkeypatch.setattr(Store, "write", refuse)
    assert main(["export", path, "--output", str(tmp_path / "out.npy")]) == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), session.segmentation())
    session = Session.open(path)
    with pytest.warns(RuntimeWarning, match="read-only"):
        session.undo()
    with pytest.raises(ProjectError, match="kept in memory"):
        session.close()
    session.close(discard=True)


@pytest.mark.parametrize("target", ["renamed/b.activeedge", "b.activeedge"])
def test_work_in_blocks_is_saved_anew_after_its_folder_was_renamed(target, tmp_path):
    (tmp_path / "first").mkdir()
    with start(GRID, path=tmp_path / "first" / "a.activeedge", workers=0) as session:
        session.answer(True, between=(2, 3))
        picture = session.segmentation()
        (tmp_path / "first").rename(tmp_path / "renamed")
        session.save_as(tmp_path / target)
    with Session.open(tmp_path / target) as session:
        assert session.answers == 1
        np.testing.assert_array_equal(session.segmentation(), picture)


@pytest.mark.parametrize("lost", ["labels/0", "graph/nodes.npy"])
def test_a_store_that_lacks_a_file_is_not_saved_anew(lost, tmp_path):
    with start(GRID, path=tmp_path / "a.activeedge", workers=0) as session:
        (tmp_path / "a.activeedge.store" / lost).unlink()
        with pytest.raises(ProjectError, match="is missing or has changed"):
            session.save_as(tmp_path / "b.activeedge")
    assert not list(tmp_path.glob("b.*"))
