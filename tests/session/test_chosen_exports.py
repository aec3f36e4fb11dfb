"""Exports of some bodies, and what other programs need to open them."""

import csv
import json

import h5py
import numpy as np
import pytest
import tensorstore

from napari_activeedge import InputError, open_volume, write_volume
from napari_activeedge.io import Volume
from tests.session.cases import keeping, tiles

IMAGE, _, TRUTH = tiles()


def opened(segmentation=TRUTH, **keywords):
    image = Volume(IMAGE, "zyx", (8, 8, 8), "nm", offset=(1, 2, 3))
    return keeping(segmentation, image, **keywords)


def rows(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("workers", [None, 0])
@pytest.mark.parametrize("bodies", ["done", "named", [3]])
def test_every_export_can_hold_only_some_bodies(tmp_path, bodies, workers):
    with opened(workers=workers) as session:
        session.add_synapses([[(1, 1, 10), (1, 1, 13)], [(3, 3, 25), (3, 3, 22)]])
        for pair in ((1, 2), (5, 6)):
            session.answer(False, between=pair)
        session.mark_done(5)
        session.engine.editor.annotate(6, "axon")

        def written(name, what):
            session.export(tmp_path / name, what, bodies=bodies)
            return tmp_path / name

        for name, what in (("a.tif", "labels"), ("a.h5", "neuroproof")):
            found = open_volume(written(name, what), role="labels").data[:]
            np.testing.assert_array_equal(found, 3 * (TRUTH == 3))
        counts = {"bodies": 1, "superpixels": 16, "contacts": 1, "answers": 1, "connections": 1}
        assert {what: len(rows(written("a.csv", what))) for what in counts} == counts
        for name, what, start in (
            ("a.obj", "meshes", "o body_"),
            ("a.swc", "skeletons", "# body "),
        ):
            lines = written(name, what).read_text().splitlines()
            named = [line.removeprefix(start) for line in lines if line.startswith(start)]
            assert [rest.split()[0] for rest in named] == ["3"]


@pytest.mark.parametrize(
    ("bodies", "cause"),
    [("done", "No body is"), ([2, 9], "no body 9"), ("3", "by number"), ([], "by")],
)
def test_a_choice_of_no_body_is_refused(tmp_path, bodies, cause):
    with pytest.raises(InputError, match=cause):
        opened().export(tmp_path / "a.tif", bodies=bodies)


def test_large_ids_are_mapped_back(tmp_path):
    ids = np.array([0, 2**60 + 1, 2**40, 7], np.uint64)
    session = opened(ids[TRUTH])
    session.export(tmp_path / "a.csv", "bodies")
    found = {int(row["body"]): int(row["given_id"].strip("'")) for row in rows(tmp_path / "a.csv")}
    assert [found[label] for label in session.segmentation()[0, 0, ::12]] == ids[1:].tolist()


@pytest.mark.parametrize(("sides", "unit"), [((40, 4, 4), "nm"), ((0.04, 0.004, 0.004), "um")])
def test_labels_carry_what_paintera_cremi_and_webknossos_look_for(tmp_path, sides, unit):
    for name in ("a.h5", "a.ome.zarr"):
        write_volume(tmp_path / name, TRUTH, voxel_size=sides, unit=unit)
    with h5py.File(tmp_path / "a.h5") as file:
        noted = file["stack"].attrs
        assert (noted["resolution"].tolist(), noted["maxId"]) == ([40, 4, 4], 3)
    assert open_volume(tmp_path / "a.h5").voxel_size == sides
    described = json.loads((tmp_path / "a.ome.zarr" / ".zattrs").read_text())
    assert described["multiscales"][0]["name"] == "segmentation"


def test_precomputed_has_scales_names_and_meshes(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_activeedge.io.writers._COARSEST", 10)
    session, path = opened(), tmp_path / "a.precomputed"
    session.engine.editor.annotate(3, "axon")
    session.export(path)
    session.export(path, bodies=[2, 3])
    info = json.loads((path / "info").read_text())
    assert [scale["resolution"][0] for scale in info["scales"]] == [8, 16, 32]
    spec = {"driver": "neuroglancer_precomputed", "kvstore": f"file://{path}", "scale_index": 1}
    coarse = tensorstore.open(spec).result()
    # The second cell lies at x from 15 to 26 of the world, and the third from 27 to 38.
    assert coarse[1:20, 3, 3, 0].read().result().tolist() == [0] * 7 + [2] * 6 + [3] * 6
    listed = json.loads((path / info["segment_properties"] / "info").read_text())["inline"]
    assert (listed["ids"], listed["properties"][0]["values"]) == (["2", "3"], ["axon", "body 3"])
    assert not (path / info["mesh"] / "1:0").exists()
    (name,) = json.loads((path / info["mesh"] / "2:0").read_text())["fragments"]
    data = (path / info["mesh"] / name).read_bytes()
    count = int.from_bytes(data[:4], "little")
    vertices = np.frombuffer(data, "<f4", 3 * count, 4).reshape(-1, 3)
    bounds = [vertices.min(axis=0), vertices.max(axis=0)]
    np.testing.assert_allclose(bounds, 8 * np.array([(15, 2, 1), (27, 26, 13)]), atol=3)
    assert np.frombuffer(data, "<u4", offset=4 + 12 * count).max() == count - 1
