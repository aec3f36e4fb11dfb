"""Turning the text of an option into its value, or into a sentence on what is expected."""

import math
import re
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any

from ..errors import InputError


def whole(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    """A converter for whole numbers from ``least`` to ``most``."""

    def convert(text: str) -> int:
        try:
            value = int(text)
        except ValueError:
            value = least - 1
        if not least <= value <= most:
            raise ArgumentTypeError(f"expected a whole number from {least} to {most}, not {text!r}")
        return value

    return convert


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def fraction(text: str) -> float:
    """A number from 0 to 1."""
    if not 0 <= (value := _number(text)) <= 1:
        raise ArgumentTypeError(f"expected a number from 0 to 1, not {text!r}")
    return value


def positive(text: str) -> float:
    """A finite number above 0."""
    if not 0 < (value := _number(text)) < math.inf:
        raise ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return value


def _per_axis(text: str) -> list[str]:
    parts = text.split(",")
    if len(parts) not in (2, 3):
        raise ArgumentTypeError(f"expected Z,Y,X, or Y,X for a 2D image, not {text!r}")
    return parts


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
    return tuple(whole(1)(part) for part in _per_axis(text))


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
