"""The training loop, which can be stopped at any moment and goes on from its last checkpoint."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import torch
from torch.nn import functional

from .imaging import patch
from .module import Module
from .real import FREE, real_sections
from .synthetic import Section, other_picture, tissue

BATCH = 12
_PEAK_RATE, _WARM_UP = 0.004, 100
_MEMBRANE_WEIGHT = 2.0
#: The weights of the losses for membrane, mitochondria, pixel size and being tissue.
_LOSS_WEIGHTS = (1.0, 0.35, 0.25, 0.12)
_REAL_SHARE, _OTHER_SHARE = 0.4, 0.07
#: The synthetic sections that are held, and the steps after which the oldest is replaced.
_POOL, _RENEW_EVERY = 600, 6
_SAVE_EVERY = 250
#: Where the processor lacks bfloat16, PyTorch emulates it at half the speed of float32.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


class Stage(NamedTuple):
    first_step: int
    last_step: int
    real: Sequence[str] = ()  #: the data sets that the stage trains on
    anneals: bool = False  #: whether the learning rate falls to 0 at its end


class Sections:
    """Draws sections. The synthetic ones follow from the step, and are made when first drawn."""

    def __init__(self, real: Sequence[str]) -> None:
        self._real = [real_sections(name) for name in real]
        self._shares = np.array([FREE[name][1] for name in real])
        self._others = [other_picture(seed) for seed in range(200)]
        self._made: dict[int, Section] = {}

    def draw(self, step: int, random: np.random.Generator) -> Section:
        lot = random.random()
        if lot < _OTHER_SHARE:
            return self._others[random.integers(len(self._others))]
        if self._real and lot < _OTHER_SHARE + _REAL_SHARE:
            chosen = self._real[random.choice(len(self._real), p=self._shares / self._shares.sum())]
            return chosen[random.integers(len(chosen))]
        oldest = step // _RENEW_EVERY
        self._made.pop(oldest - 1, None)
        seed = oldest + int(random.integers(_POOL))
        if seed not in self._made:
            self._made[seed] = tissue(seed)
        return self._made[seed]


class Optimiser:
    """Muon for the inner convolutions, and AdamW for the rest."""

    def __init__(self, module: Module) -> None:
        ends = ("enter0", "maps", "gauges")
        self._inner = [layer.weight for name, layer in module.layers.items() if name not in ends]
        rest = [p for p in module.parameters() if all(p is not weight for weight in self._inner)]
        self._matrices = [_as_matrix(weight.data) for weight in self._inner]
        self.parts = (
            torch.optim.Muon(self._matrices, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(rest, weight_decay=0.0, fused=True),
        )

    def step(self, rate: float) -> None:
        for matrix, weight in zip(self._matrices, self._inner, strict=True):
            matrix.grad = _as_matrix(weight.grad)
        with nullcontext() if _HAS_BFLOAT16 else _muon_in_float32():
            for part in self.parts:
                part.param_groups[0]["lr"] = rate
                part.step()


def _muon_in_float32() -> AbstractContextManager:
    """Muon always casts to bfloat16. Where that is emulated, Muon takes two thirds of a step."""
    return mock.patch.object(torch.Tensor, "bfloat16", torch.Tensor.clone)


def _as_matrix(kernel: torch.Tensor) -> torch.Tensor:
    """A view, which Muon can take, of a kernel whose channels lie last."""
    return kernel.permute(0, 2, 3, 1).view(len(kernel), -1)


def losses(module: Module, batch: Sequence[torch.Tensor]) -> torch.Tensor:
    images, maps, known, gauges = batch
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        odds, read = module(images.contiguous(memory_format=torch.channels_last))
    read, entropy = read.float().mean(dim=(2, 3)), functional.binary_cross_entropy_with_logits
    weights = known[..., None, None] * (1 + (_MEMBRANE_WEIGHT - 1) * maps)
    of_maps = entropy(odds.float(), maps, weights, reduction="none").mean(dim=(0, 2, 3))
    of_size = functional.smooth_l1_loss(read[:, 0], gauges[:, 0], reduction="none", beta=0.3)
    of_kind = entropy(read[:, 1], gauges[:, 1])
    return torch.stack([*of_maps, (of_size * gauges[:, 1]).mean(), of_kind])


def train(stage: Stage, checkpoint: Path, start: Path | None = None) -> Module:
    """Run a stage from its own checkpoint, or else from ``start``, or else from nothing."""
    torch.manual_seed(0)
    module = Module().to(memory_format=torch.channels_last)
    optimiser, first = Optimiser(module), stage.first_step
    if source := checkpoint if checkpoint.exists() else start:
        first, numbers, *states = torch.load(source)
        module.load_state_dict(numbers)
        for part, state in zip(optimiser.parts, states, strict=True):
            part.load_state_dict(state)
    if first >= stage.last_step:
        return module
    sections, recent = Sections(stage.real), []
    for step in range(first, stage.last_step):
        random = np.random.default_rng([step, 2])
        patches = [patch(sections.draw(step, random), random) for _ in range(BATCH)]
        batch = [
            torch.from_numpy(np.stack(part, dtype="f4")) for part in zip(*patches, strict=True)
        ]
        each = losses(module, batch)
        module.zero_grad()
        (each @ torch.tensor(_LOSS_WEIGHTS)).backward()
        left = (stage.last_step - step) / (stage.last_step - stage.first_step)
        optimiser.step(_PEAK_RATE * min((step + 1) / _WARM_UP, left if stage.anneals else 1))
        recent.append(each.detach().numpy())
        if (step + 1) % _SAVE_EVERY == 0 or step + 1 == stage.last_step:
            states = [part.state_dict() for part in optimiser.parts]
            torch.save([step + 1, module.state_dict(), *states], checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            spent = f"{time.process_time() / 60:.1f} CPU minutes"
            print(checkpoint.stem, step + 1, np.mean(recent, axis=0).round(3), spent, flush=True)
            recent.clear()
    return module
