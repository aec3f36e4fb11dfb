"""Training the shipped network further, on what the user's work says about their own image."""

from dataclasses import replace

import numpy as np
import torch
from torch.nn import functional

from ..._work import Progress, silent
from ..devices import has_bfloat16, layout, on_device, torch_threads
from ..lessons import Lessons
from ..patches import Patches
from .layers import GREY_STEP, MIDDLE_GREY
from .module import Module
from .predictor import Pretrained
from .zooming import to_network

STEPS = 500
_BATCH = 6
#: The side of a patch, in spans.
_PATCH_SPANS = 8
_PEAK_RATE = 0.001
_MEMBRANE_WEIGHT = 2.0
#: Where nothing is taught, and for mitochondria, it is held to its former maps by this weight.
_HOLD = 0.2
_STEP = "Training the network"


def tune_network(
    start: Pretrained,
    image: np.ndarray,
    lessons: Lessons,
    *,
    seed: int = 0,
    device: str | None = None,
    notes: list[str] | None = None,
    progress: Progress = silent,
) -> Pretrained:
    """Go on learning from a corrected image (z, y, x) with dark membranes."""
    lessons.require_both_classes()

    def tune(device: torch.device) -> Pretrained:
        order, planes = layout(flat=True, device=device), _Planes(start, image, lessons, seed)
        module, former = Module(start.weights).to(device), Module(start.weights).to(device)
        for network in (module, former):
            network.to(memory_format=order)  # type: ignore[call-overload]
        optimiser = torch.optim.Adam(module.parameters(), fused=device.type != "mps")
        rates = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_RATE, STEPS + 1, pct_start=0.1)
        for step in range(STEPS):
            progress(_STEP, step, STEPS)
            images, targets, weights = (
                torch.from_numpy(part).to(device) for part in planes.batch()
            )
            images = ((images - MIDDLE_GREY) / GREY_STEP).contiguous(memory_format=order)
            with torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device)):
                odds = module(images)[0]
                with torch.no_grad():
                    held = former(images)[0].float().sigmoid()
            optimiser.zero_grad()
            _loss(odds.float(), targets, weights, held).backward()
            torch.nn.utils.clip_grad_norm_(module.parameters(), max_norm=1)
            optimiser.step()
            rates.step()
        return replace(start, weights=module.weights(), corrections=None)

    with torch_threads(), torch.random.fork_rng(devices=[]):
        tuned = on_device(tune, device, [] if notes is None else notes)
    progress(_STEP, STEPS, STEPS)
    return tuned


def _loss(
    odds: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor, held: torch.Tensor
) -> torch.Tensor:
    entropy = functional.binary_cross_entropy_with_logits
    weights = weights * (1 + (_MEMBRANE_WEIGHT - 1) * targets)
    taught = entropy(odds[:, :1], targets, weights) / weights.mean().clamp(min=0.05)
    untaught = torch.cat([weights == 0, torch.ones_like(weights, dtype=torch.bool)], dim=1)
    return taught + _HOLD * entropy(odds, held, untaught.float())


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
        """Images, targets and weights as float32 (patch, 1, y, x)."""
        batches = []
        for patches, span in self._sources:
            images, targets, weights = patches.batch(_BATCH // len(self._sources))
            pictures = np.concatenate([images, 255 * targets, weights], axis=1).astype(np.uint8)
            batches += [[to_network(p, (span, span)) for p in patch] for patch in pictures]
        images, targets, weights = np.split(np.array(batches, np.float32), 3, axis=1)
        return [images, targets / 255, weights]
