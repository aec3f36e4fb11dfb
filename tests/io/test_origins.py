"""Voxel size, unit and origin through each writer, as other libraries read them."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import tensorstore
import tifffile
import zarr
from PIL import Image, ImageSequence

from napari_activeedge import InputError, evaluate, open_volume, write_volume
from napari_activeedge.io import as_volume, list_volumes
from tests.conftest import IN_CI
from tests.io import forms

LABELS = np.arange(6 * 20 * 30, dtype=np.uint32).reshape(6, 20, 30) // 7 + 1
SIZES, ORIGIN = (40.0, 4.6, 4.5), (120.0, -46.0, 9.0)
PLACE = {"voxel_size": SIZES, "unit": "nm", "origin": ORIGIN}


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.ome.zarr", "a.precomputed"])
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("sizes", "unit", "dtype"),
    [
        (SIZES, "nm", "u4"),
        (SIZES, "µm", "u8"),
        (SIZES, "Å", "u1"),
        (SIZES, None, "u2"),
        (None, None, "u4"),
    ],
)
def test_the_place_is_read_back_and_follows_a_region(tmp_path, name, ndim, sizes, unit, dtype):
    array, origin = (LABELS if ndim == 3 else LABELS[0]).astype(dtype), (1.5, -46.0, 10.0)[-ndim:]
    sizes = sizes and sizes[-ndim:]
    write_volume(tmp_path / name, array, voxel_size=sizes, unit=unit, origin=origin)
    volume = open_volume(tmp_path / name, role="labels")
    np.testing.assert_array_equal(volume.data, array)
    assert (volume.voxel_size, volume.unit) == (sizes, unit)
    assert volume.origin == pytest.approx(origin, abs=1e-4)
    moved = (*origin[:-1], 10 + 3 * (4.5 if sizes else 1))
    part = volume.crop((slice(None), slice(None), slice(3, 9)))
    assert part.origin == open_volume(part.source).origin == pytest.approx(moved, abs=1e-4)


def test_tiff_speaks_to_bio_formats_first_and_to_imagej_last(tmp_path):
    channels = np.stack([LABELS, LABELS + 1, LABELS + 2], -1).astype(np.uint16)
    write_volume(path := tmp_path / "a.tif", channels, **PLACE)
    with Image.open(path) as picture:
        density = float(picture.tag_v2[282]), float(picture.tag_v2[283])
        pages = np.array([np.array(page) for page in ImageSequence.Iterator(picture)])
    np.testing.assert_array_equal(pages.reshape(6, 3, 20, 30), np.moveaxis(channels, -1, 1))
    assert density == pytest.approx((1 / 4.5, 1 / 4.6))
    with tifffile.TiffFile(path) as file:
        first, last = (tag.value for tag in file.pages[0].tags.getall(270))
    noted = dict(line.split("=") for line in last.split())
    keys = "slices", "channels", "spacing", "zorigin", "yorigin", "xorigin"
    assert ([float(noted[key]) for key in keys], noted["unit"]) == ([6, 3, 40, -3, 10, -2], "nm")
    header = ElementTree.fromstring(first)
    pixels, plane = header.find(".//{*}Pixels"), header.findall(".//{*}Plane")[3]
    assert [pixels.get(f"Size{axis}") for axis in "ZCT"] == ["6", "3", "1"]
    assert [float(plane.get(f"Position{axis}")) for axis in "ZYX"] == [160, -46, 9]


def test_hdf5_states_its_place_as_cremi_and_ilastik_do(tmp_path):
    write_volume(tmp_path / "a.h5", LABELS, **PLACE)
    with h5py.File(tmp_path / "a.h5") as file:
        noted = file["stack"].attrs
        assert (tuple(noted["resolution"]), tuple(noted["offset"])) == (SIZES, ORIGIN)
        assert json.loads(noted["axis_units"]) == dict.fromkeys("zyx", "nm")


def test_precomputed_is_in_nanometres_with_x_first(tmp_path):
    place = {"voxel_size": (0.04, 0.004, 0.005), "unit": "µm", "origin": (0.12, 0.04, 0.01)}
    write_volume(path := tmp_path / "a.precomputed", LABELS.astype(np.uint16), **place)
    (scale,) = json.loads((path / "info").read_text())["scales"]
    assert (scale["resolution"], scale["voxel_offset"]) == ([5, 4, 40], [2, 10, 3])
    np.testing.assert_array_equal(np.fromfile(path / "s0/2-32_10-30_3-9", "<u2"), LABELS.ravel())
    write_volume(path, LABELS, **place)
    store = tensorstore.open({"driver": "neuroglancer_precomputed", "kvstore": f"{path.as_uri()}/"})
    np.testing.assert_array_equal(store.result()[2:32, 10:30, 3:9, 0].read().result().T, LABELS)
    assert json.loads((path / "info").read_text())["type"] == "segmentation"


@pytest.fixture
def validate():
    """Check groups against a class of ome-zarr-models, in the environment that make gives it."""
    python = Path(os.environ.get("ACTIVEEDGE_VALIDATOR", Path(sys.prefix, "validator/bin/python")))
    if not python.exists() and not IN_CI:
        pytest.skip("ome-zarr-models is not installed ('make test' installs it)")

    def run(version, **groups):
        lines = [f"import zarr, ome_zarr_models.{version} as models"] + [
            f"models.{kind}.from_zarr(zarr.open_group({str(path)!r}, mode='r'))"
            for kind, path in groups.items()
        ]
        subprocess.run([python, "-c", "\n".join(lines)], check=True)

    return run


def test_a_result_is_a_valid_label_image_with_a_pyramid(tmp_path, validate):
    labels = np.random.default_rng(0).integers(1, 9, (5, 301, 530), np.uint32)
    write_volume(tmp_path / "a.ome.zarr", labels, **PLACE)
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    validate("v04", ImageLabel=tmp_path / "a.ome.zarr")
    scales = group.attrs["multiscales"][0]["datasets"]
    assert len(scales) == 4
    for scale, step in zip(scales, (1, 2, 4, 8), strict=True):
        size, shift = scale["coordinateTransformations"]
        assert (size["scale"], tuple(shift["translation"])) == (
            [40, 4.6 * step, 4.5 * step],
            ORIGIN,
        )
        np.testing.assert_array_equal(group[scale["path"]], labels[:, ::step, ::step])


def host(path, version):
    """An OME-Zarr image of two scales, with a channel axis and both kinds of translation."""
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": axis, "type": "space", "unit": "nanometer"} for axis in "zyx"]

    def moves(scale, shift):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]

    datasets = [
        {"path": f"s{n}", "coordinateTransformations": moves([1, 20, 2 * n, 2 * n], [0, 20, 0, 0])}
        for n in (1, 2)
    ]
    image = {"axes": axes, "datasets": datasets}
    image["coordinateTransformations"] = moves([1, 2, 2, 2], [0, 40, 8, 0])
    noted = {"multiscales": [image | {"version": "0.4"}]}
    if version == 3:
        noted = {"ome": {"version": "0.5", "multiscales": [image]}}
    group = zarr.create_group(path, zarr_format=version, attributes=noted)
    names = {"dimension_names": list("czyx")} if version == 3 else {}
    for n in (1, 2):
        group.create_array(f"s{n}", data=LABELS[None, :, ::n, ::n].astype(np.uint8), **names)
    return path


@pytest.mark.parametrize(("version", "models"), [(2, "v04"), (3, "v05")])
def test_labels_go_into_the_image_and_are_found_there(tmp_path, validate, version, models):
    image = open_volume(path := host(tmp_path / "a.ome.zarr", version))
    assert (image.voxel_size, image.origin) == ((40, 4, 4), (80, 8, 0))
    part = image.crop((slice(1, 4), slice(2, 12), slice(None)))
    write_volume(f"{path}:labels/part", part.overlay(LABELS[1:4, 2:12]))
    for _ in range(2):
        write_volume(path / "labels" / "all", LABELS)
    group = zarr.open_group(path, mode="r")
    validate(models, Image=path, ImageLabel=path / "labels" / "all")
    np.testing.assert_array_equal(group["labels/all/1"], LABELS[None, :, ::2, ::2])
    found = [open_volume(spec) for spec in list_volumes(path)]
    assert [(volume.is_labels, volume.origin) for volume in found] == [
        (False, (80, 8, 0)),
        (True, (120, 16, 0)),
        (True, (80, 8, 0)),
    ]
    coarse = open_volume(f"{path}:s2")
    with pytest.raises(InputError, match="not a part of the finest scale"):
        write_volume(f"{path}:labels/coarse", coarse.overlay(LABELS[:, ::2, ::2]))


def cremi(folder, truth, offset, resolution=(40, 4, 4)):
    forms.hdf5(LABELS, folder, "volumes/raw", attributes={"resolution": [40, 4, 4]})
    noted = {"resolution": resolution, "offset": offset}
    forms.hdf5(truth, folder, "volumes/labels/neuron_ids", attributes=noted)
    return f"{folder}/volume.h5:volumes/raw", f"{folder}/volume.h5:volumes/labels"


def test_a_partial_truth_lies_at_its_offset_without_the_reserved_ids(tmp_path):
    truth = LABELS[2:5, 4:14, 10:].astype(np.uint64)
    truth[0, 0, :4] = [2**64 - n for n in (1, 2, 3, 4)]
    raw, name = cremi(tmp_path, truth, (80, 16, 40))
    expected = np.zeros(LABELS.shape, np.uint64)
    expected[2:5, 4:14, 10:] = truth
    expected[2, 4, 10:13] = 0
    placed = as_volume(name, role="labels", like=open_volume(raw))
    np.testing.assert_array_equal(placed.data, expected)
    assert "covers 16.7%" in placed.notes[0]
    region = as_volume(name, role="labels", like=open_volume(f"{raw}[z=3:6,x=5:15]"))
    np.testing.assert_array_equal(region.data, expected[3:6, :, 5:15])
    write_volume(tmp_path / "found.tif", open_volume(f"{raw}[z=3:6]"))
    assert evaluate(tmp_path / "found.tif", name)["vi"] == pytest.approx(0)
    with pytest.raises(InputError, match="shapes differ"):  # An array has no place.
        as_volume(name, role="labels", like=as_volume(LABELS))


@pytest.mark.parametrize(
    ("offset", "resolution", "message"),
    [
        ((4000, 0, 0), (40, 4, 4), "wholly outside"),
        ((0, 2, 0), (40, 4, 4), "do not fall on"),
        ((0, 0, 0), (40, 8, 8), "do not fall on"),
    ],
)
def test_a_truth_that_cannot_be_placed_is_refused(tmp_path, offset, resolution, message):
    raw, name = cremi(tmp_path, LABELS[:2], offset, resolution)
    with pytest.raises(InputError, match=message):
        as_volume(name, role="labels", like=open_volume(raw))


def test_a_bad_origin_is_named(tmp_path):
    with pytest.raises(InputError, match="origin must be 3 numbers"):
        write_volume(tmp_path / "a.h5", LABELS, origin=(1, 2))
