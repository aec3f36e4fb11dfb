"""The one file that holds all that was learnt in advance: network, priors and model of errors."""

import os
import zipfile
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from .errors import InputError

SHIPPED = Path(__file__).with_name("weights.npz")
#: The environment variable that names a file to use instead, as the benchmarks do. If it is set to
#: "off", the shipped file is used, but its network only when the user asks for it.
OTHER_WEIGHTS, OFF = "ACTIVEEDGE_WEIGHTS", "off"


def is_network_off() -> bool:
    return os.environ.get(OTHER_WEIGHTS) == OFF


def learnt_in_advance(part: str) -> dict[str, np.ndarray]:
    """The arrays of the file that are named ``part/NAME``, by their names."""
    other = os.environ.get(OTHER_WEIGHTS)
    path, prefix = other if other and other != OFF else str(SHIPPED), f"{part}/"
    arrays = {n.removeprefix(prefix): a for n, a in _read(path).items() if n.startswith(prefix)}
    if not arrays:
        raise _unusable(path, f"it has no part '{part}'")
    return arrays


@lru_cache(maxsize=2)
def _read(path: str) -> Mapping[str, np.ndarray]:
    try:
        with open(path, "rb") as file:
            return dict(np.lib.npyio.NpzFile(file))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise _unusable(path, "it is missing or damaged") from error


def _unusable(path: str, cause: str) -> InputError:
    fix = "Install the package again" if path == str(SHIPPED) else f"Correct {OTHER_WEIGHTS}"
    return InputError(f"The weights cannot be read from {path}: {cause}. {fix}.")
