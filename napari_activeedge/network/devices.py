"""Where PyTorch works, and going on with the CPU when a graphics card fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import torch

from .._work import thread_count
from ..messages import Message, Option

T = TypeVar("T")


def best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def on_device(work: Callable[[torch.device], T], wanted: str | None, notes: list[str]) -> T:
    """Do some work on the wanted device, or on the best. If that fails, do all of it on the CPU."""
    name = wanted or best_device()
    if name != "cpu":
        try:
            return work(torch.device(name))
        # A missing operator, a full memory and a build without the device raise these.
        except (RuntimeError, AssertionError, TypeError) as error:
            reason = str(error).strip().split("\n")[0].split(". ")[0].rstrip(".")
            text = f"PyTorch failed on {name.upper()} ({reason}), so the CPU did the work. "
            notes.append(Message(text, Option("device", "cpu"), " goes there at once."))
    return work(torch.device("cpu"))


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it. Emulated, it is slower than single precision."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return device.type == "cpu" and native()


def layout(flat: bool, device: torch.device) -> torch.memory_format:
    """Channels last is several times faster, where it is supported."""
    if device.type == "mps":
        return torch.contiguous_format
    return torch.channels_last if flat else torch.channels_last_3d


@contextmanager
def torch_threads() -> Iterator[None]:
    """Leave a core to the window and the rounds. PyTorch's threads spin while they wait for each
    other, so sharing a core with other work makes them many times slower."""
    before = torch.get_num_threads()
    torch.set_num_threads(max(1, thread_count() - 1))
    try:
        yield
    finally:
        torch.set_num_threads(before)
