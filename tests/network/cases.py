"""Tiny networks, and bioimage.io packages made of them."""

import warnings

import numpy as np
import torch
import yaml
from torch.nn import functional


class TinyNetwork(torch.nn.Module):
    """High on dark lines. Its coarse level shows whether all tiles start on the same grid."""

    stride = 4

    def __init__(self, flat):
        super().__init__()
        self.flat = flat

    def forward(self, image):
        pool = functional.avg_pool2d if self.flat else functional.avg_pool3d
        coarse = functional.interpolate(pool(image, self.stride), scale_factor=float(self.stride))
        return -3 * pool(image, 3, 1, 1) + 0.5 * coarse - 1

    def predict(self, image):
        values = (torch.tensor(image).float() - 128) / 64
        odds = self(values[:, None] if self.flat else values[None, None])
        return (255 * odds.sigmoid() + 0.5).numpy().astype(np.uint8).reshape(*image.shape, 1)


def tiny_network(flat):
    return TinyNetwork(flat).eval()


def write_package(folder, network, weights="onnx", sigmoid=True, scaling=None):
    """A folder with the network, which gives log odds, and the steps before and after it."""
    folder.mkdir()
    module, space = network, "yx" if network.flat else "zyx"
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
    size = {"min": 32, "step": network.stride}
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
        "description": "Finds dark lines.",
        "authors": [{"name": "The napari-activeedge contributors"}],
        "license": "BSD-3-Clause",
        "inputs": [image | tested],
        "outputs": [membrane | tested],
        "weights": {weights: {"source": "weights", **described}},
    }
    (folder / "bioimageio.yaml").write_text(yaml.safe_dump(description))
    return folder
