"""A U-Net small enough to train in a minute on one core."""

from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional

from .design import Design


class _Conv3d(nn.Conv3d):
    """Left to itself, PyTorch takes a far slower path for thin tiles and for 1³ kernels."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        if self.training and self.kernel_size == (1, 1, 1):
            mixed = functional.linear(input.movedim(1, -1), self.weight.flatten(1), self.bias)
            return mixed.movedim(-1, 1)
        predicting = torch.is_inference_mode_enabled() and input.device.type == "cpu"
        if not (predicting and torch.backends.mkldnn.is_available()):
            return super().forward(input)
        padding = [length // 2 for length in self.kernel_size]
        return torch.mkldnn_convolution(input, self.weight, self.bias, padding, [1] * 3, [1] * 3, 1)


class UNet(nn.Module):
    """From (batch, 1, [z,] y, x), scaled by `normalised`, to the log odds of membrane.

    In 3-D the finest level takes each cube of eight voxels as one, with a channel for each. At full
    resolution it would cost more than all the others.
    """

    def __init__(self, design: Design) -> None:
        super().__init__()
        self._flat, widths = design.flat, design.widths
        self._convolution = nn.Conv2d if design.flat else _Conv3d
        self._norm = nn.BatchNorm2d if design.flat else nn.BatchNorm3d
        voxels, deeper = (1, 2) if design.flat else (8, 3)
        self.down = nn.ModuleList([self._block(voxels, widths[0], widths[0])])
        self.down.extend(self._block(fine, *[coarse] * deeper) for fine, coarse in pairwise(widths))
        self.narrow = nn.ModuleList(self._convolution(c, f, 1) for f, c in pairwise(widths))
        self.up = nn.ModuleList(self._block(width, width) for width in widths[:-1])
        self.head = self._convolution(widths[0], voxels, 1)

    def _block(self, *widths: int) -> nn.Sequential:
        layers: list[nn.Module] = []
        for before, after in pairwise(widths):
            convolution = self._convolution(before, after, 3, padding=1, bias=False)
            layers += [convolution, self._norm(after), nn.ReLU(inplace=True)]
        return nn.Sequential(*layers)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        if self._flat:
            return self._levels(values)
        z, y, x = (length // 2 for length in values.shape[2:])
        cubes = values.reshape(-1, z, 2, y, 2, x, 2).permute(0, 1, 3, 5, 2, 4, 6)
        odds = self._levels(cubes.reshape(-1, z, y, x, 8).permute(0, 4, 1, 2, 3))
        cubes = odds.movedim(1, -1).reshape(-1, z, y, x, 2, 2, 2).permute(0, 1, 4, 2, 5, 3, 6)
        return cubes.reshape(-1, 1, 2 * z, 2 * y, 2 * x)

    def _levels(self, values: torch.Tensor) -> torch.Tensor:
        pool, skips = functional.max_pool2d if self._flat else functional.max_pool3d, []
        for level, block in enumerate(self.down):
            values = block(pool(values, 2) if level else values)
            skips.append(values)
        for narrow, block, skip in reversed(list(zip(self.narrow, self.up, skips, strict=False))):
            values = block(skip + functional.interpolate(narrow(values), scale_factor=2.0))
        return self.head(values)


def normalised(image: torch.Tensor) -> torch.Tensor:
    """Grey values of the corrected image, as the network takes them."""
    return (image - 128) / 64
