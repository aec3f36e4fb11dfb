"""Running the network on one picture, with ONNX Runtime.

The graph is built here from plain weights, so a model file never holds anything that is run.
"""

from typing import Any

import numpy as np

from .layers import GREY_STEP, LAYERS, MIDDLE_GREY, wire
from .weights import Weights

_OPERATOR_SET, _FILE_VERSION = 17, 8
_ERRORS_ONLY = 3


class _Graph:
    """`Operations` on the names of ONNX tensors."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []

    def node(self, operator: str, *inputs: str, **attributes: object) -> str:
        from onnx.helper import make_node

        output = f"{operator}{len(self.nodes)}"
        self.nodes.append(make_node(operator, inputs, [output], **attributes))  # type: ignore[arg-type]
        return output

    def convolve(self, name: str, values: str) -> str:
        layer, parts = LAYERS[name], (f"{name}.weight", f"{name}.bias")
        values = self.node(
            "Conv", values, *parts, strides=[layer.stride] * 2, pads=[layer.padding] * 4
        )
        return self.node("Relu", values) if layer.rectified else values

    def add_enlarged(self, fine: str, coarse: str) -> str:
        # Only these modes run in the blocked memory layout of the convolutions.
        modes = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        return self.node("Add", fine, self.node("Resize", coarse, "", "twice", **modes))

    def spread(self, values: str) -> str:
        """Left to `Runtime.maps`, which moves bytes instead of floats."""
        return values

    def grey_levels(self, odds: str) -> str:
        from onnx import TensorProto

        levels = self.node("Add", self.node("Mul", self.node("Sigmoid", odds), "top"), "half")
        return self.node("Cast", levels, to=TensorProto.UINT8)


class Runtime:
    """It works on the thread that calls it, and several may do so at once."""

    def __init__(self, weights: Weights) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _ERRORS_ONLY
        options.enable_mem_pattern = False  # it would keep a plan for each size of picture
        onnxruntime.disable_telemetry_events()
        self._session = onnxruntime.InferenceSession(
            _serialised(weights), options, providers=["CPUExecutionProvider"]
        )

    def maps(self, picture: np.ndarray) -> np.ndarray:
        """uint8 (map, y, x) for a uint8 picture whose sides are multiples of `STRIDE`."""
        folded = self._run(picture)[0]
        maps = np.empty((len(folded) // 4, *picture.shape), np.uint8)
        for place, (y, x) in enumerate(np.ndindex(2, 2)):
            maps[:, y::2, x::2] = folded[place::4]
        return maps

    def gauges(self, picture: np.ndarray) -> np.ndarray:
        """(gauge, y, x), with one pixel for `STRIDE` of the picture's."""
        return self._run(picture)[1]

    def _run(self, picture: np.ndarray) -> list[np.ndarray]:
        values = (picture.astype(np.float32) - MIDDLE_GREY) / GREY_STEP
        return [batch[0] for batch in self._session.run(None, {"image": values[None, None]})]


def _serialised(weights: Weights) -> bytes:
    from onnx import TensorProto, helper, numpy_helper

    graph, tensor = _Graph(), helper.make_tensor_value_info
    odds, gauges = wire(graph, "image")
    maps = graph.grey_levels(odds)
    constants = {**weights, "twice": [1, 1, 2, 2], "top": 255, "half": 0.5}
    described = helper.make_graph(
        graph.nodes,
        "membranes",
        inputs=[tensor("image", TensorProto.FLOAT, [1, 1, "y", "x"])],
        outputs=[tensor(maps, TensorProto.UINT8, None), tensor(gauges, TensorProto.FLOAT, None)],
        initializer=[
            numpy_helper.from_array(np.asarray(values, np.float32), name)
            for name, values in constants.items()
        ],
    )
    versions = [helper.make_opsetid("", _OPERATOR_SET)]
    model = helper.make_model(described, opset_imports=versions, ir_version=_FILE_VERSION)
    return model.SerializeToString()
