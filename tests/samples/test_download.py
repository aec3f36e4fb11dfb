"""The download, against a server of our own on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from napari_activeedge.errors import ActiveEdgeError
from napari_activeedge.gui.reader import fibsem
from napari_activeedge.samples import fetch_fibsem
from napari_activeedge.samples.download import FILES


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        data = self.server.files.get(self.path[1:])
        self.send_response(404 if data is None else 200)
        self.end_headers()
        self.wfile.write(data or b"")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Files)
    server.files = {}
    monkeypatch.setenv("ACTIVEEDGE_SAMPLE_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_the_sample_is_fetched_once_and_credited(server, shared_data):
    for volume, (name, _) in FILES.items():
        server.files[name] = (shared_data / "fibsem-small" / f"{volume}.h5").read_bytes()
    fetch_fibsem()
    server.files.clear()
    layers = fibsem()
    assert [kind for _, _, kind in layers] == ["image", "image", "labels", "labels"]
    assert {data.shape for data, _, _ in layers} == {(50, 100, 200)}
    assert "Janelia FlyEM" in layers[0][1]["metadata"]["credit"]


@pytest.mark.parametrize(
    ("files", "message"), [({"train-image.h5": b"other"}, "checksum"), ({}, "404")]
)
def test_a_bad_download_is_not_kept(server, activeedge_home, files, message):
    server.files = files
    with pytest.raises(ActiveEdgeError, match=message):
        fetch_fibsem()
    assert not [path for path in activeedge_home.rglob("*") if path.is_file()]


def test_offline_it_says_so(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(ActiveEdgeError, match="offline"):
        fetch_fibsem()
