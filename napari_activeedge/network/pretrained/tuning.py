"""Training the built-in network further, on the user's own image."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ..._work import Progress, map_threads
from ...errors import InputError
from ..lessons import BELIEVED, Lessons
from .gradients import Pass, as_weights, channels_last
from .layers import normalised
from .predictor import Pretrained
from .runtime import Runtime
from .zooming import to_network

STEPS = 100
_BATCH = 6
#: The side of a patch in spans, and the number of places that patches are drawn around.
_SIDE, _CANDIDATES = 8, 20_000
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
    views = [_PatchSampler(image, lessons, a, start.spans_across(a), seed) for a in start.axes]
    former, parameters = Runtime(start.weights, quick=True), channels_last(start.weights)
    moments = {name: np.zeros((2, *array.shape), "f4") for name, array in parameters.items()}
    # Each patch has a thread of its own, so the result does not depend on their number.
    with threadpool_limits(1, "blas"):
        for step in range(STEPS):
            progress(_STEP, step, STEPS)
            patches = [view.patch(i) for view in views for i in range(_BATCH // len(views))]
            mean_weight = max(float(np.mean([_weights(patch) for patch in patches])), 0.05)
            parts = map_threads(partial(_gradients, parameters, former, mean_weight), patches)
            done = (step + 0.5) / STEPS
            rate = _PEAK_RATE * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
            for name in parts[0]:
                gradient = np.sum([part[name] for part in parts], axis=0)
                parameters[name] -= rate * _adam_step(moments[name], gradient, step + 1)
    progress(_STEP, STEPS, STEPS)
    return replace(start, weights=as_weights(parameters), corrections=None)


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


def _adam_step(moments: np.ndarray, gradient: np.ndarray, steps: int) -> np.ndarray:
    """The direction of descent by Kingma and Ba (2015). Updates the two ``moments`` in place."""
    (mean, square), (first, second) = moments, _DECAYS
    mean += (1 - first) * (gradient - mean)
    square += (1 - second) * (gradient * gradient - square)
    return (1 - second**steps) ** 0.5 / (1 - first**steps) * mean / (np.sqrt(square) + 1e-4)


class _PatchSampler:
    """Draws turned and degraded patches across one axis, half of them where the user decided."""

    def __init__(
        self, image: np.ndarray, lessons: Lessons, axis: int, spans: tuple[int, ...], seed: int
    ) -> None:
        self._volumes = [np.moveaxis(v, axis, 0) for v in (image, lessons.membrane, lessons.weight)]
        self._spans, self._random = spans, np.random.default_rng(seed + axis)
        pools = [np.flatnonzero(self._volumes[-1] > least) for least in (0, BELIEVED)]
        self._centres = [self._random.choice(pool, _CANDIDATES) for pool in pools if len(pool)]

    def patch(self, number: int) -> np.ndarray:
        """uint8 (3, y, x) at the network's scale: picture, membrane from 0 to 255, and weight."""
        random, shape, span = self._random, self._volumes[0].shape, max(self._spans)
        side, centres = _SIDE * span, self._centres[number % len(self._centres)]
        z, *centre = np.unravel_index(random.choice(centres), shape)
        steps = np.arange(side) - side // 2
        angle, zoom = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, 0.12, 2))
        along, across = steps[:, None] * zoom[0], steps * zoom[1] * random.choice((-1, 1))
        y = (np.cos(angle) * along - np.sin(angle) * across) * (self._spans[0] / span)
        x = (np.sin(angle) * along + np.cos(angle) * across) * (self._spans[1] / span)
        y, x = map(np.add, (y, x), centre + random.integers(-side // 4, side // 4, 2))
        sample = partial(ndimage.map_coordinates, order=0, mode="reflect")
        picture, membrane, weight = (sample(v[z], (y, x)) for v in self._volumes)
        parts = self._degraded(picture), 255 * membrane, weight
        return np.stack([to_network(part.astype(np.uint8), (span, span)) for part in parts])

    def _degraded(self, patch: np.ndarray) -> np.ndarray:
        """Add blur, noise, specks, and what correction leaves of flicker and shading."""
        random, side, values = self._random, len(patch), patch.astype(np.float32) - 128
        slope = np.linspace(-1, 1, side, dtype=np.float32)
        if random.random() < 0.15:
            values = ndimage.gaussian_filter(values, random.uniform(0.5, 1.2))
        values *= np.exp(random.normal(0, 0.15) + random.normal(0, 0.04))
        values += random.normal(0, 12) + random.normal(0, 4) + random.normal(0, 8) * slope
        if random.random() < 0.3:
            values += random.uniform(0, 20) * random.standard_normal(values.shape, np.float32)
        if random.random() < 0.05:
            y, x = (np.exp(-(((slope - random.uniform(-1, 1)) * side / 8) ** 2)) for _ in "yx")
            values += random.choice((-200, 200)) * y[:, None] * x
        return np.clip(values + 128, 0, 255)
