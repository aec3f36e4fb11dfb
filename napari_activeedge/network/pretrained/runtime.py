"""Running the network on one picture, with ONNX Runtime."""

import numpy as np

from ..onnx_sessions import onnx_session
from .layers import GREY_STEP, MIDDLE_GREY
from .onnx_graph import serialised
from .weights import RANGES, Weights


class Runtime:
    """It works on the thread that calls it, and several may do so at once.

    If it is to be ``quick``, and the weights have `RANGES`, it computes in 8 bits. That takes
    about half the time, and moves the maps by a few grey levels.
    """

    def __init__(self, weights: Weights, quick: bool = False) -> None:
        self._session = onnx_session(serialised(weights, rounded=quick and RANGES in weights))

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
