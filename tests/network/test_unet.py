"""Earlier releases' U-Nets. PyTorch made the fixtures' maps: never make them anew."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.network import unet
from napari_activeedge.network.unet import SavedUNet
from napari_activeedge.pipeline import Recipe


@pytest.fixture(params=["2d", "3d"])
def saved(request):
    return dict(np.load(Path(__file__).with_name(f"unet-{request.param}.npz")))


def test_a_saved_network_makes_the_maps_that_pytorch_made(saved):
    network = SavedUNet.from_arrays(SavedUNet.from_arrays(saved).to_arrays())
    assert abs(network.predict(saved["image"]) - saved["maps"].astype(int)).max() <= 1


def test_tiles_and_boxes_leave_no_seam(saved, monkeypatch):
    network = SavedUNet.from_arrays(saved)
    image = ae.synthetic((2, 150, 131) if network.flat else (41, 70, 37), seed=2).image
    whole = network.predict(image).astype(int)
    monkeypatch.setitem(unet._TILE, network.flat, (1 if network.flat else 27, 27, 27))
    assert abs(network.predict(image) - whole).max() <= 1
    box = np.s_[1:2, 33:69, 5:30]
    assert abs(network.predict(image, box) - whole[box]).max() <= 1
    assert whole.std() > 30


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 50), (2, 5, 3)])
def test_any_shape_is_predicted(saved, shape):
    assert SavedUNet.from_arrays(saved).predict(np.zeros(shape, np.uint8)).shape == (*shape, 1)


def test_the_arrays_are_checked(saved):
    for name, spoilt in [
        ("weights", saved["weights"][:-1]),
        ("weights", np.append(saved["weights"], np.float32(0))),
        ("weights", saved["weights"] * np.nan),
        ("design", np.array([1, 10**6, 8])),
    ]:
        with pytest.raises(ae.InputError, match="network is damaged"):
            SavedUNet.from_arrays(saved | {name: spoilt}).predict(saved["image"])


def test_a_model_with_one_opens_and_runs_on_the_cpu_if_the_device_is_absent(
    saved, tmp_path, caplog
):
    network = SavedUNet.from_arrays(saved)
    recipe = replace(Recipe().predicted_by(network, "network"), per_slice=network.flat)
    ae.Model(recipe, None, ae.MergeSettings("mean")).save(tmp_path / "a.model")
    asked, on_cpu = (
        ae.membrane_probabilities(saved["image"], tmp_path / "a.model", options=options)
        for options in (ae.Options(device="cuda"), ae.Options(device="cpu"))
    )
    np.testing.assert_array_equal(asked, on_cpu)
    assert np.corrcoef(asked.ravel(), saved["maps"].ravel())[0, 1] > 0.8
    assert "cannot use CUDA" in caplog.text
