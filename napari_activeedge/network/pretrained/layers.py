"""The built-in network's layers, their wiring and their weights.

The network is a 2-D U-Net whose finest level has half the image's resolution. Saved models depend
on every constant here.
"""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ...checks import require_intact
from ...weights import learnt_in_advance

#: The channels at each level, from fine to coarse.
WIDTHS = (32, 48, 96, 128)
#: The side of a pixel of the coarsest level. The sides of an input are multiples of it.
STRIDE = 16
#: No output depends on a pixel further away than this.
REACH = 80
#: The size of the pixels that the network does best on, in nanometres.
PIXEL = 8.0
#: The grey value of the corrected image that the network takes as 0, and the step to 1.
MIDDLE_GREY, GREY_STEP = 128, 64

#: float16 arrays, named ``LAYER.weight`` and ``LAYER.bias``, and perhaps `RANGES`.
Weights = Mapping[str, np.ndarray]
#: The binary logarithm of the largest value to expect from each convolution and each sum, in the
#: order of `wire`. Weights that a user has trained further have none.
RANGES = "ranges"
_WIDEST_RANGE = 16

Tensor = TypeVar("Tensor")
require = partial(require_intact, "network")


class Layer(NamedTuple):
    """A convolution."""

    inputs: int
    outputs: int
    kernel: int = 3
    stride: int = 1
    rectified: bool = True

    @property
    def padding(self) -> int:
        return (self.kernel - 1) // 2


def _layers() -> dict[str, Layer]:
    finest, coarsest = WIDTHS[0], WIDTHS[-1]
    layers = {"enter0": Layer(1, finest, kernel=4, stride=2), "down0": Layer(finest, finest)}
    for level, (fine, coarse) in enumerate(pairwise(WIDTHS), 1):
        layers[f"enter{level}"] = Layer(fine, coarse, stride=2)
        layers[f"down{level}"] = Layer(coarse, coarse)
        layers[f"narrow{level}"] = Layer(coarse, fine, kernel=1, rectified=False)
        layers[f"up{level}"] = Layer(fine, fine)
    return layers | {
        "bottom": Layer(coarsest, coarsest),
        "gauges": Layer(coarsest, 2, kernel=1, rectified=False),
        "maps": Layer(finest, 2 * 4, kernel=1, rectified=False),  # four pixels of each map
    }


LAYERS = _layers()


class Operations(Protocol[Tensor]):
    """What a library has to offer, on tensors (batch, channel, y, x)."""

    def convolve(self, name: str, values: Tensor) -> Tensor:
        """Apply one of `LAYERS`."""

    def add_enlarged(self, fine: Tensor, coarse: Tensor) -> Tensor:
        """Add each coarse pixel to the four fine ones that it covers."""

    def spread(self, values: Tensor) -> Tensor:
        """Turn each four channels into one of twice the resolution."""


def wire(operations: Operations[Tensor], image: Tensor) -> tuple[Tensor, Tensor]:
    """The maps and the gauges of a batch of images.

    The maps are the log odds of membrane and of mitochondrion. The gauges, one pair for each
    `STRIDE` pixels, are the logarithm of the pixel size over `PIXEL`, and the log odds that the
    image is an electron micrograph of tissue.
    """
    values, skips = image, []
    for level in range(len(WIDTHS)):
        values = operations.convolve(f"down{level}", operations.convolve(f"enter{level}", values))
        skips.append(values)
    values = operations.convolve("bottom", values)
    gauges = operations.convolve("gauges", values)
    for level in range(len(WIDTHS) - 1, 0, -1):
        narrowed = operations.convolve(f"narrow{level}", values)
        joined = operations.add_enlarged(skips[level - 1], narrowed)
        values = operations.convolve(f"up{level}", joined)
    return operations.spread(operations.convolve("maps", values)), gauges


def normalised(picture: np.ndarray) -> np.ndarray:
    """Grey values of the corrected image, as the network takes them."""
    return (picture.astype(np.float32) - MIDDLE_GREY) / GREY_STEP


def shipped_weights() -> Weights:
    """The weights that new work starts with. A saved model or project has its own copy."""
    return checked_weights(learnt_in_advance("network"))


def checked_weights(arrays: Mapping[str, np.ndarray]) -> Weights:
    """The weights among untrusted arrays."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name, (inputs, outputs, kernel, *_) in LAYERS.items():
        shapes |= {f"{name}.weight": (outputs, inputs, kernel, kernel), f"{name}.bias": (outputs,)}
    if RANGES in arrays:
        shapes[RANGES] = (len(LAYERS) + len(WIDTHS) - 1,)
    for name, shape in shapes.items():
        require(name in arrays and arrays[name].shape == shape, "its weights do not fit its design")
        limit = _WIDEST_RANGE if name == RANGES else np.inf
        plain = arrays[name].dtype == np.float16 and abs(arrays[name]).max() < limit
        require(plain, "its weights are not plain numbers")
    return {name: arrays[name] for name in shapes}
