"""Running the built-in network on one picture, with ONNX Runtime."""

import numpy as np

from ..onnx_sessions import OnnxGraph, onnx_session
from .layers import GREY_STEP, LAYERS, MIDDLE_GREY, RANGES, Weights, normalised, wire

#: A rounded weight has 7 bits, because with 8 the sums overflow on processors without VNNI.
_LARGEST_WEIGHT = 63


class Runtime:
    """The loaded network. A call runs on its own thread, and several threads may call at once.

    With ``quick``, weights that have `RANGES` compute in 8 bits. That takes about half the time,
    and moves the maps by a few grey levels.
    """

    def __init__(self, weights: Weights, quick: bool = False) -> None:
        graph = (_RoundedLayers if quick and RANGES in weights else _Layers)(weights)
        odds, gauges = wire(graph, graph.enter("image"))
        model = graph.serialised([1, 1, "y", "x"], graph.grey_levels(odds), gauges)
        self._session = onnx_session(model)

    def maps(self, picture: np.ndarray) -> np.ndarray:
        """uint8 (map, y, x) for a uint8 picture whose sides are multiples of `STRIDE`."""
        folded = self._run(picture)[0][0]
        maps = np.empty((len(folded) // 4, *picture.shape), np.uint8)
        for place, (y, x) in enumerate(np.ndindex(2, 2)):
            maps[:, y::2, x::2] = folded[place::4]
        return maps

    def gauges(self, picture: np.ndarray) -> np.ndarray:
        """The gauges of `wire` as (gauge, y, x), with one pixel for `STRIDE` of the picture's."""
        return self._run(picture)[1][0]

    def _run(self, picture: np.ndarray) -> list[np.ndarray]:
        return self._session.run(None, {"image": normalised(picture)[None, None]})


class _Layers(OnnxGraph):
    """`Operations` on the names of ONNX tensors."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.weights = weights

    def enter(self, image: str) -> str:
        return image

    def parameters(self, name: str, values: str) -> list[str]:
        """A layer's weight and bias."""
        return [self.constant(self.weights[f"{name}.{part}"]) for part in ("weight", "bias")]

    def convolve(self, name: str, values: str) -> str:
        layer, parts = LAYERS[name], self.parameters(name, values)
        strides, pads = [layer.stride] * 2, [layer.padding] * 4
        values = self.node("Conv", values, *parts, strides=strides, pads=pads)
        return self.node("Relu", values) if layer.rectified else values

    def add_enlarged(self, fine: str, coarse: str) -> str:
        return self.node("Add", fine, self.enlarge(coarse))

    def spread(self, values: str) -> str:
        """Left to `Runtime.maps`, which moves bytes instead of floats."""
        return values


class _RoundedLayers(_Layers):
    """Rounds every tensor to 8 bits, so that ONNX Runtime computes with integers."""

    def __init__(self, weights: Weights) -> None:
        super().__init__(weights)
        self._ranges = iter(np.exp2(weights[RANGES].astype(np.float32)))
        self._steps: dict[str, np.float32] = {}  # the value of one level of each tensor

    def _rounded(self, values: str, step: np.float32, zero: int) -> str:
        levels = self.constant(step), self.constant(zero, np.uint8)
        integers = self.node("QuantizeLinear", values, *levels)
        values = self.node("DequantizeLinear", integers, *levels)
        self._steps[values] = step
        return values

    def _result(self, values: str, signed: bool) -> str:
        zero = 128 if signed else 0
        return self._rounded(values, next(self._ranges) / np.float32(255 - zero), zero)

    def _by_channel(self, values: np.ndarray, steps: np.ndarray, dtype: type) -> str:
        limits = np.iinfo(dtype)
        levels = np.rint(values.T / steps.astype(float)).T.clip(limits.min, limits.max)
        parts = self.constant(levels, dtype), self.constant(steps), self.constant(0 * steps, dtype)
        return self.node("DequantizeLinear", *parts, axis=0)

    def enter(self, image: str) -> str:
        return self._rounded(image, np.float32(1 / GREY_STEP), MIDDLE_GREY)

    def parameters(self, name: str, values: str) -> list[str]:
        weight = self.weights[f"{name}.weight"].astype(np.float32)
        steps = abs(weight).max(axis=(1, 2, 3)).clip(1e-4) / np.float32(_LARGEST_WEIGHT)
        return [
            self._by_channel(weight, steps, np.int8),
            self._by_channel(self.weights[f"{name}.bias"], steps * self._steps[values], np.int32),
        ]

    def convolve(self, name: str, values: str) -> str:
        return self._result(super().convolve(name, values), signed=not LAYERS[name].rectified)

    def enlarge(self, coarse: str, ndim: int = 2) -> str:
        return self._rounded(super().enlarge(coarse), self._steps[coarse], 128)

    def add_enlarged(self, fine: str, coarse: str) -> str:
        return self._result(super().add_enlarged(fine, coarse), signed=True)
