"""Training a network from nothing, for an image on which the shipped one is not used."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from .._work import Progress, silent
from .design import Design
from .devices import has_bfloat16, layout, on_device, torch_threads
from .lessons import Lessons
from .patches import Patches
from .predictor import Network
from .unet import UNet, normalised

#: By whether the network is flat.
STEPS = {True: 900, False: 1500}
#: What a processor without bfloat16 gets through in three minutes.
_MOST_IN_SINGLE_PRECISION = 1000
_BATCH = {True: 6, False: 2}
_PEAK_RATE = 0.008
_MEMBRANE_WEIGHT = 2.0


def default_steps(flat: bool, device: torch.device) -> int:
    slow = device.type == "cpu" and not has_bfloat16(device)
    return min(STEPS[flat], _MOST_IN_SINGLE_PRECISION) if slow else STEPS[flat]


def train_network(
    image: np.ndarray,
    lessons: Lessons,
    *,
    start: Network | None = None,
    steps: int | None = None,
    seed: int = 0,
    device: str | None = None,
    notes: list[str] | None = None,
    progress: Progress = silent,
) -> Network:
    """Learn the membranes of a corrected image (z, y, x), going on from ``start`` if given."""
    lessons.require_both_classes()
    design = start.design if start else Design.suited_to(lessons.flat)

    def train(device: torch.device) -> Network:
        torch.manual_seed(seed)
        module = start.module() if start else UNet(design)
        patches = Patches(image, lessons, flat=design.flat, seed=seed)
        _fit(
            module,
            design.flat,
            patches,
            steps or default_steps(design.flat, device),
            device,
            progress,
        )
        return Network.of(design, module)

    with torch_threads(), torch.random.fork_rng(devices=[]):
        return on_device(train, device, [] if notes is None else notes)


def _fit(
    module: Any, flat: bool, patches: Patches, steps: int, device: torch.device, progress: Progress
) -> None:
    order = layout(flat, device)
    module.to(device, memory_format=order).train()
    optimiser = torch.optim.AdamW(module.parameters(), weight_decay=0.02, fused=True)
    rates = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_RATE, steps + 1, pct_start=0.15)
    for step in range(steps):
        progress("Training the network", step, steps)
        batch = patches.batch(_BATCH[flat])
        images, targets, weights = (torch.from_numpy(part).to(device) for part in batch)
        # PyTorch 2.4 has no autocast on a Mac, not even one that is switched off.
        with torch.autocast(device.type, torch.bfloat16) if has_bfloat16(device) else nullcontext():
            odds = module(normalised(images).contiguous(memory_format=order))
        weights *= 1 + (_MEMBRANE_WEIGHT - 1) * targets
        loss = functional.binary_cross_entropy_with_logits(odds.float(), targets, weights)
        optimiser.zero_grad()
        (loss / weights.mean().clamp(min=0.05)).backward()
        optimiser.step()
        rates.step()
    progress("Training the network", steps, steps)
