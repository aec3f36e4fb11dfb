"""A graphics card that fails costs time, not the work. No machine of these tests need have one."""

import numpy as np
import pytest
import torch

import napari_activeedge as ae
from napari_activeedge.network import devices
from napari_activeedge.network.devices import on_device

without_card = pytest.mark.skipif(devices.best_device() != "cpu", reason="there is a card")


def test_work_that_fails_midway_is_done_again_on_the_cpu(monkeypatch):
    def work(device):
        tried.append(device.type)
        if device.type == "mps":
            raise NotImplementedError("The operator 'max_pool3d' is not implemented. Vote for it.")
        return "done"

    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    tried, notes = [], []
    assert on_device(work, None, notes) == on_device(work, "cpu", notes) == "done"
    assert tried == ["mps", "cpu", "cpu"]
    (note,) = notes
    assert "MPS (The operator 'max_pool3d' is not implemented), so the CPU" in note


def test_cancelling_does_not_start_again():
    def work(device):
        tried.append(device.type)
        raise ae.Cancelled

    tried = []
    with pytest.raises(ae.Cancelled):
        on_device(work, "cuda", [])
    assert tried == ["cuda"]


@without_card
@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_training_falls_back_and_says_so(device, brief_training, caplog):
    image, truth, _ = ae.synthetic((96, 96), seed=1)
    asked, on_cpu = (
        ae.membrane_probabilities(
            image,
            traced=truth,
            options=ae.Options(network=True, pretrained=False, device=name),
        )
        for name in (device, "cpu")
    )
    np.testing.assert_array_equal(asked, on_cpu)
    assert f"PyTorch failed on {device.upper()}" in caplog.text


def test_the_device_is_checked_and_never_saved():
    with pytest.raises(ae.InputError, match="device"):
        ae.Options(device="gpu")
    assert ae.Options.from_json(ae.Options(device="cuda").to_json()).device is None
