"""The built-in network's forward and backward pass in NumPy, so that tuning needs no PyTorch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .layers import LAYERS, wire


@dataclass(eq=False)
class _Tensor:
    values: np.ndarray  #: float32 (y, x, channel)
    gradient: np.ndarray | None = None  #: of the loss, once the backward pass has come this far

    def add_gradient(self, gradient: np.ndarray) -> None:
        self.gradient = gradient if self.gradient is None else self.gradient + gradient


def channels_last(weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The layers' parameters as `Pass` takes them: float32, and kernels (y, x, input, output)."""
    parameters = {}
    for name in LAYERS:
        kernel = weights[f"{name}.weight"].transpose(2, 3, 1, 0)
        parameters[f"{name}.weight"] = np.ascontiguousarray(kernel, np.float32)
        parameters[f"{name}.bias"] = weights[f"{name}.bias"].astype(np.float32)
    return parameters


def as_weights(parameters: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The reverse of `channels_last`."""
    return {
        name: np.ascontiguousarray(array.transpose(3, 2, 0, 1) if array.ndim == 4 else array, "f2")
        for name, array in parameters.items()
    }


class Pass:
    """One picture (y, x) taken through the network. ``odds`` are its maps' log odds (y, x, map)."""

    def __init__(self, parameters: Mapping[str, np.ndarray], picture: np.ndarray) -> None:
        self._parameters, self._picture = parameters, _Tensor(picture[..., None])
        self._gradients: dict[str, np.ndarray] = {}
        #: The result of each operation, and the function that passes its gradient to the inputs.
        self._steps: list[tuple[_Tensor, Callable[[np.ndarray], None]]] = []
        self._odds = wire(self, self._picture)[0]
        self.odds = self._odds.values

    def backward(self, gradient: np.ndarray) -> dict[str, np.ndarray]:
        """The gradient of each parameter that the maps depend on, given the gradient of `odds`."""
        self._odds.gradient = gradient
        while self._steps:
            result, backward = self._steps.pop()
            if result.gradient is not None:
                backward(result.gradient)
        return self._gradients

    def _step(self, values: np.ndarray, backward: Callable[[np.ndarray], None]) -> _Tensor:
        self._steps.append((result := _Tensor(values), backward))
        return result

    def convolve(self, name: str, values: _Tensor) -> _Tensor:
        layer, kernel = LAYERS[name], self._parameters[f"{name}.weight"]
        windows = _windows(values.values, layer.kernel, layer.stride)
        rows = windows.reshape(-1, kernel[..., 0].size)
        result = rows @ kernel.reshape(-1, layer.outputs)
        result += self._parameters[f"{name}.bias"]
        if layer.rectified:
            np.maximum(result, 0, out=result)

        def backward(gradient: np.ndarray) -> None:
            flat = gradient.reshape(result.shape)
            flat = flat * (result > 0) if layer.rectified else flat
            self._gradients[f"{name}.weight"] = (rows.T @ flat).reshape(kernel.shape)
            self._gradients[f"{name}.bias"] = flat.sum(axis=0)
            if values is not self._picture:
                values.add_gradient(_transposed(flat.reshape(gradient.shape), kernel, layer.stride))

        return self._step(result.reshape(*windows.shape[:2], -1), backward)

    def add_enlarged(self, fine: _Tensor, coarse: _Tensor) -> _Tensor:
        height, width, channels = coarse.values.shape
        blocks = height, 2, width, 2, channels

        def backward(gradient: np.ndarray) -> None:
            fine.add_gradient(gradient)
            rows = gradient[::2] + gradient[1::2]
            coarse.add_gradient(rows[:, ::2] + rows[:, 1::2])

        total = fine.values.reshape(blocks) + coarse.values[:, None, :, None]
        return self._step(total.reshape(fine.values.shape), backward)

    def spread(self, values: _Tensor) -> _Tensor:
        height, width, _ = shape = values.values.shape

        def backward(gradient: np.ndarray) -> None:
            blocks = gradient.reshape(height, 2, width, 2, -1)
            values.add_gradient(blocks.transpose(0, 2, 4, 1, 3).reshape(shape))

        blocks = values.values.reshape(height, width, -1, 2, 2).transpose(0, 3, 1, 4, 2)
        return self._step(blocks.reshape(2 * height, 2 * width, -1), backward)


def _windows(values: np.ndarray, side: int, stride: int) -> np.ndarray:
    """What a kernel covers at each place, as (y, x, kernel's y, kernel's x, channel)."""
    margin, (height, width, channels) = (side - 1) // 2, values.shape
    padded = np.zeros((height + 2 * margin, width + 2 * margin, channels), values.dtype)
    padded[margin : margin + height, margin : margin + width] = values
    return sliding_window_view(padded, (side, side, channels))[::stride, ::stride, 0]


def _transposed(gradient: np.ndarray, kernel: np.ndarray, stride: int) -> np.ndarray:
    """The gradient of a convolution's input, from that of its output."""
    (height, width, outputs), (side, _, inputs, _) = gradient.shape, kernel.shape
    if stride == 1:
        turned = kernel[::-1, ::-1].swapaxes(2, 3).reshape(-1, inputs)
        rows = _windows(gradient, side, 1).reshape(height * width, -1)
        return (rows @ turned).reshape(height, width, inputs)
    parts = gradient.reshape(-1, outputs) @ kernel.reshape(-1, outputs).T
    parts = parts.reshape(height, width, side, side, inputs)
    padded = np.zeros((stride * height + 2, stride * width + 2, inputs), gradient.dtype)
    for y, x in np.ndindex(side, side):
        padded[y::stride, x::stride][:height, :width] += parts[:, :, y, x]
    return padded[1:-1, 1:-1]
