"""Labels and tables out, and answers in again."""

import csv

import h5py
import numpy as np
import pytest

from napari_activeedge.errors import ActiveEdgeError, InputError
from napari_activeedge.io import open_volume, read_labels, read_table
from napari_activeedge.pipeline import Options
from napari_activeedge.registry import EXPORTS
from napari_activeedge.session import Session
from tests.session.cases import apart, standing, start, tiles, together, whole


def proofread(**keywords):
    session = whole(**keywords)
    session.split([1], [3])
    session.cut([(0, 0, 30)], [(5, 5, 35)])
    return session


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.ome.zarr"])
def test_labels_are_exported_as_previewed(tmp_path, name):
    session = proofread(options=Options(voxel_size=(8, 5, 5)))
    session.export(tmp_path / name)
    volume = open_volume(tmp_path / name, role="labels")
    preview = session.engine.bodies[session.engine.prepared.labels]
    np.testing.assert_array_equal(read_labels(volume), preview)
    assert volume.voxel_size == (8, 5, 5)


def test_neuroproof_and_the_superpixel_table_agree_with_the_preview(tmp_path):
    session = proofread()
    session.export(tmp_path / "a.h5", "neuroproof")
    session.export(tmp_path / "a.csv", "superpixels")
    with h5py.File(tmp_path / "a.h5") as file:
        stack, transforms = file["stack"][...], dict(file["transforms"][...].tolist())
    np.testing.assert_array_equal(np.vectorize(transforms.get)(stack), session.segmentation())
    rows = read_table(tmp_path / "a.csv", {"superpixel": int, "body": int})
    assert {0: 0} | {row["superpixel"]: row["body"] for row in rows} == transforms


def test_an_export_in_a_worker_is_of_the_moment_it_was_asked_for(tmp_path):
    session = whole()
    write, picture = (
        session.engine.reports.plan_export(tmp_path / "a.npy", "labels"),
        session.segmentation(),
    )
    session.detach(1)
    write()
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), picture)
    session.cut([(0, 0, 30)], [(5, 5, 35)])
    with pytest.raises(InputError, match="Try again"):
        write()


def test_a_note_stays_text(tmp_path):
    session = whole()
    session.engine.editor.annotate(1, "=SUM(1,2) é")
    session.export(tmp_path / "a.csv", "bodies")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["note"], row["voxels"], row["done"]) == ("'=SUM(1,2) é", "10368", "0")


@pytest.mark.parametrize("what", EXPORTS)
def test_no_export_replaces_an_input_or_the_project(tmp_path, what):
    image, superpixels, _ = tiles()
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["stack"] = superpixels
    before = (tmp_path / "in.h5").read_bytes()
    with Session.create(image, superpixels=tmp_path / "in.h5") as session:
        for path in (tmp_path / "in.h5", session.path, tmp_path / "no" / "folder.h5"):
            with pytest.raises(ActiveEdgeError):
                session.export(path, what)
    assert (tmp_path / "in.h5").read_bytes() == before


def test_answers_come_back_as_one_step(tmp_path):
    session = whole()
    session.answer(False, between=(2, 3))
    session.answer(None, between=(4, 5))
    session.split([1], [3])
    session.export(tmp_path / "a.csv", "answers")
    other = start()
    assert other.import_answers(tmp_path / "a.csv").startswith("Imported")
    for part in ("same", "different", "unsure"):
        assert standing(other)[part] == standing(session)[part]
    other.undo()
    assert other.answers == 0


def test_answers_from_a_spreadsheet(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "Superpixel A;Superpixel B;Answer;y_a;x_a;y_b;x_b\r\n"
        "1;2;SAME;;;;\r\n"
        "1,15E+18;1,15E+18;Same ;2;14;2;20\r\n"
        ";;different;0;0;1;1\r\n",
        "utf-16",
    )
    session = apart((2, 4))
    assert "1 of them do not separate" in session.import_answers(path)
    assert together(session, 1, 2)
    assert together(session, 3, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("superpixel_a,superpixel_b,answer\n1,2,same\n1,99,same", "Answer 2 .* id 99"),
        ("superpixel_a,superpixel_b,answer\n1,2,maybe", "Line 2 .* different, same or unsure"),
        ("superpixel_a,superpixel_b,answer\n1,2e+18,same", "rounded"),
        ("superpixel_a,superpixel_b,answer\n", "no answers"),
        ("answer,z_a,y_a,x_a,z_b,y_b,x_b\nsame,0,0,0,0,0,99", "outside the image"),
        ("answer,z_a,y_a,x_a,z_b,y_b,x_b\nsame,0,0,0,0,0,", "Give all of"),
        ("a,b\n1,2", "lacks the column"),
    ],
)
def test_a_bad_file_imports_nothing(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    session = start()
    with pytest.raises(InputError, match=message):
        session.import_answers(tmp_path / "a.csv")
    assert session.answers == 0
