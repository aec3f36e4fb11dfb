"""Training the built-in network further, on what the user's work says about their own image."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ..._work import Progress, map_threads, silent
from ..lessons import Lessons
from ..patches import Patches
from .gradients import Pass, as_weights, channels_last
from .layers import GREY_STEP, MIDDLE_GREY
from .predictor import Pretrained
from .runtime import Runtime
from .zooming import to_network

STEPS = 100
_BATCH = 6
#: The side of a patch, in spans.
_PATCH_SPANS = 8
#: The learning rate rises to its peak over this share of the steps, and then falls to 0.
_PEAK_RATE, _WARM_UP = 0.001, 0.1
#: Adam's rates of decay, for the mean gradient and for its mean square.
_DECAYS = 0.9, 0.99
_MEMBRANE_WEIGHT = 2.0
#: Where nothing is taught, and for mitochondria, it is held to its former maps by this weight.
_HOLD = 0.2
_STEP = "Training the network"

Parameters = dict[str, np.ndarray]


def tune_network(
    start: Pretrained,
    image: np.ndarray,
    lessons: Lessons,
    *,
    seed: int = 0,
    progress: Progress = silent,
) -> Pretrained:
    """Go on learning from a corrected image (z, y, x) with dark membranes."""
    lessons.require_both_classes()
    planes, former = _Planes(start, image, lessons, seed), Runtime(start.weights, quick=True)
    adam = _Adam(channels_last(start.weights))
    # Each patch has a thread of its own, so the result does not depend on their number.
    with threadpool_limits(1, "blas"):
        for step in range(STEPS):
            progress(_STEP, step, STEPS)
            patches = planes.batch()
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
    forward = Pass(parameters, (picture.astype(np.float32) - MIDDLE_GREY) / GREY_STEP)
    maps = expit(forward.odds)
    errors = _HOLD / 2 * (maps - np.moveaxis(former.maps(picture), 0, -1) / np.float32(255))
    taught = _weights(patch) / mean_weight * (maps[..., 0] - target / np.float32(255))
    errors[..., 0] = np.where(weight > 0, taught, errors[..., 0])
    return forward.backward(errors)


class _Adam:
    """The optimiser of Kingma and Ba (2015). It changes its ``parameters`` in place."""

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


class _Planes:
    """Patches at the network's scale, from each direction in which it looks at the image."""

    def __init__(self, network: Pretrained, image: np.ndarray, lessons: Lessons, seed: int) -> None:
        self._sources = []
        for axis in network.axes:
            volumes = (image, lessons.membrane, lessons.weight)
            turned, membrane, weight = (np.moveaxis(volume, axis, 0) for volume in volumes)
            spans = network.spans_across(axis)
            patches = Patches(
                turned,
                Lessons(membrane, weight, flat=True),
                flat=True,
                seed=seed + axis,
                side=_PATCH_SPANS * max(spans),
                steps=[span / max(spans) for span in spans],
            )
            self._sources.append((patches, max(spans)))

    def batch(self) -> list[np.ndarray]:
        """Patches as uint8 (3, y, x): the picture, the membrane from 0 to 255, and its weight."""
        batch = []
        for patches, span in self._sources:
            images, targets, weights = patches.batch(_BATCH // len(self._sources))
            pictures = np.concatenate([images, 255 * targets, weights], axis=1).astype(np.uint8)
            batch += [np.stack([to_network(p, (span, span)) for p in patch]) for patch in pictures]
        return batch
