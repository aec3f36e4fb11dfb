import errno
import os
import subprocess
import sys

import dask.array
import h5py
import numpy as np
import pytest
import tifffile
import zarr

from napari_activeedge.errors import ActiveEdgeError, InputError
from napari_activeedge.io import (
    atomic_path,
    check_output,
    open_volume,
    write_neuroproof,
    write_volume,
)
from tests.io import forms

NAMES = ["a é.tif", "a.h5", "a.h5:volumes/labels", "a.ome.zarr", "a.npy"]
LABELS = np.arange(5 * 6 * 7, dtype=np.uint32).reshape(5, 6, 7)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(20, 30), (1, 20, 30), (3, 20, 30), (70, 5, 6), (5, 6, 7, 2)])
@pytest.mark.parametrize(("dtype", "unit"), [("u4", "nm"), ("u8", "µm"), ("u2", None)])
def test_what_is_written_is_read_back(tmp_path, name, shape, dtype, unit):
    array = np.iinfo(dtype).max - np.arange(np.prod(shape), dtype=dtype).reshape(shape)
    sizes = (40.0, 4.6, 4.5)[-min(len(shape), 3) :]
    write_volume(tmp_path / name, array, voxel_size=sizes, unit=unit)
    volume = open_volume(tmp_path / name, role="labels" if len(shape) < 4 else "probabilities")
    assert volume.dtype == dtype
    np.testing.assert_array_equal(volume.read().squeeze(), array.squeeze())
    if name != "a.npy":
        assert (volume.voxel_size, volume.unit) == (sizes[-volume.ndim :], unit)
    assert len(list(tmp_path.iterdir())) == 1


def test_other_libraries_read_a_lazy_array_that_we_wrote(tmp_path):
    for name in NAMES:
        write_volume(tmp_path / name, dask.array.from_array(LABELS, chunks=3))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a é.tif"), LABELS)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), LABELS)
    np.testing.assert_array_equal(zarr.open_group(tmp_path / "a.ome.zarr")["0"], LABELS)
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(file["stack"], LABELS)
        np.testing.assert_array_equal(file["volumes/labels"], LABELS)


def test_an_opened_volume_is_converted_with_its_voxel_size(tmp_path):
    volume = open_volume(forms.hdf5(LABELS, tmp_path, attributes={"resolution": [9, 4, 4]}))
    write_volume(tmp_path / "a.tif", volume)
    copy = open_volume(tmp_path / "a.tif")
    np.testing.assert_array_equal(copy.data, LABELS)
    assert (copy.voxel_size, copy.unit) == ((9, 4, 4), "nm")


def test_neuroproof_form_and_no_stale_transforms(tmp_path):
    bodies = np.arange(LABELS.size, dtype=np.uint64) // 7 * (2**55 + 1)
    write_neuroproof(
        path := tmp_path / "a.h5", LABELS, np.c_[np.arange(len(bodies), dtype="u8"), bodies]
    )
    np.testing.assert_array_equal(open_volume(path).data, bodies[LABELS])
    write_volume(path, LABELS)
    np.testing.assert_array_equal(open_volume(path).data, LABELS)


class FillsTheDisk:
    shape, dtype = LABELS.shape, LABELS.dtype

    def __getitem__(self, key):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_export_leaves_the_earlier_one(tmp_path, name):
    write_volume(tmp_path / name, LABELS + 1)
    write_volume(tmp_path / name, LABELS)
    with pytest.raises(ActiveEdgeError, match="the disk is full"):
        write_volume(tmp_path / name, FillsTheDisk())
    np.testing.assert_array_equal(open_volume(tmp_path / name).data, LABELS)
    assert len(list(tmp_path.iterdir())) == 1


def test_an_interruption_leaves_nothing(tmp_path):
    def interrupted():
        with atomic_path(tmp_path / "a.csv") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.png", "end its name in"),
        ("missing/a.tif", "does not exist"),
        ("a.tif:1", "a part of"),
        ("volume.zarr", "not an earlier result"),
        ("volume.h5", "would change the input"),
        ("volume.h5:data", "would change the input"),
        ("slices/z0.tif", "would change the input"),
    ],
)
def test_a_bad_output_fails_early(tmp_path, name, message):
    forms.plain_zarr(LABELS, tmp_path)
    (tmp_path / "slices").mkdir()
    inputs = [open_volume(forms.hdf5(LABELS, tmp_path)), tmp_path / "slices", LABELS, None]
    with pytest.raises(ActiveEdgeError, match=message):
        check_output(tmp_path / name, inputs)
    assert check_output(tmp_path / "volume.h5:result", inputs).dataset == "result"


def test_a_group_is_not_replaced_by_a_dataset(tmp_path):
    path = forms.hdf5(LABELS, tmp_path, "volumes/raw")
    with pytest.raises(InputError, match="in the way"):
        write_volume(f"{path}:volumes", LABELS + 1)
    np.testing.assert_array_equal(open_volume(path).data, LABELS)


CTRL_C_IN_EACH_WRITE = """
import _thread, itertools, signal, sys, threading
import numpy as np
from napari_activeedge import open_volume, write_volume
from napari_activeedge.io.writers.hdf5 import _Unfailing

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
write = _Unfailing.write

def pressing(self, data):
    if next(calls) == pressed_at:
        _thread.interrupt_main()
    return write(self, data)

write_volume(sys.argv[1], np.ones((40, 70, 70), np.uint8))
_Unfailing.write = pressing
for pressed_at in itertools.count():
    calls = itertools.count()
    try:
        write_volume(sys.argv[1], np.full((40, 70, 70), 2, np.uint8))
        break
    except KeyboardInterrupt:
        for thread in threading.enumerate()[1:]:
            thread.daemon or thread.join()
    assert np.unique(open_volume(sys.argv[1]).read()).tolist() in ([1], [2])
assert 3 < next(calls) <= pressed_at  # No press was lost.
"""


def test_ctrl_c_while_hdf5_writes_ends_cleanly(tmp_path):
    command = [sys.executable, "-c", CTRL_C_IN_EACH_WRITE, f"{tmp_path / 'a.h5'}:cells"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
