"""Networks that train in seconds, and bioimage.io packages made of them."""

import warnings
from functools import cache

import numpy as np
import torch
import yaml

import napari_activeedge as ae
from napari_activeedge.network import Lessons, Network
from napari_activeedge.network.design import Design
from napari_activeedge.network.training import train_network
from napari_activeedge.network.unet import UNet


def untrained(flat):
    torch.manual_seed(0)
    design = Design(flat, (8, 8, 16) if flat else (4, 8))
    return Network.of(design, UNet(design))


@cache
def tiny_network(flat):
    image, truth, _ = ae.synthetic((256, 256) if flat else (40, 64, 64), seed=0)
    image, truth = (part[None] if flat else part for part in (image, truth))
    lessons = Lessons.blank(image.shape, flat)
    lessons.add_cells(truth, np.zeros(image.shape, bool))
    return train_network(image, lessons, start=untrained(flat), steps=120)


def write_package(folder, network, weights="onnx", sigmoid=True, scaling=None):
    """A folder with the network, which gives log odds, and the steps before and after it."""
    folder.mkdir()
    module, space = network.module(), "yx" if network.design.flat else "zyx"
    example = torch.zeros(1, 1, *[32] * len(space))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if weights == "onnx":
            free = dict(enumerate(space, 2))
            names = {"input_names": ["image"], "output_names": ["membrane"], "opset_version": 17}
            axes = {"image": free, "membrane": free}
            torch.onnx.export(
                module, (example,), folder / "weights", dynamic_axes=axes, dynamo=False, **names
            )
            described = {"opset_version": 17}
        else:
            torch.jit.trace(module, example).save(folder / "weights")
            described = {"pytorch_version": "2.0"}
    np.save(folder / "example.npy", example.numpy())
    size = {"min": 32, "step": network.design.stride}
    first = [{"type": "batch"}, {"type": "channel", "channel_names": ["value"]}]
    image = {
        "id": "image",
        "axes": first + [{"type": "space", "id": axis, "size": size} for axis in space],
        "preprocessing": [
            scaling or {"id": "scale_linear", "kwargs": {"gain": 1 / 64, "offset": -2}}
        ],
    }
    like = [{"id": axis, "size": {"tensor_id": "image", "axis_id": axis}} for axis in space]
    membrane = {
        "id": "membrane",
        "axes": first + [{"type": "space", **axis} for axis in like],
        "postprocessing": [{"id": "sigmoid"}] * sigmoid,
    }
    tested = {"test_tensor": {"source": "example.npy"}}
    description = {
        "type": "model",
        "format_version": "0.5.4",
        "name": "Tiny membrane network",
        "description": "Trained on the synthetic sample.",
        "authors": [{"name": "The napari-activeedge contributors"}],
        "license": "BSD-3-Clause",
        "inputs": [image | tested],
        "outputs": [membrane | tested],
        "weights": {weights: {"source": "weights", **described}},
    }
    (folder / "bioimageio.yaml").write_text(yaml.safe_dump(description))
    return folder
