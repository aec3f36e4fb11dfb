"""Starting ONNX Runtime, for the built-in network and for packages."""

from typing import Any

from ..messages import tell

_ERRORS_ONLY = 3
#: The provider for each device, the best first.
_PROVIDERS = {
    "cuda": "CUDAExecutionProvider",
    "cpu": "CPUExecutionProvider",
    "mps": "CoreMLExecutionProvider",
}


def onnx_session(model: bytes | str, threads: int = 1, device: str | None = "cpu") -> Any:
    """Load a network, from its bytes or its file. A ``device`` of None is the best one."""
    import onnxruntime

    # The package turns telemetry off when it is imported, but another may have come before it.
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.log_severity_level = _ERRORS_ONLY
    options.enable_mem_pattern = False  # It would keep a plan for each size of picture.
    present = [d for d, name in _PROVIDERS.items() if name in onnxruntime.get_available_providers()]
    if device and device not in present:
        tell([f"This ONNX Runtime cannot use {device.upper()}, so the CPU does the work."])
        device = "cpu"
    providers = dict.fromkeys([_PROVIDERS[device or present[0]], _PROVIDERS["cpu"]])
    return onnxruntime.InferenceSession(model, options, providers=list(providers))
