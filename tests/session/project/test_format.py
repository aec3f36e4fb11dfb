"""Projects of every earlier format still open. Never write these files again: add new ones.

``format-1.activeedge`` was made on ``samples.synthetic((96, 96), seed=1)`` with scribbles. It
holds simulated answers, one decision of each other kind, an undone one and a loaded model.
"""

import shutil
from pathlib import Path

import numpy as np

from napari_activeedge.session import Session, decode_strokes, summarize_project
from napari_activeedge.session.project.sqlite import FORMAT_VERSION
from tests.session.cases import assert_obeyed

DATA = Path(__file__).parent / "data"


def test_the_present_format_has_a_fixture():
    assert (DATA / f"format-{FORMAT_VERSION}.activeedge").is_file()


def test_format_1(tmp_path):
    path = shutil.copy(DATA / "format-1.activeedge", tmp_path)
    assert summarize_project(path)["answers"] == 12
    with Session.open(path) as session:
        history = session.engine._history
        with np.load(DATA / "format-1.npz") as expected:
            np.testing.assert_array_equal(session.segmentation(), expected["segmentation"])
            np.testing.assert_array_equal(
                history.constraints.nodes[history.constraints.standing], expected["pairs"]
            )
        assert (session.answers, history.edits) == (12, 8)
        assert "axon" in session.engine.body_table().note
        assert session.redo()
        session.run_round()
        while session.undo():
            assert_obeyed(session)


def test_format_2(tmp_path):
    with Session.open(shutil.copy(DATA / "format-2.activeedge", tmp_path)) as session:
        with np.load(DATA / "format-2.npz") as expected:
            np.testing.assert_array_equal(session.segmentation(), expected["segmentation"])
        assert not session.segmentation()[4].any()
        assert session.segmentation()[1, 10, 10] == 0
        assert [d.kind for d in session.engine._history.decisions[-2:]] == ["learn", "outside"]
        assert decode_strokes(session.engine.settings.window["strokes"], (8, 76, 64)).sum() == 15
        session.run_round()
        while session.undo():
            assert_obeyed(session)


def test_format_2_in_blocks(tmp_path):
    shutil.unpack_archive(DATA / "format-2-blocks.zip", tmp_path)
    with (
        Session.open(tmp_path / "a.activeedge") as session,
        np.load(tmp_path / "expected.npz") as then,
    ):
        np.testing.assert_array_equal(session.segmentation(), then["segmentation"])
        assert not session.segmentation()[4].any()
        session.run_round()
        while session.undo():
            assert_obeyed(session)


def test_a_format_1_project_becomes_format_2_when_it_is_written_to(tmp_path):
    path = Path(shutil.copy(DATA / "format-1.activeedge", tmp_path))
    with Session.open(path) as session:
        session.run_round()
        picture, recipe = session.segmentation(), session.model().recipe
    assert int.from_bytes(path.read_bytes()[60:64]) == FORMAT_VERSION
    with Session.open(path) as session:
        np.testing.assert_array_equal(session.segmentation(), picture)
        assert session.model().recipe == recipe
    assert (recipe.version, recipe.find_tissue, recipe.flatten) == (1, False, False)
