"""Refusing work that cannot fit in memory, before any of it is read."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import InputError
from ..messages import Message, Option

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Bytes that a step may use: ``ACTIVEEDGE_MEMORY_GB``, or the tightest other limit."""
    if setting := os.environ.get("ACTIVEEDGE_MEMORY_GB"):
        try:
            return int(float(setting) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"ACTIVEEDGE_MEMORY_GB must be a number, not {setting!r}.") from None
    limits = [psutil.virtual_memory().total, *_left_by_ulimit()]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # No container, or no limit on it.
            limits.append(int(Path(name).read_text()))
    return min(limits)


def _left_by_ulimit() -> list[int]:
    """The bytes left under ``ulimit -v`` and ``ulimit -d``, which libraries and threads use too."""
    if sys.platform != "linux":  # Windows has neither, and macOS does not enforce them.
        return []
    import resource

    held = psutil.Process().memory_info()
    used = {resource.RLIMIT_AS: held.vms, resource.RLIMIT_DATA: held.data}
    limits = {kind: resource.getrlimit(kind)[0] for kind in used}
    return [max(0, n - used[kind]) for kind, n in limits.items() if n != resource.RLIM_INFINITY]


def check_memory(shape: tuple[int, ...], bytes_per_voxel: float, name: str = "The volume") -> None:
    """Raise `InputError` if that many bytes for each voxel of ``shape`` exceed the limit."""
    needed = math.prod(map(int, shape)) * bytes_per_voxel
    if needed > (limit := memory_limit()):
        text = (
            f"{name} is too large for memory: {shape_text(shape)} voxels need "
            f"{needed / 1e9:,.2f} GB, and the limit is {limit / 1e9:,.2f} GB. Take a region, "
            "as in 'a.zarr[z=0:200,y=0:500]', or work in blocks, with "
        )
        raise InputError(Message(text, Option("block_shape"), "."))


def shape_text(shape: tuple[int, ...]) -> str:
    """A shape as messages show it."""
    return "×".join(map(str, shape))
