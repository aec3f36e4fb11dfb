"""What the benchmarks share: the real data sets, and writing results into the docs."""

import argparse
import os
import platform
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import h5py
import imageio.v3 as iio
import numpy as np
import tifffile
from skimage.measure import label

from napari_activeedge import LearnSettings, Options, Session
from napari_activeedge._work import limit_threads, silent, thread_count
from napari_activeedge.pipeline import open_inputs, prepare
from napari_activeedge.weights import OTHER_WEIGHTS, SHIPPED

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGE = DOCS / "benchmarks.md"
DATA = Path(os.environ.get("ACTIVEEDGE_DATA", ROOT.parent / "shared" / "data"))

#: The folder of weights that have not seen some data sets, and the file for each.
HELD_OUT = ROOT / "training" / "weights"
UNSEEN_BY = {
    "snemi": "without-mouse",
    "snemi-wide": "without-mouse",
    "ac4": "without-mouse",
    "medulla": "without-fly",
    "fibsem-small": "without-fly",
}

NAMES = (
    "medulla",
    "medulla/train",
    "medulla/test",
    "fibsem-small",
    "ac4",
    "vnc/train",
    "vnc/test",
    "snemi",
    "snemi-wide",
    "epithelium",
    "ovule",
    "platelet",
)
_MEDULLA_HALVES = {"medulla/train": np.s_[:125], "medulla/test": np.s_[125:]}


@dataclass(frozen=True)
class DataSet:
    """Volumes of one shape (z, y, x). Those that a data set lacks are None."""

    image: np.ndarray
    truth: np.ndarray  #: 0 where not labelled
    superpixels: np.ndarray | None = None  #: uint32, numbered 1..n
    membrane: np.ndarray | None = None  #: float32 probability, high on membranes
    classes: np.ndarray | None = None
    scribbles: np.ndarray | None = None
    voxel_size: tuple[float, float, float] | None = None  #: in nm, where it is known
    per_slice: bool = False
    states_size: bool = False  #: whether the files give the voxel size
    traced: np.ndarray | None = None
    name: str = ""  #: one of `NAMES`

    def crop(self, box: slice | tuple[slice, ...]) -> "DataSet":
        """A part of the data set, in which each piece of a cut superpixel is a superpixel."""
        volumes = {
            name: np.ascontiguousarray(value[box])
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        if "superpixels" in volumes:
            volumes["superpixels"] = label(volumes["superpixels"], connectivity=1).astype(np.uint32)
        return replace(self, **volumes)

    def binned(self, factors: tuple[int, int, int]) -> "DataSet":
        """The image and truth with larger voxels, each the mean of so many along z, y and x."""
        pairs = [(length // k, k) for length, k in zip(self.image.shape, factors, strict=True)]
        image = self.image[*(slice(count * k) for count, k in pairs)]
        image = image.reshape(np.ravel(pairs)).mean(axis=(1, 3, 5)).astype(image.dtype)
        truth = self.truth[*(slice(k // 2, count * k, k) for count, k in pairs)].copy()
        size = self.voxel_size and tuple(np.multiply(self.voxel_size, factors).tolist())
        stated = {"per_slice": self.per_slice, "states_size": self.states_size, "name": self.name}
        return DataSet(image, truth, voxel_size=size, **stated)


def load(name: str) -> DataSet:
    """Read one of `NAMES`. The halves of medulla are z < 125 (train) and z >= 125 (test).

    The files are read without the package, so that a peer owes nothing to it.
    """
    if name not in NAMES:
        raise ValueError(f"There is no data set {name!r}. Choose from {', '.join(NAMES)}.")
    if name in _MEDULLA_HALVES:
        return load("medulla").crop(_MEDULLA_HALVES[name])
    return replace(_read(name), name=name)


def _read(name: str) -> DataSet:
    folder = DATA / name
    if not folder.is_dir():
        raise SystemExit(f"{folder} is missing. Set ACTIVEEDGE_DATA to the folder of data sets.")
    if name == "medulla":
        return DataSet(
            np.stack([iio.imread(path) for path in sorted((folder / "image").glob("*.png"))]),
            _read_stack(folder / "truth.h5"),
            _renumber(_read_stack(folder / "superpixels.h5")),
            voxel_size=(10, 10, 10),
        )
    if name == "fibsem-small":
        return DataSet(
            _read_stack(folder / "image.h5"),
            _read_stack(folder / "truth.h5"),
            _renumber(_read_stack(folder / "superpixels.h5")),
            _read_stack(folder / "membrane.h5"),
        )
    tiffs = {path.stem: tifffile.imread(path) for path in folder.glob("*.tif")}
    if name == "ac4":
        membrane = 1 - tiffs.pop("interior").astype(np.float32) / 255
        return DataSet(**tiffs, membrane=membrane, voxel_size=(30, 6, 6))
    if name == "platelet":
        return DataSet(**{role: section[None] for role, section in tiffs.items()})
    if name == "epithelium":
        return DataSet(**tiffs, per_slice=True)
    if size := {"snemi": (30, 6, 6), "snemi-wide": (30, 6, 6), "ovule": (235, 150, 150)}.get(name):
        return DataSet(**tiffs, voxel_size=size, states_size=True)
    return DataSet(**tiffs, voxel_size=(47.5, 4.6, 4.6), per_slice=True)


def _read_stack(path: Path) -> np.ndarray:
    with h5py.File(path) as file:
        stack = file["stack"][()]
        if "transforms" not in file:
            return stack
        stored, real = file["transforms"][()].astype(np.int64).T
    table = np.zeros(max(stored.max(), stack.max()) + 1, np.uint32)
    table[stored] = real
    return table[stack]


def _renumber(labels: np.ndarray) -> np.ndarray:
    used = np.zeros(int(labels.max()) + 1, bool)
    used[labels] = True
    used[0] = False
    return np.cumsum(used, dtype=np.uint32)[labels]


def unseen_weights(name: str) -> AbstractContextManager:
    """Within this, nothing that was learnt in advance has seen the data set's animal."""
    branch = UNSEEN_BY.get(name.split("/")[0])
    path = HELD_OUT / f"{branch}.npz" if branch else SHIPPED
    return patch.dict(os.environ, {OTHER_WEIGHTS: str(path)})


@contextmanager
def start(
    data: DataSet, learn: LearnSettings, options: Options | None = None, **inputs: np.ndarray | None
) -> Iterator[Session]:
    """A session with weights that have not seen the data set's animal, which hold until it ends.

    Only what a user would have to say is said: that slices are separate, and a stated size.
    """
    options = options or Options()
    size = options.voxel_size or (data.voxel_size if data.states_size else None)
    options = replace(options, voxel_size=size, per_slice=data.per_slice or None)
    with (
        unseen_weights(data.name),
        Session.create(
            data.image, **inputs, options=options, learn=learn, autosave=False
        ) as session,
    ):
        yield session


def in_parallel(function: Callable, tasks: Iterable[tuple]) -> list:
    """The function's result for each tuple of arguments, with one thread for each call."""
    with ProcessPoolExecutor(thread_count()) as pool:
        return list(pool.map(_alone, [(function, *task) for task in tasks]))


def _alone(task: tuple) -> object:
    with limit_threads(1):
        return task[0](*task[1:])


def prepare_volumes(image, *, options=None, recipe=None, progress=silent, **others):
    """``prepare`` for inputs that are yet to be opened."""
    return prepare(open_inputs(image, **others, options=options), options, recipe, 0, progress)


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table of cells that are already formatted."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def mean_and_deviation(values: Sequence[float], digits: int = 2) -> str:
    """Text such as ``1.31 ± 0.02``."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values):.{digits}f}"


def write_section(name: str, markdown: str) -> None:
    """Print ``markdown``, and put it between ``<!-- name -->`` and ``<!-- /name -->`` in `PAGE`.

    All benchmarks share the page, so a name starts with that of its module. A section that the page
    lacks is added at its end.
    """
    print(markdown, end="\n\n", flush=True)
    text = PAGE.read_text(encoding="utf-8")
    section = f"<!-- {name} -->\n{markdown.strip()}\n<!-- /{name} -->"
    pattern = f"<!-- {re.escape(name)} -->.*?<!-- /?{re.escape(name)} -->"
    text, found = re.subn(pattern, lambda _: section, text, count=1, flags=re.DOTALL)
    PAGE.write_text(text if found else f"{text}\n{section}\n", encoding="utf-8")


def hardware() -> str:
    """The processor, thread count and system, to print beside a figure."""
    processor = platform.processor() or platform.machine()
    info = Path("/proc/cpuinfo")
    if info.exists() and (match := re.search(r"model name\s*: (.*)", info.read_text())):
        processor = " ".join(match[1].split())
    threads = f"{thread_count()} thread{'s' * (thread_count() > 1)}"
    return f"{processor}, {threads}, {platform.system()}, Python {platform.python_version()}"


def chosen_parts(description: str | None, known: Iterable[str]) -> list[str]:
    """The parts of a benchmark that the command line names, or else all of them."""
    known = list(known)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; default: all")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there are no parts named {', '.join(sorted(unknown))}")
    return names
