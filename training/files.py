"""The files of weights: the one that ships, and those that have seen no image of one animal."""

import argparse
import os
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from unittest.mock import patch

import numpy as np

from napari_activeedge.io import atomic_path
from napari_activeedge.weights import OTHER_WEIGHTS, SHIPPED

_FOLDER = Path(__file__).with_name("weights")
FILES = {
    "without-mouse": _FOLDER / "without-mouse.npz",
    "without-fly": _FOLDER / "without-fly.npz",
    "shipped": SHIPPED,
}


def using(name: str) -> AbstractContextManager:
    """A context in which the package reads its weights from one of `FILES`."""
    return patch.dict(os.environ, {OTHER_WEIGHTS: str(FILES[name])})


def folder_and_names(description: str, known: Collection[str]) -> tuple[Path, list[str]]:
    """Read a command line that gives a folder, which is created, and some of the known names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"nothing is named {', '.join(sorted(unknown))}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    return arguments.folder, arguments.names or list(known)


def rewrite(name: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Put arrays into one of `FILES`, in place of those that have their names."""
    with np.load(FILES[name]) as file:
        held = dict(file)
    with atomic_path(FILES[name]) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, **held | dict(arrays))
