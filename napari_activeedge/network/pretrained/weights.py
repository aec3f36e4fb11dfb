"""The numbers of the shipped network, or of one that was trained on from it."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ...weights import learnt_in_advance
from .layers import LAYERS, WIDTHS

#: float16 arrays, named ``LAYER.weight`` and ``LAYER.bias``, and perhaps `RANGES`.
Weights = Mapping[str, np.ndarray]
#: The binary logarithm of the largest value to expect from each convolution and each sum, in the
#: order of `wire`. Weights that a user has trained further have none.
RANGES = "ranges"
_RANGE_COUNT, _WIDEST_RANGE = len(LAYERS) + len(WIDTHS) - 1, 16


def shipped_weights() -> Weights:
    """Those that new work starts with. A saved model or project has its own copy."""
    return checked_weights(learnt_in_advance("network"))


def checked_weights(arrays: Mapping[str, np.ndarray]) -> Weights:
    """The weights among untrusted arrays."""
    weights = {}
    for name, (inputs, outputs, kernel, *_) in LAYERS.items():
        for part, shape in (("weight", (outputs, inputs, kernel, kernel)), ("bias", (outputs,))):
            array = weights[f"{name}.{part}"] = arrays.get(f"{name}.{part}", np.empty(0))
            require(array.shape == shape, "its weights do not fit its design")
            plain = array.dtype == np.float16 and np.isfinite(array).all()
            require(plain, "its weights are not plain numbers")
    if RANGES in arrays:
        ranges = weights[RANGES] = arrays[RANGES]
        listed = ranges.shape == (_RANGE_COUNT,) and ranges.dtype == np.float16
        require(listed and abs(ranges).max() < _WIDEST_RANGE, "its ranges do not fit its layers")
    return weights


def require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(f"The network is damaged: {fault}. Use another copy, or train it again.")
