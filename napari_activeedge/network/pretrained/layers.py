"""The shipped network's layers and their wiring, for PyTorch and ONNX Runtime alike.

It is a 2-D U-Net whose finest level has half the image's resolution. Saved models depend on all of
this, so other layers need another of `designs.DESIGNS`, and these must stay.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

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

Tensor = TypeVar("Tensor")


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
