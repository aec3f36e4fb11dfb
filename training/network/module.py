"""The shipped network in PyTorch, which only training needs."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

from napari_activeedge.network.pretrained.layers import LAYERS, wire


class Module(nn.Module):
    """The network. Without ``weights``, a random start with the batch norms that it needs."""

    def __init__(self, weights: Mapping[str, np.ndarray] | None = None) -> None:
        super().__init__()
        self.layers, self.norms = nn.ModuleDict(), nn.ModuleDict()
        for name, layer in LAYERS.items():
            normed = weights is None and layer.rectified
            self.layers[name] = nn.Conv2d(
                layer.inputs,
                layer.outputs,
                layer.kernel,
                layer.stride,
                layer.padding,
                bias=not normed,
            )
            if normed:
                self.norms[name] = nn.BatchNorm2d(layer.outputs)
        if weights is not None:
            self.layers.load_state_dict(
                {name: torch.tensor(weights[name]) for name in self.layers.state_dict()}
            )

    def forward(self, image: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return wire(self, image)

    def convolve(self, name: str, values: torch.Tensor) -> torch.Tensor:
        values = self.layers[name](values)
        if name in self.norms:
            values = self.norms[name](values)
        return values.relu_() if LAYERS[name].rectified else values

    def add_enlarged(self, fine: torch.Tensor, coarse: torch.Tensor) -> torch.Tensor:
        return fine + functional.interpolate(coarse, scale_factor=2.0)

    def spread(self, values: torch.Tensor) -> torch.Tensor:
        return functional.pixel_shuffle(values, 2)

    def weights(self) -> dict[str, np.ndarray]:
        """Each layer's weight and bias as float16, with its batch norm folded in."""
        self.eval()
        arrays = {}
        for name, layer in self.layers.items():
            assert isinstance(layer, nn.Conv2d)
            if name in self.norms and isinstance(norm := self.norms[name], nn.BatchNorm2d):
                layer = fuse_conv_bn_eval(layer, norm)
            for part, tensor in layer.state_dict().items():
                arrays[f"{name}.{part}"] = np.ascontiguousarray(tensor.cpu().numpy(), np.float16)
        return arrays
