"""A U-Net small enough to train in a minute on one core."""

from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional

from .design import Design


class UNet(nn.Module):
    """From (batch, 1, [z,] y, x), scaled by `normalised`, to the log odds of membrane."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self._flat, widths = design.flat, design.widths
        self._convolution = nn.Conv2d if design.flat else nn.Conv3d
        self._norm = nn.BatchNorm2d if design.flat else nn.BatchNorm3d
        # The finest level costs most, and needs least.
        self.down = nn.ModuleList([self._block(1, widths[0], *widths[: design.flat])])
        self.down.extend(self._block(fine, coarse, coarse) for fine, coarse in pairwise(widths))
        self.narrow = nn.ModuleList(self._convolution(c, f, 1) for f, c in pairwise(widths))
        self.up = nn.ModuleList(self._block(width, width) for width in widths[:-1])
        self.head = self._convolution(widths[0], 1, 1)

    def _block(self, *widths: int) -> nn.Sequential:
        layers: list[nn.Module] = []
        for before, after in pairwise(widths):
            convolution = self._convolution(before, after, 3, padding=1, bias=False)
            layers += [convolution, self._norm(after), nn.ReLU(inplace=True)]
        return nn.Sequential(*layers)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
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


def best_device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def layout(design: Design, device: torch.device) -> torch.memory_format:
    """Channels last is several times faster, where it is supported."""
    if device.type == "mps":
        return torch.contiguous_format
    return torch.channels_last if design.flat else torch.channels_last_3d
