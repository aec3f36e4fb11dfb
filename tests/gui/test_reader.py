"""Dropping files on napari, and File > Open Sample."""

import numpy as np
import pytest
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest

from napari_activeedge.gui import layer_data, reader
from napari_activeedge.io import open_volume
from tests.io import forms

PLUGIN = "napari-activeedge"
IMAGE = np.random.default_rng(0).integers(0, 256, (11, 20, 30), np.uint8)


@pytest.fixture
def viewer(npe2pm):
    npe2pm.register(PluginManifest.from_distribution(PLUGIN))
    return ViewerModel()


@pytest.mark.parametrize(
    "form",
    ["hdf5 txyzc", "hdf5 gzipped", "mrc", "zarr 2", "ome-zarr 0.5", "png slices with strays"],
)
def test_a_dropped_volume_becomes_a_layer_that_knows_its_file(viewer, form, tmp_path):
    (layer,) = viewer.open(forms.FORMS[form](IMAGE, tmp_path), plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data, IMAGE)
    np.testing.assert_array_equal(open_volume(layer.metadata["activeedge_source"]).data, IMAGE)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tiff", "a.png", "a.jpg", "a.npy", "a.csv"])
def test_files_that_napari_opens_well_are_left_to_it(viewer, name):
    assert not list(PluginManager.instance().iter_compatible_readers([name]))
    assert reader.get_reader(name) is None


def test_a_folder_of_volumes_opens_as_layers_that_line_up(viewer, tmp_path):
    forms.hdf5(IMAGE, tmp_path, "volumes/raw", attributes={"resolution": [40, 4, 4]})
    forms.hdf5(IMAGE.astype(np.uint64), tmp_path, "volumes/neurons")
    forms.tiff(IMAGE, tmp_path, "truth.tif")
    forms.npy(np.stack([IMAGE, ~IMAGE], axis=-1), tmp_path, "probabilities.npy")
    layers = {layer.name: layer for layer in viewer.open(tmp_path, plugin=PLUGIN)}
    assert {name: type(layer).__name__ for name, layer in layers.items()} == {
        "volume: volumes/raw": "Image",
        "probabilities [0]": "Image",
        "probabilities [1]": "Image",
        "volume: volumes/neurons": "Labels",
        "truth": "Labels",
    }
    assert {tuple(layer.scale) for layer in layers.values()} == {(40, 4, 4)}
    second = layers["probabilities [1]"].metadata["activeedge_source"]
    np.testing.assert_array_equal(open_volume(second).data, ~IMAGE)


def test_medulla_opens_in_one_drop(viewer, shared_data):
    layers = viewer.open(shared_data / "medulla", plugin=PLUGIN)
    assert [(layer.name, type(layer).__name__, layer.visible) for layer in layers] == [
        ("image", "Image", True),
        ("superpixels", "Labels", True),
        ("truth", "Labels", False),
    ]


def test_a_large_volume_stays_on_disk_with_its_scales(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr(layer_data, "_IN_MEMORY", 100)
    (layer,) = viewer.open(forms.ome_zarr(IMAGE, tmp_path, scale=(40, 4, 4)), plugin=PLUGIN)
    assert layer.multiscale
    assert not isinstance(layer.data[0], np.ndarray)
    assert [str(unit) for unit in layer.units] == ["nanometer"] * 3
    np.testing.assert_array_equal(layer.data[1], IMAGE[:, ::2, ::2])


@pytest.mark.parametrize(("key", "ndim"), [("synthetic_2d", 2), ("synthetic_3d", 3)])
def test_the_synthetic_samples(viewer, key, ndim):
    image, truth = viewer.open_sample(PLUGIN, key)
    assert (image.name, truth.name, truth.visible) == ("synthetic image", "synthetic truth", False)
    assert image.ndim == truth.ndim == ndim
