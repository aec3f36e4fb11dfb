"""Turning the text of an option into its value, or into a sentence on what is expected."""

import math
import re
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..errors import InputError

_MOST = 2**31 - 1


def _number(kind: type, fits: Callable[[float], bool], expected: str) -> Callable[[str], Any]:
    """A converter to numbers of this type, which refuses those that do not fit."""

    def convert(text: str) -> Any:
        with suppress(ValueError):
            if fits(value := kind(text)):
                return value
        raise ArgumentTypeError(f"expected {expected}, not {text!r}")

    return convert


fraction = _number(float, lambda value: 0 <= value <= 1, "a number from 0 to 1")
positive = _number(float, lambda value: 0 < value < math.inf, "a number above 0")


def whole(least: int) -> Callable[[str], int]:
    """A converter to whole numbers from ``least``."""
    return _number(int, lambda n: least <= n <= _MOST, f"a whole number from {least} to {_MOST}")


class StoreVoxelSize(Action):
    """``Z,Y,X`` or ``Y,X``, each above 0. A unit after them is stored as ``unit``."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, text: Any, flag: str | None = None
    ) -> None:
        from ..io.units import parse_voxel_size  # It loads NumPy, which --help does without.

        try:
            args.voxel_size, args.unit = parse_voxel_size(text)
        except InputError as error:
            raise ArgumentError(self, str(error)) from None


def block_shape(text: str) -> tuple[int, ...]:
    """``Z,Y,X`` or ``Y,X``, in voxels."""
    if len(sides := text.split(",")) not in (2, 3):
        raise ArgumentTypeError(f"expected Z,Y,X, or Y,X for a 2D image, not {text!r}")
    return tuple(map(whole(1), sides))


def bodies(text: str) -> str | list[int]:
    """``done``, ``named``, or numbers of bodies."""
    if (word := text.strip().lower()) in ("done", "named"):
        return word
    if not re.fullmatch(r"[0-9]+(\s*,\s*[0-9]+)*", word):
        raise ArgumentTypeError(f"expected done, named, or numbers such as 12,40 and not {text!r}")
    return list(map(int, word.split(",")))


def region(text: str) -> tuple[slice, ...]:
    """``Z0:Z1,Y0:Y1,X0:X1`` or ``Y0:Y1,X0:X1``; a missing end is the volume's."""
    matches = [re.fullmatch(r"\s*([0-9]*):([0-9]*)\s*", part) for part in text.split(",")]
    if len(matches) not in (2, 3) or not all(matches):
        raise ArgumentTypeError(f"expected ranges such as 0:100,200:400,: and not {text!r}")
    return tuple(
        slice(*(int(end) if end else None for end in match.groups())) for match in matches if match
    )
