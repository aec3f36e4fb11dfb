"""Projects of every earlier format still open. Never write these files again: add new ones.

``format-1.activeedge`` was made on ``samples.synthetic((96, 96), seed=1)`` with scribbles. It
holds simulated answers, one decision of each other kind, an undone one and a loaded model.
``format-2-more.zip`` was made at commit c0fb776: one project with a network, and three that an
interrupt had left in a state that the release refused to open.
"""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from napari_activeedge.session import Session, decode_strokes, summarize_project
from napari_activeedge.session.project.serialization import pack, unpack
from napari_activeedge.session.project.sqlite import FORMAT_VERSION, Store
from tests.session.cases import assert_obeyed

DATA = Path(__file__).parent / "data"


def test_the_present_format_has_a_fixture():
    assert (DATA / f"format-{FORMAT_VERSION}.activeedge").is_file()


def test_format_1(tmp_path):
    path = shutil.copy(DATA / "format-1.activeedge", tmp_path)
    assert summarize_project(path)["answers"] == 12
    with Session.open(path) as session:
        history = session.engine.history
        with np.load(DATA / "format-1.npz") as expected:
            np.testing.assert_array_equal(session.segmentation(), expected["segmentation"])
            np.testing.assert_array_equal(
                history.constraints.nodes[history.constraints.standing], expected["pairs"]
            )
        assert (session.answers, history.edits) == (12, 8)
        assert "axon" in session.engine.reports.plan_body_table()().note
        assert session.redo()
        session.run_round()
        while session.undo():
            assert_obeyed(session)


def test_the_goal_transfer_of_earlier_formats_becomes_finish(tmp_path):
    path = Path(shutil.copy(DATA / "format-1.activeedge", tmp_path))
    with closing(Store(path)) as store:
        values, arrays = unpack(store.read("settings"))
        values["learn"]["goal"] = "transfer"
        store.write([("settings", 0, pack(values, arrays))], store.revision(), 0)
    with Session.open(path) as session:
        assert (session.engine.settings.learn.goal, session.answers) == ("finish", 12)


def test_a_review_of_earlier_formats_goes_on_with_the_queue(tmp_path):
    path = Path(shutil.copy(DATA / "format-1.activeedge", tmp_path))
    with Session.open(path) as session:
        answered = session.engine.history.constraints.nodes[0].tolist()
    with closing(Store(path)) as store:
        settings, head = (unpack(store.read(kind)).values for kind in ("settings", "head"))
        settings["mode"], head["shown"] = "review", [answered, "review"]
        store.write([("settings", 0, pack(settings)), ("head", 0, pack(head))], store.revision(), 0)
    with Session.open(path) as session:
        assert (session.engine.settings.mode, session.answers) == ("train", 12)
        query = session.next_query()
        assert query.mode == "train"
        assert set(query.nodes) != set(answered)


def test_format_2(tmp_path):
    with Session.open(shutil.copy(DATA / "format-2.activeedge", tmp_path)) as session:
        with np.load(DATA / "format-2.npz") as expected:
            np.testing.assert_array_equal(session.segmentation(), expected["segmentation"])
        assert not session.segmentation()[4].any()
        assert session.segmentation()[1, 10, 10] == 0
        assert [step.kind for step in session.history()[-2:]] == ["checkpoint", "outside"]
        assert decode_strokes(session.engine.settings.window["strokes"], (8, 76, 64)).sum() == 15
        session.run_round()
        while session.undo():
            assert_obeyed(session)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_in_blocks(version, tmp_path):
    shutil.unpack_archive(DATA / f"format-{version}-blocks.zip", tmp_path)
    with (
        Session.open(tmp_path / "a.activeedge") as session,
        np.load(tmp_path / "expected.npz") as then,
    ):
        np.testing.assert_array_equal(session.segmentation(), then["segmentation"])
        assert not session.segmentation()[4].any()
        session.run_round()
        while session.undo():
            assert_obeyed(session)


def test_a_format_1_project_becomes_the_present_format_when_it_is_written_to(tmp_path):
    path = Path(shutil.copy(DATA / "format-1.activeedge", tmp_path))
    with Session.open(path) as session:
        session.run_round()
        picture, recipe = session.segmentation(), session.model().recipe
    assert int.from_bytes(path.read_bytes()[60:64]) == FORMAT_VERSION
    with Session.open(path) as session:
        np.testing.assert_array_equal(session.segmentation(), picture)
        assert session.model().recipe == recipe
    assert (recipe.version, recipe.find_tissue, recipe.flatten) == (1, False, False)


@pytest.mark.parametrize("version", [3, 4])
def test_formats_with_checkpoints(version, tmp_path):
    with Session.open(shutil.copy(DATA / f"format-{version}.activeedge", tmp_path)) as session:
        with np.load(DATA / f"format-{version}.npz") as expected:
            np.testing.assert_array_equal(session.segmentation(), expected["segmentation"])
        assert "done" in session.redo()
        undone = []
        while text := session.undo():
            assert_obeyed(session)
            undone.append(text)
        assert undone[1:3] == ["Undone: Loaded a model.", "Undone: Made new superpixels."]
        assert session.answers == 0


def test_a_network_of_format_2_is_undone_and_redone(tmp_path):
    shutil.unpack_archive(DATA / "format-2-more.zip", tmp_path)
    with np.load(tmp_path / "network.npz") as then:
        for step, expected in ((Session.undo, "before"), (Session.redo, "after")) * 2:
            with Session.open(tmp_path / "network.activeedge") as session:
                assert "Trained a network" in step(session)
                np.testing.assert_array_equal(session.segmentation(), then[expected])


@pytest.mark.parametrize("interrupted", ["answer", "cut", "undo-cut"])
def test_what_an_interrupt_had_damaged_in_format_2_opens_with_its_answers(interrupted, tmp_path):
    shutil.unpack_archive(DATA / "format-2-more.zip", tmp_path)
    for more in (0, 1):
        with Session.open(tmp_path / f"{interrupted}.activeedge") as session:
            assert session.answers == 1 + more
            assert_obeyed(session)
            assert session.segmentation()[5, 5] != session.segmentation()[5, 45]
            session.answer(True, between=((5, 45), (5, 85)))
