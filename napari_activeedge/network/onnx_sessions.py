"""Building ONNX graphs, and starting ONNX Runtime.

Our graphs are built from plain weights, so a model file never holds anything that is run.
"""

from typing import Any

import numpy as np

from ..messages import tell

_OPERATOR_SET, _FILE_VERSION = 17, 8
_ERRORS_ONLY = 3
#: The provider for each device, the best first.
_PROVIDERS = {
    "cuda": "CUDAExecutionProvider",
    "cpu": "CPUExecutionProvider",
    "mps": "CoreMLExecutionProvider",
}


class OnnxGraph:
    """A graph under construction. Tensors are known by name, and the input is ``image``."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: dict[str, np.ndarray] = {}

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        from onnx.helper import make_node

        output = f"{operator}{len(self._nodes)}"
        self._nodes.append(make_node(operator, inputs, [output], **attributes))
        return output

    def constant(self, values: object, dtype: type = np.float32) -> str:
        name = f"constant{len(self._constants)}"
        self._constants[name] = np.asarray(values, dtype)
        return name

    def enlarge(self, coarse: str, ndim: int = 2) -> str:
        # Only these modes run in the blocked memory layout of the convolutions.
        modes = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        return self.node("Resize", coarse, "", self.constant([1, 1, *[2] * ndim]), **modes)

    def grey_levels(self, odds: str) -> str:
        """Log odds as probabilities from 0 to 255, in uint8."""
        from onnx import TensorProto

        levels = self.node("Mul", self.node("Sigmoid", odds), self.constant(255))
        return self.node("Cast", self.node("Add", levels, self.constant(0.5)), to=TensorProto.UINT8)

    def serialised(self, shape: list[int | str], *outputs: str) -> bytes:
        """The model's bytes. In the input's ``shape``, a name stands for any length."""
        from onnx import TensorProto, helper, numpy_helper

        graph = helper.make_graph(
            self._nodes,
            "membranes",
            [helper.make_tensor_value_info("image", TensorProto.FLOAT, shape)],
            list(map(helper.make_empty_tensor_value_info, outputs)),
            [numpy_helper.from_array(array, name) for name, array in self._constants.items()],
        )
        versions = [helper.make_opsetid("", _OPERATOR_SET)]
        model = helper.make_model(graph, opset_imports=versions, ir_version=_FILE_VERSION)
        return model.SerializeToString()


def onnx_session(model: bytes | str, threads: int = 1, device: str | None = "cpu") -> Any:
    """Load a network, from its bytes or its file. A ``device`` of None is the best one."""
    import onnxruntime

    # Importing our package turns telemetry off, but ONNX Runtime may have been imported earlier.
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.log_severity_level = _ERRORS_ONLY
    options.enable_mem_pattern = False  # would keep a memory plan for each size of picture
    present = [d for d, name in _PROVIDERS.items() if name in onnxruntime.get_available_providers()]
    if device and device not in present:
        tell([f"This ONNX Runtime cannot use {device.upper()}, so the CPU does the work."])
        device = "cpu"
    providers = dict.fromkeys([_PROVIDERS[device or present[0]], _PROVIDERS["cpu"]])
    return onnxruntime.InferenceSession(model, options, providers=list(providers))
