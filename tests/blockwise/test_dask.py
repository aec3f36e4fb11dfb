"""A real scheduler and worker processes, all on loopback."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from napari_activeedge import (
    ActiveEdgeError,
    Cancelled,
    InputError,
    open_volume,
    segment,
    segment_blockwise,
    write_volume,
)
from napari_activeedge.blockwise import cluster as clusters
from tests.blockwise.holding import holding

BLOCK = (10, 24, 22)  # 18 blocks
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}


@pytest.fixture(scope="module")
def client():
    with (
        clusters._keep_environment(),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def files(tmp_path, sample, superpixels, model):
    names = {"image": "image.zarr", "superpixels": "superpixels.h5", "model": "a.model"}
    paths = {role: tmp_path / name for role, name in (names | {"output": "out.zarr"}).items()}
    write_volume(paths["image"], sample.image)
    write_volume(paths["superpixels"], superpixels)
    model.save(paths["model"])
    return paths


@pytest.fixture(scope="module")
def expected(sample, superpixels, model):
    return segment(sample.image, model, superpixels=superpixels)


def test_the_local_cluster_stays_on_loopback_and_cancelling_leaves_nothing_running(
    files, sample, expected
):
    me, environment = psutil.Process(), dict(os.environ)
    before, workers, hosts = set(me.children()), set(), set()

    def listening(process):
        return {c.laddr for c in process.net_connections("inet") if c.status == "LISTEN"}

    def progress(step, done, total):
        if step == "Measuring boundaries" and done >= 2:
            workers.update(p for p in set(me.children()) - before if listening(p))
            hosts.update(a.ip for p in (me, *workers) for a in listening(p) - ports)
            raise Cancelled
        if step == "Reading superpixels" and done and sys.platform != "win32":
            for worker in filter(listening, set(me.children()) - before):
                worker.send_signal(signal.SIGINT)  # as Ctrl+C in a terminal does
                workers.add(worker)

    ports = listening(me)
    given = files | {"image": sample.image, "block_shape": BLOCK}  # an array is sent with each task
    with pytest.raises(Cancelled):
        segment_blockwise(**given, workers=2, progress=progress)
    assert len(workers) == 2
    assert hosts == {"127.0.0.1"}
    assert not psutil.wait_procs(workers, timeout=20)[1]
    assert dict(os.environ) == environment
    segment_blockwise(**given, workers=0)
    np.testing.assert_array_equal(open_volume(files["output"]).data, expected)


def test_a_killed_command_resumes_on_the_same_scheduler(client, files, expected, tmp_path):
    address = client.scheduler.address
    words = [f"--{role}={path}" for role, path in files.items()]
    words += ["--scheduler", address, "--block-shape", ",".join(map(str, BLOCK))]
    records = files["output"].with_name("out.zarr.blocks") / "graphs.records"
    command, held = [sys.executable, "-m", "napari_activeedge", "segment", *words], tmp_path / "pid"
    # The last block is held, so the command cannot finish before it is killed.
    with holding(client, 17, held), subprocess.Popen(command) as run:
        while run.poll() is None and not (held.exists() and any(records.glob("[0-9]*.npz"))):
            time.sleep(0.005)
        run.kill()
    while any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()):
        time.sleep(0.005)
    assert not files["output"].exists()
    with pytest.raises(InputError, match="differs in: model"):
        segment_blockwise(**files | {"model": None}, block_shape=BLOCK, scheduler=address)
    began = {}
    segment_blockwise(
        **files,
        block_shape=BLOCK,
        scheduler=address,
        progress=lambda step, done, total: began.setdefault(step, done),
    )
    assert "Reading superpixels" not in began
    assert began["Measuring boundaries"] > 0
    np.testing.assert_array_equal(open_volume(files["output"]).data, expected)


def test_a_workers_error_arrives_as_it_was_written(client, files, sample):
    labels = np.ones(sample.image.shape)
    labels[-1, -1, -1] = 0.5
    with pytest.raises(InputError, match="holds fractions"):
        segment_blockwise(
            **files | {"superpixels": labels}, block_shape=BLOCK, scheduler=client.scheduler.address
        )


def test_a_killed_worker_changes_nothing(client, files, expected, tmp_path):
    held, killed = tmp_path / "pid", []

    def progress(step, done, total):
        if held.exists() and not killed:
            killed.append(int(held.read_text()))
            psutil.Process(killed[0]).kill()

    address = client.scheduler.address
    with holding(client, 3, held):
        segment_blockwise(**files, block_shape=BLOCK, scheduler=address, progress=progress)
    assert killed
    assert killed[0] not in client.run(os.getpid).values()
    np.testing.assert_array_equal(open_volume(files["output"]).data, expected)


def test_a_run_waits_for_workers_and_says_when_the_scheduler_is_lost(files):
    with LocalCluster(n_workers=0, **LOOPBACK) as empty:

        def progress(step, done, total):
            if step.startswith("Waiting"):
                empty.close()

        with pytest.raises(ActiveEdgeError, match="scheduler was lost"):
            segment_blockwise(**files, scheduler=empty.scheduler_address, progress=progress)


def test_a_scheduler_that_does_not_answer_is_named(files, monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            segment_blockwise(**files, scheduler=address)
        with pytest.raises(InputError, match="not both"):
            segment_blockwise(**files, scheduler=address, workers=2)
