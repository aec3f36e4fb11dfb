"""Checks of settings and saved arrays, which may come from a user or from a damaged file."""

from collections.abc import Collection
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from pydantic import AfterValidator, TypeAdapter, ValidationError

from .errors import InputError
from .messages import Message, Option

#: Fields that hold objects which have checked themselves.
_UNCHECKED = ("predictor", "superpixels")


class Checked:
    """A base for frozen dataclasses, which checks each field against its annotation.

    NumPy values become plain ones, which JSON takes, and lists become tuples.
    """

    def __post_init__(self) -> None:
        for name, adapter in _adapters(type(self)).items():  # type: ignore[arg-type]
            value = getattr(self, name)
            try:
                object.__setattr__(self, name, adapter.validate_python(_plain(value), strict=True))
            except ValidationError as error:
                fault = error.errors()[0]
                if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
                    raise cause from None
                rule = str(cause or fault["msg"].replace("Input should", "must"))
                raise InputError(Message(Option(name), f" {rule}, not {value!r}.")) from None


@cache
def _adapters(settings: type) -> dict[str, TypeAdapter]:
    hints = get_type_hints(settings, include_extras=True)
    return {name: TypeAdapter(hint) for name, hint in hints.items() if name not in _UNCHECKED}


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def between(low: float, high: float) -> AfterValidator:
    """The annotation of a number from ``low`` to ``high``."""
    return _rule(lambda value: low <= value <= high, f"must lie between {low:,} and {high:,}")


def one_of(choices: Collection[object]) -> AfterValidator:
    """The annotation of a field that takes only these values."""
    return _rule(choices.__contains__, f"must be {' or '.join(map(repr, choices))}")


def _rule(holds: Any, text: str) -> AfterValidator:
    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(text)
        return value

    return AfterValidator(check)


VoxelSize = Annotated[
    tuple[float, ...],
    _rule(lambda s: len(s) in (2, 3) and min(s) > 0, "must be two or three positive numbers"),
    _rule(lambda s: sum(s) < 1e6 * min(s), "must be in one unit, without a millionfold spread"),
]


def require_intact(what: str, condition: object, fault: str) -> None:
    """Refuse saved arrays for which ``condition`` is false."""
    if not condition:
        raise InputError(f"The {what} is damaged: {fault}. Use another copy, or train it again.")
