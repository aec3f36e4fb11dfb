"""A trained network as plain arrays, and its predictions. Only predicting needs PyTorch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .._work import Progress, silent
from ..errors import InputError
from ..messages import tell
from ..pixels import MEMBRANE
from ..pixels.tiles import Box, clip, extent, grow, within
from .design import Design, require_torch

#: The side of a tile without its halo, by whether the network is flat.
_TILE = {True: 1024, False: 128}
_WORKING_BYTES = 600e6  # PyTorch itself, and such a tile


@dataclass(frozen=True, eq=False)
class Network:
    """A `Predictor` of one channel, the membrane."""

    design: Design
    weights: np.ndarray  #: float32: all of the module's numbers, in its own order
    device: str | None = None  #: where it predicts; it is not saved

    classes = (MEMBRANE,)

    @classmethod
    def of(cls, design: Design, module: Any) -> "Network":
        parts = [tensor.detach().cpu().numpy().ravel() for tensor in _numbers(module)]
        return cls(design, np.concatenate(parts))

    @property
    def halo(self) -> tuple[int, ...]:
        reach = self.design.reach
        return 0 if self.design.flat else reach, reach, reach

    @property
    def stride(self) -> tuple[int, ...]:
        stride = self.design.stride
        return 1 if self.design.flat else stride, stride, stride

    def module(self) -> Any:
        """A new PyTorch module with these weights."""
        require_torch()
        import torch

        from .unet import UNet

        with torch.random.fork_rng(devices=[]):
            module = UNet(self.design)
        tensors = _numbers(module)
        ends = np.cumsum([tensor.numel() for tensor in tensors])
        _require(ends[-1] == len(self.weights), "its weights do not fit its design")
        for tensor, part in zip(tensors, np.split(self.weights, ends[:-1]), strict=True):
            tensor.copy_(torch.tensor(part).reshape(tensor.shape))
        return module.eval()

    def predict(
        self, image: np.ndarray, box: Sequence[slice] | None = None, progress: Progress = silent
    ) -> np.ndarray:
        """uint8 (z, y, x, 1) for a box of a uint8 image.

        Tiles overlap by the network's whole reach, and start where its levels do, so none shows.
        """
        require_torch()
        from .devices import on_device

        notes: list[str] = []
        work = partial(
            self._predict_on, image=image, region=clip(box, image.shape), progress=progress
        )
        maps = on_device(work, self.device, notes)
        tell(notes)
        return maps

    def _predict_on(
        self, device: Any, image: np.ndarray, region: Box, progress: Progress
    ) -> np.ndarray:
        import torch

        from .devices import layout, torch_threads
        from .unet import normalised

        order, tiles = layout(self.design.flat, device), self._tiles(region)
        module = self.module().to(device, memory_format=order)
        out = np.empty((*extent(region), 1), np.uint8)
        with torch_threads(), torch.inference_mode():
            for done, tile in enumerate(tiles):
                progress("Predicting membranes", done, len(tiles))
                held, values = self._surroundings(image, tile)
                batch = torch.tensor(values[None], dtype=torch.float32, device=device)
                odds = module(normalised(batch).contiguous(memory_format=order))
                shares = (255 * odds.sigmoid() + 0.5).reshape(-1, *odds.shape[-2:]).cpu().numpy()
                out[within(tile, region)] = shares[within(tile, held)][..., None]
        progress("Predicting membranes", len(tiles), len(tiles))
        return out

    def working_bytes(self, shape: Sequence[int]) -> float:
        return _WORKING_BYTES

    def _tiles(self, region: Box) -> list[Box]:
        side = _TILE[self.design.flat]
        steps = (1 if self.design.flat else side, side, side)
        cuts = (
            [slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step)]
            for part, step in zip(region, steps, strict=True)
        )
        return list(product(*cuts))

    def _surroundings(self, image: np.ndarray, tile: Box) -> tuple[Box, np.ndarray]:
        """The box that the network's output will start at, and its input (channel, [z,] y, x)."""
        wide, stride = grow(tile, self.halo, image.shape), self.design.stride
        held = tuple(
            slice(p.start // s * s, p.stop) for p, s in zip(wide, self.stride, strict=True)
        )
        values = image[held] if self.design.flat else image[held][None]
        missing = [(0, 0)] + [(0, -length % stride) for length in values.shape[1:]]
        return held, np.pad(values, missing, mode="symmetric")

    def to_arrays(self) -> dict[str, np.ndarray]:
        flat, widths = self.design
        return {"design": np.array([flat, *widths], np.int64), "weights": self.weights}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Network":
        """Rebuild a network from untrusted arrays."""
        design, weights = (arrays.get(name, np.empty(0)) for name in ("design", "weights"))
        listed = design.ndim == 1 and design.dtype.kind == "i" and 3 <= len(design) <= 7
        _require(listed and design[0] in (0, 1), "its design is unknown")
        _require(0 < design[1:].min() <= design[1:].max() <= 256, "its design is unknown")
        plain = weights.ndim == 1 and weights.dtype == np.float32
        _require(plain and np.isfinite(weights).all(), "its weights are not plain numbers")
        flat, *widths = design.tolist()
        return cls(Design(bool(flat), tuple(widths)), weights)


def _numbers(module: Any) -> list[Any]:
    return [tensor for tensor in module.state_dict().values() if tensor.is_floating_point()]


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(f"The network is damaged: {fault}. Use another copy, or train it again.")
