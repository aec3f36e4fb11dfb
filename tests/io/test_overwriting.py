"""No write harms an input, an earlier file, or what a user has added to a result."""

import errno
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from napari_activeedge.errors import ActiveEdgeError, InputError
from napari_activeedge.io import check_file, check_output, open_volume, write_volume
from napari_activeedge.io.disk import atomic
from napari_activeedge.io.disk.locking import Busy, SystemLock

IMAGE = np.random.default_rng(0).integers(0, 255, (5, 20, 30), np.uint8)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and limits")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("sl")
    os.mkdir("linked")
    for z, plane in enumerate(IMAGE):
        tifffile.imwrite(f"sl/z{z}.tif", plane)
        os.symlink(tmp_path / f"sl/z{z}.tif", f"linked/s{z}.tif")
    os.symlink("sl", "alias")
    os.link("sl/z2.tif", "twin.tif")
    with h5py.File("a.h5", "w") as file:
        file["volumes/raw"] = IMAGE
        file["soft"] = h5py.SoftLink("/volumes")
    with h5py.File("front.h5", "w") as file:
        file["raw"] = h5py.ExternalLink("a.h5", "volumes/raw")
        file["far"] = h5py.ExternalLink("a.h5", "volumes")
    os.link("a.h5", "b.h5")
    write_volume("a.ome.zarr", IMAGE)


@posix
@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("sl/z*.tif", "sl/z1.tif"),
        ("sl/z*.tif", "sl/z9.tif"),
        ("sl/z*.tif", "sl/Z9.TIF"),
        ("sl/z*.tif", "alias/z9.tif"),
        ("s?/z*.tif", "sl/z9.tif"),
        ("sl/z*.tif", "twin.tif"),
        ("linked", "sl/z1.tif"),
        ("alias", "sl/new.tif"),
        ("a.h5:volumes", "a.h5:volumes/raw"),
        ("a.h5:volumes/raw", "a.h5:./volumes//raw"),
        ("a.h5:volumes/raw", "a.h5:soft/raw"),
        ("a.h5:volumes/raw", "b.h5:volumes/raw"),
        ("front.h5:raw", "a.h5:volumes/raw"),
        ("a.ome.zarr:0", "a.ome.zarr"),
        ("a.ome.zarr/0", "a.ome.zarr"),
        ("a.ome.zarr", "a.ome.zarr/0/r.zarr"),
    ],
)
def test_an_output_never_replaces_what_is_read(lab, source, output):
    for given in (source, open_volume(source), open_volume(source).crop((slice(1, 2),) * 3)):
        with pytest.raises(InputError, match="would change the input"):
            check_output(output, [given])


@posix
def test_neighbours_of_an_input_may_be_written(lab):
    inputs = ["sl/z*.tif", "a.h5:volumes", "a.ome.zarr"]
    for name in ("sl/result.tif", "a.h5:volumes/bodies", "a.ome.zarr:labels/bodies"):
        write_volume(check_output(name, inputs), IMAGE // 2)
        np.testing.assert_array_equal(open_volume(name).data, IMAGE // 2)
    for name in ("sl/z3.tif", "a.h5", "a.ome.zarr/.zattrs"):
        with pytest.raises(InputError, match="would change the input"):
            check_file(name, inputs)


@posix
def test_nothing_is_written_through_an_external_link(lab):
    with pytest.raises(InputError, match="far is in the way"):
        write_volume("front.h5:far/raw", IMAGE // 2, overwrite=True)
    np.testing.assert_array_equal(open_volume("a.h5").data, IMAGE)


def test_what_a_user_added_to_a_result_survives_the_next(tmp_path):
    write_volume(path := tmp_path / "r.ome.zarr", np.ones((2, 300, 300), np.uint32))
    group = zarr.open_group(path)
    group.create_group("labels").create_array("mine", data=IMAGE)
    group.attrs["author"] = "me"
    write_volume(path, IMAGE.astype(np.uint32))
    group = zarr.open_group(path)
    np.testing.assert_array_equal(group["labels/mine"], IMAGE)
    np.testing.assert_array_equal(group["0"], IMAGE)
    assert (sorted(group), group.attrs["author"]) == (["0", "labels"], "me")
    group.create_array("1", data=IMAGE)
    with pytest.raises(InputError, match="was added to an earlier result"):
        write_volume(path, np.ones((2, 300, 300), np.uint32))
    np.testing.assert_array_equal(zarr.open_group(path)["1"], IMAGE)
    assert os.listdir(tmp_path) == ["r.ome.zarr"]


FILLING = """
import json, os, resource, sys
import numpy as np
from napari_activeedge import ActiveEdgeError, write_volume
labels, said = np.random.default_rng(0).integers(0, 2**31, (70, 140, 140), np.uint32), []
for size in (100, 8192, 100_000):
    for name in sys.argv[1:]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        try:
            write_volume(name, labels)
        except ActiveEdgeError as error:
            said.append(str(error)[:12])
print(json.dumps(said))
"""


@posix
def test_a_disk_that_fills_ends_in_a_message_and_leaves_nothing(tmp_path):
    write_volume(tmp_path / "old.h5:raw", IMAGE)
    names = ["old.h5:new", "a.h5", "a.ome.zarr", "a.tif", "a.npy", "a.precomputed"]
    command = [sys.executable, "-B", "-c", FILLING, *names]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(run.stdout) == ["Cannot write"] * 18
    assert os.listdir(tmp_path) == ["old.h5"]
    np.testing.assert_array_equal(open_volume(tmp_path / "old.h5").data, IMAGE)


@posix
@pytest.mark.parametrize(("name", "mode"), [("a.h5", 0o660), ("a.tif", 0o600), ("a.zarr", 0o750)])
def test_permissions_stay(tmp_path, name, mode):
    write_volume(path := tmp_path / name, IMAGE)
    path.chmod(mode)
    write_volume(f"{path}:more" if name == "a.h5" else path, IMAGE)
    assert path.stat().st_mode & 0o777 == mode


def test_a_protected_file_is_not_replaced(tmp_path, monkeypatch):
    write_volume(path := tmp_path / "a.tif", IMAGE)
    monkeypatch.setattr(os, "access", lambda name, mode: name != path)  # root may write anything
    with pytest.raises(ActiveEdgeError, match="read-only"):
        write_volume(path, IMAGE // 2)
    np.testing.assert_array_equal(tifffile.imread(path), IMAGE)


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(*arguments):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        with pytest.raises(ActiveEdgeError, match="read-only"):
            atomic.check_writable(tmp_path / "a.tif")
    assert len(tries) == 1


@posix
@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_contents_are_synced_before_the_rename_and_the_folder_after(tmp_path, monkeypatch, name):
    path, synced = tmp_path / name, {}
    monkeypatch.setattr(os, "fsync", lambda fd: synced.update({os.fstat(fd).st_ino: path.exists()}))
    write_volume(path, IMAGE)
    assert {synced[part.stat().st_ino] for part in (path, *path.rglob("*"))} == {False}
    assert synced[tmp_path.stat().st_ino] is True


def test_a_folder_is_replaced_where_the_system_cannot_swap(tmp_path, monkeypatch):
    write_volume(tmp_path / "a.zarr", IMAGE)
    monkeypatch.setattr(atomic, "_EXCHANGE", -1)
    write_volume(tmp_path / "a.zarr", IMAGE // 2)
    np.testing.assert_array_equal(open_volume(tmp_path / "a.zarr").data, IMAGE // 2)
    assert os.listdir(tmp_path) == ["a.zarr"]


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_system_locks_no_marker_outlives_a_crash(tmp_path, monkeypatch, code):
    first = SystemLock(tmp_path / "lock")
    with pytest.raises(Busy):
        SystemLock(tmp_path / "lock")
    first.close()

    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    crashed = SystemLock(tmp_path / "lock")
    assert (crashed.held, SystemLock(tmp_path / "lock").held) == (False, False)
