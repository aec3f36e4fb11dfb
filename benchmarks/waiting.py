"""Time the waits for the first query at a realistic size, and write that table in the docs.

medulla is mirrored to 520³ and written as a PNG series. The yardstick, timed in the same run, is
reading that series and blurring it once with SciPy.
"""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import imageio.v3 as iio
import numpy as np
from scipy.ndimage import gaussian_filter

from napari_activeedge import Session

from .common import hardware, load, markdown_table, unseen_weights, write_section
from .mirror import mirrored, with_noise

_SIDE = 520
_SIGMA = 2
_REPEATS = 3


def _write_series(folder: Path) -> None:
    folder.mkdir()
    image = with_noise(mirrored(load("medulla").image, [slice(0, _SIDE)] * 3))
    for z, plane in enumerate(image):
        iio.imwrite(folder / f"{z:04}.png", plane)


def _yardstick(folder: Path) -> float:
    start = time.perf_counter()
    gaussian_filter(np.stack([iio.imread(path) for path in sorted(folder.iterdir())]), _SIGMA)
    return time.perf_counter() - start


def _to_first_query(begin: Callable[[], Session]) -> float:
    start = time.perf_counter()
    with begin() as session:
        assert session.next_query() is not None
        return time.perf_counter() - start


def main() -> None:
    with TemporaryDirectory() as scratch, unseen_weights("medulla"):
        series, project = Path(scratch, "image"), Path(scratch, "work.activeedge")
        _write_series(series)
        first = _to_first_query(lambda: Session.create(series, path=project))
        pairs = [
            (_yardstick(series), _to_first_query(lambda: Session.open(project)))
            for _ in range(_REPEATS)
        ]
    yardstick, again = map(statistics.median, zip(*pairs, strict=True))
    waits = {
        f"the yardstick: read the series, and blur it with SciPy (σ {_SIGMA})": yardstick,
        "files to the first query, with the project saved": first,
        "reopening, to the first query": again,
    }
    rows = [[name, f"{wait:.1f} s", f"{wait / yardstick:.2f}"] for name, wait in waits.items()]
    table = markdown_table([f"{_SIDE}³ voxels", "time", "yardsticks"], rows)
    note = f"The yardstick and reopening are medians of {_REPEATS} runs. Measured on {hardware()}."
    write_section("waiting", f"{table}\n\n{note}")


if __name__ == "__main__":
    main()
