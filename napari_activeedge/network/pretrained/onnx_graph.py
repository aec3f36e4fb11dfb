"""The network as an ONNX graph.

It is built here from plain weights, so a model file never holds anything that is run.
"""

from typing import Any

import numpy as np

from .layers import GREY_STEP, LAYERS, MIDDLE_GREY, wire
from .weights import RANGES, Weights

_OPERATOR_SET, _FILE_VERSION = 17, 8
#: A rounded weight has 7 bits, because with 8 the sums overflow on processors without VNNI.
_LARGEST_WEIGHT = 63


class _Graph:
    """`Operations` on the names of ONNX tensors."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.nodes: list[Any] = []
        self.constants: dict[str, np.ndarray] = {}

    def node(self, operator: str, *inputs: str, **attributes: object) -> str:
        from onnx.helper import make_node

        output = f"{operator}{len(self.nodes)}"
        self.nodes.append(make_node(operator, inputs, [output], **attributes))  # type: ignore[arg-type]
        return output

    def constant(self, values: object, dtype: type = np.float32) -> str:
        name = f"constant{len(self.constants)}"
        self.constants[name] = np.asarray(values, dtype)
        return name

    def enter(self, image: str) -> str:
        return image

    def parameters(self, name: str, values: str) -> list[str]:
        """A layer's weight and bias."""
        return [self.constant(self.weights[f"{name}.{part}"]) for part in ("weight", "bias")]

    def convolve(self, name: str, values: str) -> str:
        layer, parts = LAYERS[name], self.parameters(name, values)
        values = self.node(
            "Conv", values, *parts, strides=[layer.stride] * 2, pads=[layer.padding] * 4
        )
        return self.node("Relu", values) if layer.rectified else values

    def enlarge(self, coarse: str) -> str:
        # Only these modes run in the blocked memory layout of the convolutions.
        modes = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        return self.node("Resize", coarse, "", self.constant([1, 1, 2, 2]), **modes)

    def add_enlarged(self, fine: str, coarse: str) -> str:
        return self.node("Add", fine, self.enlarge(coarse))

    def spread(self, values: str) -> str:
        """Left to `Runtime.maps`, which moves bytes instead of floats."""
        return values

    def grey_levels(self, odds: str) -> str:
        from onnx import TensorProto

        levels = self.node("Mul", self.node("Sigmoid", odds), self.constant(255))
        return self.node("Cast", self.node("Add", levels, self.constant(0.5)), to=TensorProto.UINT8)


class _RoundedGraph(_Graph):
    """Rounds every tensor to 8 bits, upon which ONNX Runtime computes with integers."""

    def __init__(self, weights: Weights) -> None:
        super().__init__(weights)
        self._ranges = iter(np.exp2(weights[RANGES].astype(np.float32)))
        self._steps: dict[str, np.float32] = {}  # the value of one level of each tensor

    def _rounded(self, values: str, step: np.float32, zero: int) -> str:
        levels = self.constant(step), self.constant(zero, np.uint8)
        values = self.node(
            "DequantizeLinear", self.node("QuantizeLinear", values, *levels), *levels
        )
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

    def enlarge(self, coarse: str) -> str:
        return self._rounded(super().enlarge(coarse), self._steps[coarse], 128)

    def add_enlarged(self, fine: str, coarse: str) -> str:
        return self._result(super().add_enlarged(fine, coarse), signed=True)


def serialised(weights: Weights, rounded: bool) -> bytes:
    """A model that takes ``image``, and gives the maps as grey levels and the gauges."""
    from onnx import TensorProto, helper, numpy_helper

    graph = _RoundedGraph(weights) if rounded else _Graph(weights)
    odds, gauges = wire(graph, graph.enter("image"))
    maps, tensor = graph.grey_levels(odds), helper.make_tensor_value_info
    described = helper.make_graph(
        graph.nodes,
        "membranes",
        inputs=[tensor("image", TensorProto.FLOAT, [1, 1, "y", "x"])],
        outputs=[tensor(maps, TensorProto.UINT8, None), tensor(gauges, TensorProto.FLOAT, None)],
        initializer=[
            numpy_helper.from_array(array, name) for name, array in graph.constants.items()
        ],
    )
    versions = [helper.make_opsetid("", _OPERATOR_SET)]
    model = helper.make_model(described, opset_imports=versions, ir_version=_FILE_VERSION)
    return model.SerializeToString()
