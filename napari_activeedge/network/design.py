"""The shapes of network that there are. Nothing here needs PyTorch."""

from importlib.util import find_spec
from typing import NamedTuple

from ..errors import ActiveEdgeError


class Design(NamedTuple):
    flat: bool  #: whether it works within sections
    widths: tuple[int, ...]  #: the channels at each level, from fine to coarse

    @classmethod
    def suited_to(cls, flat: bool) -> "Design":
        return cls(True, (16, 32, 48, 64, 64)) if flat else cls(False, (32, 64))

    @property
    def stride(self) -> int:
        """The side of a voxel of the coarsest level."""
        return 2 ** (len(self.widths) - self.flat)

    @property
    def reach(self) -> int:
        """How far a voxel's prediction looks, as a multiple of `stride`."""
        return (8 if self.flat else 6) * self.stride


def is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def has_torch() -> bool:
    return is_installed("torch")


def require_torch() -> None:
    if not has_torch():
        raise ActiveEdgeError(
            "This network needs PyTorch. Install it with 'pip install torch', or install this "
            "package with its extra 'network'. The built-in network works without it."
        )
