"""Checks for the fields of frozen settings, which may come from a user or from a file.

Each also turns a NumPy scalar into the plain value that JSON takes.
"""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from .errors import InputError
from .messages import Message, Option


def check_flag(settings: object, name: str, *, optional: bool = False) -> None:
    """The field is True or False."""
    value = getattr(settings, name)
    if value is None and optional:
        return
    if not isinstance(value, bool | np.bool_):
        raise InputError(Message(Option(name), f" must be true or false, not {value!r}."))
    object.__setattr__(settings, name, bool(value))


def check_number(
    settings: object,
    name: str,
    low: float,
    high: float,
    *,
    whole: bool = False,
    optional: bool = False,
) -> None:
    """The field is a number from ``low`` to ``high``."""
    value = getattr(settings, name)
    if value is None and optional:
        return
    if not (isinstance(value, Integral if whole else Real) and low <= float(value) <= high):
        kind = "a whole number" if whole else "a number"
        raise InputError(
            Message(Option(name), f" must be {kind} from {low:,} to {high:,}, not {value!r}.")
        )
    object.__setattr__(settings, name, int(value) if isinstance(value, Integral) else float(value))


def check_choice(settings: object, name: str, choices: Sequence[object]) -> None:
    """The field is one of ``choices``."""
    if (value := getattr(settings, name)) not in choices:
        listed = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(Message(Option(name), f" must be {listed}, not {value!r}."))


def check_voxel_size(settings: object, name: str = "voxel_size") -> None:
    """The field is None, or two or three positive numbers."""
    value = getattr(settings, name)
    if value is None:
        return
    try:
        sizes = tuple(float(size) for size in value)
    except (TypeError, ValueError):
        sizes = ()
    if len(sizes) not in (2, 3) or not all(0 < size < np.inf for size in sizes):
        raise InputError(f"The voxel size must be two or three positive numbers, not {value!r}.")
    if sum(sizes) >= 1e6 * min(sizes):
        raise InputError(
            f"The sides of the voxel size {sizes} differ about a millionfold or more. "
            "Give them all in one unit."
        )
    object.__setattr__(settings, name, sizes)
