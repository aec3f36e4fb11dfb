"""Exports of a region, and projects on files whose reading has more to it than their voxels."""

import numpy as np
import pytest
import tifffile

from napari_activeedge import InputError, Session, open_volume, write_volume
from napari_activeedge.io import as_volume, read_table
from napari_activeedge.io.opening import open_verbatim
from tests.io import forms
from tests.session.cases import tiles

IMAGE, SUPERPIXELS, _ = tiles()
REGION = "[y=6:24,x=12:36]"


@pytest.fixture
def start(tmp_path):
    write_volume(tmp_path / "image.h5", IMAGE, voxel_size=(8, 4, 4), unit="nm", origin=(80, 0, 40))
    write_volume(tmp_path / "ws.h5", SUPERPIXELS)

    def session(region="", **keywords):
        image, superpixels = (f"{tmp_path / name}{region}" for name in ("image.h5", "ws.h5"))
        return Session.create(image, superpixels=superpixels, autosave=False, **keywords)

    return session


def answered(session, path):
    session.export(path, "answers")
    rows = read_table(path, {"superpixel_a": int, "superpixel_b": int, "answer": str})
    return [({row["superpixel_a"], row["superpixel_b"]}, row["answer"]) for row in rows]


def test_answers_mean_the_same_in_a_region_and_in_the_whole(start, tmp_path):
    part, whole, table = start(REGION), start(), tmp_path / "a.csv"
    part.answer(True, between=(10, 11))
    part.export(table, "answers")
    whole.import_answers(table)
    whole.answer(False, between=(1, 2))
    assert answered(whole, table) == [({10, 11}, "different"), ({1, 2}, "same")]
    again = start(REGION)
    assert "1 more lie outside" in again.import_answers(table)
    with pytest.raises(InputError, match="lie outside this image"):
        start("[z=6:12]").import_answers(table)
    assert answered(again, table) == [({10, 11}, "different")]


def test_a_table_that_names_no_origin_counts_from_the_first_voxel(start, tmp_path):
    (table := tmp_path / "a.csv").write_text("answer,z_a,y_a,x_a,z_b,y_b,x_b\nsame,0,0,5,0,0,6\n")
    part = start(REGION)
    assert "from this image's first voxel" in part.import_answers(table)
    assert answered(part, table) == [({9, 10}, "same")]


def test_a_table_without_its_answer_column_is_told_so(start, tmp_path):
    session, table = start(), tmp_path / "a.csv"
    session.answer(True, between=(10, 11))
    session.export(table, "answers")
    table.write_text(table.read_text().replace("answer", "verdict", 1))
    with pytest.raises(InputError, match="lacks the column answer"):
        session.import_answers(table)


def test_a_reopened_project_exports_at_its_origin(start, tmp_path):
    start(REGION, path=tmp_path / "file.activeedge").close()
    part = as_volume(IMAGE).crop((slice(None), slice(6, 24), slice(12, 36)))
    superpixels = SUPERPIXELS[:, 6:, 12:]
    Session.create(part, superpixels=superpixels, path=tmp_path / "array.activeedge").close()
    for name, origin in {"file": (80, 24, 88), "array": (0, 6, 12)}.items():
        with Session.open(tmp_path / f"{name}.activeedge") as session:
            for what in ("labels", "neuroproof"):
                session.export(tmp_path / "out.h5", what)
                assert open_volume(tmp_path / "out.h5").origin == origin


@pytest.mark.parametrize("what", ["labels", "answers"])
def test_no_export_replaces_a_slice_of_a_pattern(tmp_path, what):
    for z, plane in enumerate(IMAGE):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
    session = Session.create(tmp_path / "z*.tif", superpixels=SUPERPIXELS, autosave=False)
    with pytest.raises(InputError, match="would change the input"):
        session.export(tmp_path / "z1.tif", what)


def test_a_project_made_from_the_bare_voxels_of_a_file_opens(tmp_path):
    noted = {"element_size_um": [1, 1, 1]}
    image = open_verbatim(str(forms.hdf5(IMAGE[:3], tmp_path, attributes=noted)), "image")
    Session.create(image, superpixels=SUPERPIXELS[:3], path=tmp_path / "a.activeedge").close()
    with Session.open(tmp_path / "a.activeedge") as session:
        assert session.engine.inputs.image.shape == (3, 24, 36)


def test_a_project_syncs_its_folder_after_each_commit(start, tmp_path):
    with start(path=tmp_path / "a.activeedge") as session:
        ask = session.engine.project._project.store._database.execute
        settings = [ask(f"PRAGMA {name}").fetchone()[0] for name in ("synchronous", "fullfsync")]
    np.testing.assert_array_equal(settings, [3, 1])
