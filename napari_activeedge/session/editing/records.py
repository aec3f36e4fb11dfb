"""The plain form in which something is saved, and the checks on what is read back."""

from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """Values that JSON can hold, and arrays."""

    values: dict[str, Any]
    arrays: dict[str, np.ndarray]


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is invalid")


def checked(array: np.ndarray, dtype: type, *shape: int | None, below: Any = None) -> np.ndarray:
    """The array, if it has this type and shape (None: any length) and lies in ``range(below)``."""
    lengths = zip(array.shape, shape, strict=True)
    require(array.dtype == dtype and all(want in (has, None) for has, want in lengths), "an array")
    require(below is None or ((array >= 0) & (array < below)).all(), "an index")
    return array
