"""Training the network."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from .._work import Progress, silent
from ..errors import InputError
from .design import Design
from .lessons import Lessons
from .patches import Patches
from .predictor import Network, torch_threads
from .unet import UNet, best_device, layout, normalised

#: By whether the network is flat.
STEPS = {True: 900, False: 1500}
#: What a processor without bfloat16 gets through in three minutes.
_MOST_IN_SINGLE_PRECISION = 1000
_BATCH = {True: 6, False: 2}
_PEAK_RATE = 0.008
_MEMBRANE_WEIGHT = 2.0


def default_steps(flat: bool) -> int:
    device = best_device()
    slow = device.type == "cpu" and not _has_bfloat16(device)
    return min(STEPS[flat], _MOST_IN_SINGLE_PRECISION) if slow else STEPS[flat]


def train_network(
    image: np.ndarray,
    lessons: Lessons,
    *,
    start: Network | None = None,
    steps: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Network:
    """Learn the membranes of a corrected image (z, y, x), going on from ``start`` if given."""
    if not lessons.has_both_classes:
        raise InputError(
            "A network has nothing to learn from yet. Answer some queries, paint membrane and "
            "cytoplasm, or trace a few cells."
        )
    design = start.design if start else Design.suited_to(lessons.flat)
    steps, device = steps or default_steps(design.flat), best_device()
    patches, order = Patches(image, lessons, design, seed), layout(design, device)
    with torch_threads(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        module: Any = start.module() if start else UNet(design)
        module.to(device, memory_format=order).train()
        optimiser = torch.optim.AdamW(module.parameters(), weight_decay=0.02, fused=True)
        rates = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, _PEAK_RATE, steps + 1, pct_start=0.15
        )
        for step in range(steps):
            progress("Training the network", step, steps)
            batch = patches.batch(_BATCH[design.flat])
            images, targets, weights = (torch.from_numpy(part).to(device) for part in batch)
            with torch.autocast(device.type, torch.bfloat16, enabled=_has_bfloat16(device)):
                odds = module(normalised(images).contiguous(memory_format=order))
            weights *= 1 + (_MEMBRANE_WEIGHT - 1) * targets
            loss = functional.binary_cross_entropy_with_logits(odds.float(), targets, weights)
            optimiser.zero_grad()
            (loss / weights.mean().clamp(min=0.05)).backward()
            optimiser.step()
            rates.step()
    progress("Training the network", steps, steps)
    return Network.of(design, module)


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it. Emulated, it is slower than single precision."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return device.type == "cpu" and native()
