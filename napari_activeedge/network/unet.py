"""Running the small U-Nets that earlier releases trained, and saved in models and projects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import prod

import numpy as np

from .._work import Progress, silent
from ..checks import require_intact
from ..pixels import MEMBRANE
from ..pixels.tiles import Box, box_shape, clip, grow, predict_in_tiles, within
from .onnx_sessions import OnnxGraph, onnx_session

#: The shape of a tile without its halo, by whether the network works within sections.
_TILE = {True: (1, 768, 768), False: (96, 96, 96)}
_WORKING_BYTES = 600e6  # of ONNX Runtime and such a tile
_require = partial(require_intact, "network")


@dataclass(frozen=True, eq=False)
class SavedUNet:
    """A `Predictor` of one channel, the membrane.

    In 3-D the finest level takes each cube of eight voxels as one voxel with eight channels.
    """

    flat: bool  #: whether it works within sections
    widths: tuple[int, ...]  #: the channels at each level, from fine to coarse
    weights: np.ndarray  #: float32, in the order of PyTorch's ``state_dict``
    device: str | None = None  #: where it predicts; not saved

    classes = (MEMBRANE,)

    @property
    def stride(self) -> tuple[int, ...]:
        side = 2 ** (len(self.widths) - self.flat)
        return 1 if self.flat else side, side, side

    @property
    def halo(self) -> tuple[int, ...]:
        side = self.stride[-1]
        return (0, 8 * side, 8 * side) if self.flat else (6 * side,) * 3

    def working_bytes(self, shape: Sequence[int]) -> float:
        return _WORKING_BYTES

    def predict(
        self, image: np.ndarray, box: Sequence[slice] | None = None, progress: Progress = silent
    ) -> np.ndarray:
        """uint8 (z, y, x, 1) for a box of a uint8 image."""
        session, cube = onnx_session(self._model(), device=self.device), 2 - self.flat

        def predict_tile(tile: Box) -> np.ndarray:
            held = grow(tile, self.halo, image.shape, self.stride)
            missing = [(0, n) for n in np.negative(box_shape(held)) % self.stride]
            values = (np.pad(image[held], missing, "symmetric").astype(np.float32) - 128) / 64
            z, y, x = (length // cube for length in values.shape)
            cubes = values.reshape(z, cube, y, cube, x, cube).transpose(1, 3, 5, 0, 2, 4)
            batch = cubes.reshape(1, -1, *(z, y, x)[self.flat :])
            cubes = session.run(None, {"image": batch})[0].reshape(cubes.shape)
            return cubes.transpose(3, 0, 4, 1, 5, 2).reshape(*values.shape, 1)[within(tile, held)]

        region = clip(box, image.shape)
        return predict_in_tiles(predict_tile, region, _TILE[self.flat], 1, progress)

    def _model(self) -> bytes:
        graph, unread, ndim = OnnxGraph(), self.weights, 3 - self.flat

        def take(*shape: int) -> str:
            nonlocal unread
            part, unread = np.split(unread, [prod(shape)])
            _require(len(part) == prod(shape), "its weights do not fit its design")
            return graph.constant(part.reshape(shape))

        def block(values: str, *widths: int) -> str:
            for inputs, outputs in pairwise(widths):
                kernel = take(outputs, inputs, *[3] * ndim)
                values = graph.node("Conv", values, kernel, pads=[1] * 2 * ndim)
                norm = [take(outputs) for _ in range(4)]
                values = graph.node("Relu", graph.node("BatchNormalization", values, *norm))
            return values

        def mixing(inputs: int, outputs: int) -> tuple[str, str]:
            return take(outputs, inputs, *[1] * ndim), take(outputs)

        voxels, finest, two = 1 if self.flat else 8, self.widths[0], [2] * ndim
        levels = [block("image", voxels, finest, finest)]
        for fine, coarse in pairwise(self.widths):
            pooled = graph.node("MaxPool", levels[-1], kernel_shape=two, strides=two)
            levels.append(block(pooled, fine, *[coarse] * ndim))
        narrowing = [mixing(coarse, fine) for fine, coarse in pairwise(self.widths)]
        # The upward blocks are stored from fine to coarse, and run from coarse to fine.
        sizes = np.cumsum([width * (width * 3**ndim + 4) for width in self.widths[:-1]])
        *upward, head = np.split(unread, sizes)
        values = levels.pop()
        for width in reversed(self.widths[:-1]):
            coarse_part = graph.enlarge(graph.node("Conv", values, *narrowing.pop()), ndim)
            unread = upward.pop()
            values = block(graph.node("Add", levels.pop(), coarse_part), width, width)
        unread = head
        maps = graph.grey_levels(graph.node("Conv", values, *mixing(finest, voxels)))
        _require(not len(unread), "its weights do not fit its design")
        return graph.serialised([1, voxels, *"zyx"[self.flat :]], maps)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"design": np.array([self.flat, *self.widths], np.int64), "weights": self.weights}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SavedUNet":
        """Rebuild a network from untrusted arrays."""
        design, weights = (arrays.get(name, np.empty(0)) for name in ("design", "weights"))
        listed = design.ndim == 1 and design.dtype.kind == "i" and 3 <= len(design) <= 7
        _require(listed and design[0] in (0, 1), "its design is unknown")
        _require(0 < design[1:].min() <= design[1:].max() <= 256, "its design is unknown")
        plain = weights.ndim == 1 and weights.dtype == np.float32
        _require(plain and np.isfinite(weights).all(), "its weights are not plain numbers")
        return cls(bool(design[0]), tuple(design[1:].tolist()), weights)
