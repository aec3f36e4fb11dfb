"""Training the built-in network further, on the user's own image."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ..._work import Progress, map_threads
from ...errors import InputError
from ..lessons import Lessons
from .gradients import Pass, as_weights, channels_last
from .layers import normalised
from .patches import PatchSampler
from .predictor import Pretrained
from .runtime import Runtime

STEPS = 100
_BATCH = 6
#: The learning rate rises to its peak over this share of the steps, and then falls to 0.
_PEAK_RATE, _WARM_UP = 0.001, 0.1
#: Adam's rates of decay, for the mean gradient and for its mean square.
_DECAYS = 0.9, 0.99
_MEMBRANE_WEIGHT = 2.0
#: The weight of the former maps as the target for mitochondria, and where nothing is taught.
_HOLD = 0.2
_STEP = "Training the network"

Parameters = dict[str, np.ndarray]


def tune_network(
    start: Pretrained, image: np.ndarray, lessons: Lessons, seed: int, progress: Progress
) -> Pretrained:
    """Train further on a corrected image (z, y, x) with dark membranes."""
    if not lessons.has_both_classes:
        raise InputError(
            "A network has nothing to learn from yet. Answer some queries, paint membrane and "
            "cytoplasm, or trace a few cells."
        )
    views = [PatchSampler(image, lessons, a, start.spans_across(a), seed) for a in start.axes]
    former, adam = Runtime(start.weights, quick=True), _Adam(channels_last(start.weights))
    # Each patch has a thread of its own, so the result does not depend on their number.
    with threadpool_limits(1, "blas"):
        for step in range(STEPS):
            progress(_STEP, step, STEPS)
            patches = [
                view.patch(number) for view in views for number in range(_BATCH // len(views))
            ]
            mean_weight = max(float(np.mean([_weights(patch) for patch in patches])), 0.05)
            parts = map_threads(partial(_gradients, adam.parameters, former, mean_weight), patches)
            done = (step + 0.5) / STEPS
            rate = _PEAK_RATE * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
            adam.step({name: np.sum([p[name] for p in parts], axis=0) for name in parts[0]}, rate)
    progress(_STEP, STEPS, STEPS)
    return replace(start, weights=as_weights(adam.parameters), corrections=None)


def _weights(patch: np.ndarray) -> np.ndarray:
    _, target, weight = patch
    return weight * (1 + np.float32((_MEMBRANE_WEIGHT - 1) / 255) * target)


def _gradients(
    parameters: Parameters, former: Runtime, mean_weight: float, patch: np.ndarray
) -> Parameters:
    """The gradients of one patch's cross-entropy with its lessons, and with the former maps."""
    picture, target, weight = patch
    forward = Pass(parameters, normalised(picture))
    maps = expit(forward.odds)
    errors = _HOLD / 2 * (maps - np.moveaxis(former.maps(picture), 0, -1) / np.float32(255))
    taught = _weights(patch) / mean_weight * (maps[..., 0] - target / np.float32(255))
    errors[..., 0] = np.where(weight > 0, taught, errors[..., 0])
    return forward.backward(errors)


class _Adam:
    """The optimiser of Kingma and Ba (2015), which changes ``parameters`` in place."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, self._steps = parameters, 0
        self._moments = {name: np.zeros((2, *a.shape), "f4") for name, a in parameters.items()}

    def step(self, gradients: Parameters, rate: float) -> None:
        self._steps += 1
        first, second = _DECAYS
        rate *= (1 - second**self._steps) ** 0.5 / (1 - first**self._steps)
        for name, gradient in gradients.items():
            mean, square = self._moments[name]
            mean += (1 - first) * (gradient - mean)
            square += (1 - second) * (gradient * gradient - square)
            self.parameters[name] -= rate * mean / (np.sqrt(square) + 1e-4)
