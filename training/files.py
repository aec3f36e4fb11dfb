"""The files of weights: the one that ships, and those that have seen no image of one animal."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_activeedge.io import atomic_path
from napari_activeedge.weights import SHIPPED

_FOLDER = Path(__file__).with_name("weights")
FILES = {
    "without-mouse": _FOLDER / "without-mouse.npz",
    "without-fly": _FOLDER / "without-fly.npz",
    "shipped": SHIPPED,
}


def rewrite(name: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Put arrays into one of `FILES`, in place of those that have their names."""
    with np.load(FILES[name]) as file:
        held = dict(file)
    with atomic_path(FILES[name]) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, **held | dict(arrays))
