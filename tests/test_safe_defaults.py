"""Nothing leaves the machine, is replaced or is misplaced unless the user asks for it."""

import getpass
import json
import os
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from napari_activeedge import (
    InputError,
    Model,
    Session,
    evaluate,
    open_volume,
    segment,
    synthetic,
    write_volume,
)
from napari_activeedge.blockwise.cluster import _start_local
from napari_activeedge.cli import main
from napari_activeedge.io.spec import public_name
from napari_activeedge.pipeline.alignment import Frame
from napari_activeedge.session import is_project
from napari_activeedge.session.project.serialization import unpack
from napari_activeedge.session.results import methods
from tests.session.cases import keeping, start, tiles

IMAGE, SUPERPIXELS, CELLS = tiles()


def python(code, **environment):
    plain = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=plain | environment, capture_output=True
    )
    return (done.stdout + done.stderr).decode().strip()


def test_telemetry_is_off_before_any_module_can_start_onnx_runtime():
    code = "import os, sys, napari_activeedge; print(os.environ['ORT_DISABLE_TELEMETRY'], "
    assert python(code + "'onnxruntime' in sys.modules)") == "1 False"


def test_the_local_cluster_wants_credentials_and_limits_threads():
    with _start_local(1) as client:
        assert client.scheduler.address.startswith("tls://127.0.0.1")
        assert client.cluster.security.get_listen_args("scheduler")["require_encryption"]
        assert client.submit(os.getenv, "ACTIVEEDGE_THREADS").result().isdecimal()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("/home/ana/a.h5:raw[z=0:5]", "a.h5:raw[z=0:5]"),
        ("https://ana:secret@example.org/em.zarr:raw", "em.zarr:raw"),
        ("https://example.org/em.zarr?token=a/secret", "em.zarr"),
        ("/home/ana/gr\udcf6\x0b.tif", "gr\ufffd\ufffd.tif"),
    ],
)
def test_a_public_name_tells_no_folder_or_password(source, name):
    assert public_name(source) == name


def test_methods_and_regions_name_no_folder_and_only_a_given_author(tmp_path, monkeypatch):
    monkeypatch.delenv("ACTIVEEDGE_AUTHOR", raising=False)
    write_volume(tmp_path / "a.tif", IMAGE)
    session = keeping(CELLS, tmp_path / "a.tif")
    session.detach(1)
    session.hand_out(tmp_path / "part", np.s_[:, :12, :])
    with closing(sqlite3.connect(tmp_path / "part")) as database:
        told = str(
            [unpack(data).values for (data,) in database.execute("SELECT data FROM records")]
        )
    monkeypatch.setenv("ACTIVEEDGE_AUTHOR", "Ana")
    session.detach(2)
    session.export(tmp_path / "a.json", "methods")
    record = json.loads((tmp_path / "a.json").read_text())
    assert (record["inputs"]["image"]["file"], record["authors"]) == ("a.tif", ["Ana"])
    for secret in (tmp_path.name, repr(getpass.getuser())):
        assert secret not in told + str(record)


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.npy", "a.zarr"])
def test_only_our_own_volume_is_replaced_unasked(tmp_path, name):
    path = tmp_path / name
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file["stack"] = IMAGE
    else:
        {".tif": tifffile.imwrite, ".npy": np.save, ".zarr": zarr.save}[path.suffix](path, IMAGE)
    with pytest.raises(InputError, match=r"not an earlier result.* overwrite=True"):
        write_volume(path, CELLS)
    np.testing.assert_array_equal(open_volume(path).data[:], IMAGE)
    keeping(CELLS).export(path, overwrite=True)
    write_volume(path, CELLS + 1)
    np.testing.assert_array_equal(open_volume(path).data[:], CELLS + 1)


def test_a_command_replaces_a_raw_image_only_when_told_and_a_table_never(tmp_path, capsys):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(tmp_path / name, IMAGE)
    words = ["superpixels", "--image", str(tmp_path / "a.tif"), "--output", str(tmp_path / "b.tif")]
    assert main(words) == 1
    assert "--overwrite" in capsys.readouterr().err
    with pytest.raises(InputError, match="would replace an image"):
        start().export(tmp_path / "b.tif", "bodies")
    assert main([*words, "--overwrite"]) == main(words) == 0


def test_a_truth_of_the_same_shape_lies_where_its_origin_says(tmp_path):
    placed = {"voxel_size": (4, 4, 4), "unit": "nm"}
    write_volume(tmp_path / "a.h5", SUPERPIXELS[..., :24], origin=(0, 0, 0), **placed)
    write_volume(tmp_path / "b.h5", SUPERPIXELS[..., 9:33], origin=(0, 0, 36), **placed)
    write_volume(tmp_path / "p.h5", IMAGE[..., 9:33], origin=(0, 0, 36), **placed)
    assert evaluate(tmp_path / "a.h5", tmp_path / "b.h5")["vi"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="has the origin"):
        segment(tmp_path / "a.h5", None, probabilities=tmp_path / "p.h5")


def test_a_truth_whose_ids_count_on_from_slice_to_slice_is_scored_by_slice():
    truth = SUPERPIXELS + 100 * np.arange(len(SUPERPIXELS), dtype=np.uint32)[:, None, None]
    assert evaluate(SUPERPIXELS, truth)["vi"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("step", [1, 50])
def test_missing_slices_leave_the_others_at_their_depth(tmp_path, step):
    kept = [0, 1, 2, 5, 6, 8]
    for z in kept:
        tifffile.imwrite(tmp_path / f"z{z * step}.tif", IMAGE[z])
    expected = IMAGE[:9] * np.isin(range(9), kept)[:, None, None]
    np.testing.assert_array_equal(open_volume(tmp_path).data[:], expected)
    tifffile.imwrite(tmp_path / f"z{900 * step}.tif", IMAGE[0])
    with pytest.raises(InputError, match=r"894 of the slices .* are missing"):
        open_volume(tmp_path)


def test_every_body_gets_a_mesh(tmp_path):
    labels = np.kron(np.arange(1, 1011).reshape(10, 101, 1), np.ones((2, 3, 6), int))
    image = np.random.default_rng(0).integers(150, 200, labels.shape, np.uint8)
    keeping(labels, image, labels).export(tmp_path / "a.precomputed")
    assert len(list(tmp_path.glob("a.precomputed/mesh/*:0"))) == 1010


def test_reading_a_header_keeps_the_locks_of_this_process(tmp_path):
    start(path=(path := tmp_path / "a #?%.activeedge")).close()
    code = f"import sqlite3; sqlite3.connect({str(path)!r}, timeout=0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert is_project(path)
        assert "database is locked" in python(code)


def test_input_past_a_limit_is_refused_from_its_header(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("raw", (40_000,) * 3, "u1", chunks=(64,) * 3)
        file.create_dataset("annotations/locations", (10**9, 3), "f8", chunks=(1000, 3))
        file.create_dataset("annotations/presynaptic_site/partners", (1, 2), "u8")
    with zipfile.ZipFile(tmp_path / "a.model", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", b"[" + b"[]," * 10**6 + b"[]]")
    with pytest.raises(InputError, match="too large for memory"):
        segment(f"{tmp_path}/huge.h5:raw", None, progress=lambda *step: pytest.fail(str(step)))
    with pytest.raises(InputError, match=r"huge\.h5 holds over 2,000,000 synapses"):
        start().add_synapses(tmp_path / "huge.h5")
    with pytest.raises(InputError, match="header is far too large"):
        Model.load(tmp_path / "a.model")


def test_an_answer_that_new_superpixels_make_doubtful_is_asked_again():
    session = keeping(CELLS)
    session.answer(True, between=(2, 3))
    assert session.history()[0].state == "in force"
    moved = SUPERPIXELS.copy()
    moved[:6, :6, 12:16] = 2
    session.recompute(superpixels=moved, segmentation=None)
    session.agglomerate(method="mean", threshold=1.0)
    assert session.history()[0].state == "not carried over"
    assert session.next_query().superpixels == (2, 3)
    session.answer(False)
    assert session.next_query().superpixels != (2, 3)


def test_the_methods_text_tells_aligning_from_rescaling():
    recipe = Session.create(synthetic((4, 64, 64)).image, autosave=False).engine.prepared.recipe
    slips, grid = ((2, 20, -12),), (4, 64, 64)
    aligned = replace(recipe, slips=slips, grid=Frame(grid, slips).shape)
    said = " ".join(methods._corrections(aligned, grid))
    assert "aligned at 1 place" in said
    assert "rescaled" not in said
    assert "rescaled" in " ".join(methods._corrections(replace(recipe, grid=(4, 32, 32)), grid))
