"""How large the values within a trained network get, which it must know to compute in 8 bits."""

import numpy as np
import torch

from napari_activeedge.network.pretrained.layers import RANGES, Weights

from .imaging import patch
from .module import Module
from .synthetic import tissue

_SECTIONS, _PATCHES_OF_EACH = 24, 2
#: Rarer values are cut off, which leaves finer levels for the rest.
_QUANTILE = 0.9999


class _Watched(Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__(weights)
        self.ranges: list[float] = []

    def _note(self, values: torch.Tensor) -> torch.Tensor:
        self.ranges.append(float(np.quantile(values.abs().numpy(), _QUANTILE)))
        return values

    def convolve(self, name: str, values: torch.Tensor) -> torch.Tensor:
        return self._note(super().convolve(name, values))

    def add_enlarged(self, fine: torch.Tensor, coarse: torch.Tensor) -> torch.Tensor:
        return self._note(super().add_enlarged(fine, coarse))


def with_ranges(weights: Weights) -> Weights:
    """The weights with the ranges that they reach on synthetic tissue."""
    random, module = np.random.default_rng(0), _Watched(weights)
    sections = [tissue(seed) for seed in range(_SECTIONS)] * _PATCHES_OF_EACH
    with torch.no_grad():
        module(torch.from_numpy(np.stack([patch(section, random).image for section in sections])))
    return {**weights, RANGES: np.log2(module.ranges).astype(np.float16)}
