"""Salient superpixels against SLIC and a plain watershed: ``python -m benchmarks.salient``.

The sections are those of vnc/test, and the truth is the connected components of each class.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from skimage.measure import label
from skimage.segmentation import slic

from napari_activeedge import metrics
from napari_activeedge._work import limit_threads
from napari_activeedge.superpixels import SuperpixelSettings, fit_superpixels

from .common import hardware, load, markdown_table, write_section

COUNTS = (1000, 2000)
COMPACTNESSES = (0.1, 0.15, 0.2, 0.25, 0.3)
CALIBRATIONS = 3

Method = Callable[[np.ndarray], np.ndarray]


def measure(method: Method, image: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Means over the sections: superpixels, APD and 1 − SPD in percent, processor seconds."""
    results = []
    for section, true_bodies in zip(image, truth, strict=True):
        start = time.process_time()
        labels = method(section)
        seconds = time.process_time() - start
        table = metrics.overlaps(labels, true_bodies)
        results.append(
            (table.shape[0], 100 * metrics.apd(table), 100 - 100 * metrics.spd(table), seconds)
        )
    return dict(zip(("count", "apd", "match", "seconds"), np.mean(results, axis=0), strict=True))


def ours(name: str, count: int) -> Method:
    settings = SuperpixelSettings(method=name, count=count)
    return lambda section: fit_superpixels(section[np.newaxis], None, settings)[0][0]


def calibrated_slic(section: np.ndarray, count: int, compactness: float) -> Method:
    """SLIC asked for as many segments as makes it return about ``count``.

    It drops small pieces, so at a low compactness it returns far fewer than it is asked for.
    """
    method = partial(slic, compactness=compactness, channel_axis=None)
    tried, asked = [], count
    for _ in range(CALIBRATIONS):
        made = method(section, asked).max()
        tried.append((abs(made - count), asked))
        if abs(made - count) < 0.03 * count:
            break
        asked = round(asked * count / made)
    return partial(method, n_segments=min(tried)[1])


def compare(image: np.ndarray, truth: np.ndarray, count: int) -> tuple[list[list[str]], list[str]]:
    """The rows of the table, and the row of margins, for one count."""
    slics = {c: measure(calibrated_slic(image[0], count, c), image, truth) for c in COMPACTNESSES}
    by_apd, by_match = (max(slics, key=lambda c: slics[c][key]) for key in ("apd", "match"))
    salient = measure(ours("salient", count), image, truth)
    results = {
        "salient watershed": salient,
        "plain watershed": measure(ours("watershed", count), image, truth),
        f"SLIC, best for APD (compactness {by_apd})": slics[by_apd],
        f"SLIC, best for SPD (compactness {by_match})": slics[by_match],
    }
    rows = [
        [name, f"{r['count']:,.0f}", f"{r['apd']:.1f}", f"{r['match']:.1f}", f"{r['seconds']:.2f}"]
        for name, r in results.items()
    ]
    return rows, [
        f"{count:,}",
        f"{salient['apd'] - slics[by_apd]['apd']:+.1f}",
        f"{salient['match'] - slics[by_match]['match']:+.1f}",
        f"{salient['seconds'] / slics[by_apd]['seconds']:.1f}×",
    ]


def main() -> None:
    data = load("vnc/test")
    truth = np.stack([label(classes + 1, connectivity=1) for classes in data.classes])
    with limit_threads(1):
        rows, margins = zip(*(compare(data.image, truth, count) for count in COUNTS), strict=True)
        machine = hardware()
    header = ["method", "superpixels", "APD (%)", "1 − SPD (%)", "seconds a section"]
    against = ["superpixels", "APD over best SLIC", "1 − SPD over best SLIC", "time ÷ SLIC's"]
    parts = [
        markdown_table(header, [row for group in rows for row in group]),
        markdown_table(against, margins),
        f"Measured by `python -m benchmarks.salient` on {machine}. Times are processor time.",
    ]
    write_section("salient", "\n\n".join(parts))


if __name__ == "__main__":
    main()
