"""Files that say something other than what they seem to."""

import json

import imageio.v3 as iio
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

from napari_activeedge import InputError, evaluate, open_volume, write_volume

IMAGE = np.random.default_rng(0).integers(0, 16, (5, 20, 31), np.uint8)
IDS = np.array([0, 7, 300, 70_000], np.uint32)[np.indices(IMAGE.shape)[2] // 8]


def mrc(path, size=1.0, mode=None, content=None):
    with mrcfile.new(path, IMAGE.astype(np.int16)) as file:
        file.voxel_size = size
    if mode:
        header = path.read_bytes()[:1024]
        path.write_bytes(header[:12] + np.int32(mode).tobytes() + header[16:] + content.tobytes())
    return path


def imagej(path, **noted):
    metadata = {"unit": "micron", "axes": "ZYX"} | noted
    tifffile.imwrite(path / "a.tif", IMAGE, imagej=True, resolution=(100, 100), metadata=metadata)
    return path / "a.tif"


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: mrc(folder / "a.mrc"),
        lambda folder: mrc(folder / "a.mrc", (80, 80, 1)),
        imagej,
        lambda folder: imagej(folder, spacing=1.0),
    ],
)
def test_a_placeholder_is_no_voxel_size(tmp_path, write):
    volume = open_volume(path := write(tmp_path))
    assert (volume.voxel_size, volume.unit) == (None, None)
    assert "voxel_size" in volume.notes[0]
    assert open_volume(path, voxel_size=(8, 8, 8)).notes == ()


def test_mrc_in_colour_in_four_bits_and_complex(tmp_path):
    colour = mrc(tmp_path / "a.mrc", 80, 16, IMAGE[..., None].repeat(3, -1))
    np.testing.assert_array_equal(open_volume(colour).data, IMAGE)
    even = np.pad(IMAGE, ((0, 0), (0, 0), (0, 1)))
    packed = open_volume(mrc(tmp_path / "b.mrc", 80, 101, even[..., ::2] | even[..., 1::2] << 4))
    np.testing.assert_array_equal(packed.data, IMAGE)
    np.testing.assert_array_equal(packed.data[1:, :, 3:8], IMAGE[1:, :, 3:8])
    assert packed.voxel_size == (80, 80, 80)
    with pytest.raises(InputError, match="Fourier transform"):
        open_volume(mrc(tmp_path / "c.mrc", 80, 3, np.zeros((*IMAGE.shape, 2), np.int16)))


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_labels_in_jpeg_are_refused_but_an_image_is_not(tmp_path, name):
    how = {"compression": "jpeg"} if name == "a.tif" else {}
    (tifffile.imwrite if how else iio.imwrite)(tmp_path / name, IMAGE[0], **how)
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match="JPEG, which is lossy"):
            open_volume(source, role="labels")
    assert open_volume(tmp_path / name).shape == IMAGE[0].shape


@pytest.mark.parametrize("shifts", [(16, 8, 0), (0, 8, 16), (0, 8, 16, None)])
def test_ids_are_unpacked_from_colours(tmp_path, shifts):
    channels = [IDS >> shift if shift is not None else 0 * IDS + 255 for shift in shifts]
    for z, plane in enumerate(np.stack(channels, -1).astype(np.uint8)):
        iio.imwrite(tmp_path / f"{z}.png", plane)
    labels = open_volume(tmp_path, role="labels")
    np.testing.assert_array_equal(labels.data, IDS)
    assert "each colour is read as one id" in labels.notes[0]
    assert evaluate(IDS, tmp_path)["vi"] == 0


def test_a_coloured_picture_is_not_taken_for_ids(tmp_path):
    iio.imwrite(tmp_path / "a.png", np.moveaxis(IMAGE[:3], 0, -1))
    with pytest.raises(InputError, match="3 channels"):
        open_volume(tmp_path / "a.png", role="labels")


def ome_zarr(folder, **image):
    zarr.create_array(folder / "0", data=IMAGE)
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {"ome": {"multiscales": [image]}},
    }
    (folder / "zarr.json").write_text(json.dumps(group))
    return open_volume(folder)


def axes(*names):
    return [{"name": name, "type": "space", "unit": "nanometer"} for name in names]


STEPS = [{"type": "scale", "scale": [40, 5, 4]}, {"type": "translation", "translation": [80, 0, 4]}]


def test_ome_zarr_with_other_names_for_its_axes(tmp_path):
    scales = [{"path": "0", "coordinateTransformations": STEPS}]
    volume = ome_zarr(tmp_path, axes=axes("depth", "row", "column"), datasets=scales)
    assert (volume.voxel_size, volume.unit, volume.origin) == ((40, 5, 4), "nm", (80, 0, 4))


@pytest.mark.parametrize("output", ["physical", {"name": "physical"}])
def test_ome_zarr_with_coordinate_systems(tmp_path, output):
    step = {"type": "sequence", "transformations": STEPS, "input": "0", "output": output}
    volume = ome_zarr(
        tmp_path,
        coordinateSystems=[
            {"name": "atlas", "axes": axes("x", "y", "z")},
            {"name": "physical", "axes": axes("z", "y", "x")},
        ],
        datasets=[{"path": "0", "coordinateTransformations": [step]}],
        coordinateTransformations=[STEPS[0] | {"input": output, "output": "atlas"}],
    )
    assert (volume.voxel_size, volume.unit, volume.origin) == ((40, 5, 4), "nm", (80, 0, 4))


def test_labels_in_an_image_of_version_0_6_have_that_version(tmp_path):
    step = {"type": "sequence", "transformations": STEPS, "output": {"name": "world"}}
    image = {"coordinateSystems": [{"name": "world", "axes": axes("z", "y", "x")}]}
    image["datasets"] = [{"path": "0", "coordinateTransformations": [step]}]
    group = zarr.create_group(
        tmp_path, attributes={"ome": {"version": "0.6", "multiscales": [image]}}
    )
    labels = np.ones(group.create_array("0", shape=(5, 6, 7), dtype="u1").shape, np.uint32)
    write_volume(tmp_path / "labels" / "cells", labels)
    written = [group[name].attrs["ome"] for name in ("labels", "labels/cells")]
    assert [part["version"] for part in written] == ["0.6"] * 2
    (scales,) = written[1]["multiscales"]
    assert scales["datasets"][0]["coordinateTransformations"][0]["input"] == {"path": "0"}
    assert "axes" not in scales
    assert open_volume(tmp_path / "labels" / "cells").origin == (80, 0, 4)


def test_ome_zarr_that_is_not_understood_says_so(tmp_path):
    scales = [{"path": "0", "coordinateTransformations": [{"type": "scale", "path": "sizes"}]}]
    volume = ome_zarr(tmp_path, axes=axes("z", "y", "x"), datasets=scales)
    assert volume.voxel_size is None
    assert "voxel size is unknown" in volume.notes[0]
