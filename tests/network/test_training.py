import numpy as np
import pytest
import torch
from torch import nn

from napari_activeedge import synthetic
from napari_activeedge.network import Lessons, training
from napari_activeedge.network.design import Design
from napari_activeedge.network.unet import UNet
from tests.network.cases import untrained


def test_a_processor_without_bfloat16_takes_fewer_steps_in_3d(monkeypatch):
    cpu = torch.device("cpu")
    monkeypatch.setattr(training, "has_bfloat16", lambda device: False)
    assert [training.default_steps(flat, cpu) for flat in (True, False)] == [900, 1000]
    monkeypatch.setattr(training, "has_bfloat16", lambda device: True)
    assert [training.default_steps(flat, cpu) for flat in (True, False)] == [900, 1500]


def test_training_computes_what_plain_convolutions_do(monkeypatch):
    torch.manual_seed(0)
    module, image = UNet(Design(False, (4, 8))).train(), torch.randn(2, 1, 8, 12, 16)
    ours = module(image).detach().numpy()
    for layer in module.modules():
        if isinstance(layer, nn.Conv3d):
            monkeypatch.setattr(layer, "forward", nn.Conv3d.forward.__get__(layer))
    assert ours == pytest.approx(module(image).detach().numpy(), abs=1e-4)


@pytest.mark.parametrize("taught", ["dark", "bright"])
def test_a_network_learns_whichever_rule_it_is_taught(taught):
    image, other = (synthetic((1, 96, 96), seed=seed).image for seed in (0, 1))
    sign = 1 if taught == "bright" else -1
    lessons = Lessons.blank(image.shape, flat=True)
    lessons.membrane[:], lessons.weight[:] = sign * (image - image.mean()) > 0, 1
    network = training.train_network(image, lessons, start=untrained(flat=True), steps=40)
    found = network.predict(other)[..., 0] > 127
    assert np.mean(found == (sign * (other - other.mean()) > 0)) > 0.8
