"""Stores at an address, from a server on this machine's loopback."""

import gzip
import pickle
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from napari_activeedge import InputError, Session, open_volume, write_volume
from napari_activeedge.io import check_chunks, list_scales, list_volumes
from napari_activeedge.io.formats import folder
from tests.io import forms
from tests.io.stores import n5_dataset, precomputed

IMAGE = np.random.default_rng(0).integers(1, 256, (6, 20, 30), np.uint8)
#: For each store, one of its chunks.
CHUNKS = {"a.ome.zarr": "0/0/0/0", "a.n5:raw": "raw/s0/0/0/0", "em": "4_5_40/10-40_20-40_3-9"}


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        faults = next((v for key, v in self.server.faults.items() if self.path.endswith(key)), [])
        if not faults:
            super().do_GET()
        elif (fault := faults.pop()) == "cut":
            self.send_response(200)
            self.send_header("Content-Length", "1000")
            self.end_headers()
        else:
            self.send_error(fault)

    def end_headers(self):
        self.send_header("ETag", '"1"')
        super().end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    root = tmp_path / "bucket"
    root.mkdir()
    write_volume(
        root / "a.ome.zarr", IMAGE, voxel_size=(40, 5, 4), unit="nm", origin=(120, 100, 40)
    )
    n5_dataset(root / "a.n5/raw/s0", IMAGE, resolution=[4, 5, 40], offset=[40, 100, 120])
    precomputed(root / "em", IMAGE)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as made:
        made.asked, made.faults, made.root = [], {}, root
        host = f"http://127.0.0.1:{made.server_port}"
        made.url = f"{host}/bucket"
        for name in ("AWS_ACCESS_KEY_ID", "AWS_PROFILE", "GOOGLE_APPLICATION_CREDENTIALS"):
            monkeypatch.delenv(name, raising=False)
        settings = {
            "AWS_ENDPOINT_URL": host,
            "STORAGE_EMULATOR_HOST": host,
            "no_proxy": "127.0.0.1",
        }
        settings |= {"AWS_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"}
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        quick = {"max_retries": 3, "initial_delay": "1ms", "max_delay": "2ms"}
        monkeypatch.setattr(folder, "RETRIES", quick)
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.shutdown()


@pytest.mark.parametrize("name", CHUNKS)
@pytest.mark.parametrize("start", [None, "s3://bucket", "gs://bucket"])
def test_a_store_is_read_lazily_and_again_after_a_fault(server, start, name):
    volume = open_volume(f"{start or server.url}/{name}[z=1:4]")
    assert (volume.voxel_size, volume.unit, volume.origin) == ((40, 5, 4), "nm", (160, 100, 40))
    assert not any(path.endswith(CHUNKS[name]) for path in server.asked)
    server.faults[CHUNKS[name]] = faults = [503, 500]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(volume)).data, IMAGE[1:4])
    assert not faults
    np.testing.assert_array_equal(open_volume(volume.source).data, IMAGE[1:4])


@pytest.mark.parametrize("name", CHUNKS)
@pytest.mark.parametrize("start", [None, "s3://bucket"])
@pytest.mark.parametrize("fault", [403, 503, "cut"])
def test_a_failed_read_is_never_an_empty_chunk(server, start, name, fault):
    volume = open_volume(f"{start or server.url}/{name}")
    server.faults[CHUNKS[name]] = [fault] * 50
    with pytest.raises(InputError, match="refuses access" if fault == 403 else "Cannot fetch"):
        volume.read()


def test_a_store_that_vanishes_is_not_read_as_zeros(server):
    volume = open_volume(f"precomputed://{server.url}/em")
    shutil.rmtree(server.root / "em")
    with pytest.raises(InputError, match="moved or deleted"):
        volume.read()


def test_zarr_3_and_its_scales(server):
    path = forms.FORMS["ome-zarr 0.5"](IMAGE, server.root)
    url = str(path).replace(str(server.root), server.url)
    finest, coarser = map(open_volume, list_scales(url))
    np.testing.assert_array_equal(open_volume(url).data, finest.data)
    np.testing.assert_array_equal(coarser.data, IMAGE[:, ::2, ::2])


def test_the_labels_of_a_remote_image_are_listed(server):
    write_volume(server.root / "a.ome.zarr/labels/cells", IMAGE // 9)
    _, labels = map(open_volume, list_volumes(f"{server.url}/a.ome.zarr"))
    assert (labels.is_labels, labels.origin) == (True, (120, 100, 40))
    np.testing.assert_array_equal(labels.data, IMAGE // 9)


def test_wrong_addresses_are_named(server):
    with pytest.raises(InputError, match="There is no OME-Zarr, N5 or precomputed"):
        open_volume(f"{server.url}/a.tif")
    with pytest.raises(InputError, match="Cannot write to the address"):
        write_volume(f"{server.url}/new.zarr", IMAGE)
    server.faults[""] = [403] * 50
    with pytest.raises(InputError, match="refuses access"):
        open_volume(f"{server.url}/em")


def test_a_project_finds_its_remote_image_again(server, tmp_path):
    blocks = np.indices(IMAGE.shape)[2] // 10 + 1
    Session.create(f"{server.url}/em", superpixels=blocks, path=tmp_path / "a.activeedge").close()
    with Session.open(tmp_path / "a.activeedge") as session:
        assert session.engine.inputs.image.source == f"{server.url}/em"


@pytest.mark.parametrize("name", CHUNKS)
@pytest.mark.parametrize(("start", "fault"), [(None, 204), (None, 304), ("s3://bucket", 204)])
def test_an_answer_without_content_is_no_empty_chunk(server, start, name, fault):
    volume = open_volume(f"{start or server.url}/{name}")
    server.faults[CHUNKS[name]] = [fault] * 50
    with pytest.raises(InputError, match="Cannot fetch"):
        volume.read()


def test_absent_and_gzipped_chunks_at_an_address(server):
    (server.root / "a.n5" / CHUNKS["a.n5:raw"]).unlink()
    assert "(1 of 4)" in check_chunks(open_volume(f"{server.url}/a.n5:raw"))[0]
    chunk = server.root / "em" / CHUNKS["em"]
    chunk.with_name(f"{chunk.name}.gz").write_bytes(gzip.compress(chunk.read_bytes()))
    chunk.unlink()
    np.testing.assert_array_equal(open_volume(f"{server.url}/em").data, IMAGE)
