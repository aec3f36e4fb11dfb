"""What strokes and training gain over the built-in network: writes a table in docs/benchmarks.md.

Run ``python -m benchmarks.network``. The strokes and the answers are simulated from the truth.
"""

import time
from itertools import product

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize
from skimage.segmentation import expand_labels

from napari_activeedge import LearnSettings, Options, simulate
from napari_activeedge.pixels import CYTOPLASM, MEMBRANE

from .common import (
    DataSet,
    hardware,
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    write_section,
)

NAMES, ANSWERS, SEEDS = ("snemi", "vnc/test"), 300, range(4)
WITH_STROKES, WITH_TRAINING = "90 strokes on its errors", "`--network`"
#: The simulated user paints in so many sections, and in each so many strokes of each class.
SECTIONS, STROKES = 3, 15
#: In pixels: how far a stroke runs from its middle, and how far a truth's border may be off.
STROKE_REACH, TOLERANCE = 15, 4


def aimed_strokes(data: DataSet) -> np.ndarray:
    """Strokes along the longest membranes that the built-in network has missed or invented."""
    with start(data, LearnSettings()) as session:
        drawn = np.asarray(session.engine.prepared.membrane) > 127
    strokes = np.zeros(drawn.shape, np.uint8)
    for z in np.unique(np.linspace(0, len(drawn), 2 * SECTIONS + 1)[1::2].astype(int)):
        cells = expand_labels(data.truth[z], TOLERANCE)
        low, high = ndimage.minimum_filter(cells, 2), ndimage.maximum_filter(cells, 2)
        borders = (low != high) & (low > 0)
        inside = ndimage.distance_transform_edt((low == high) & (data.truth[z] > 0)) > TOLERANCE
        missed = borders & (ndimage.distance_transform_edt(~drawn[z]) > TOLERANCE / 2)
        invented = skeletonize(drawn[z]) & inside
        for value, errors in ((MEMBRANE, missed), (CYTOPLASM, invented)):
            lines, _ = ndimage.label(errors, np.ones((3, 3)))
            for line in 1 + np.argsort(-np.bincount(lines.ravel())[1:], kind="stable")[:STROKES]:
                points = np.argwhere(lines == line)
                points = points[np.hypot(*(points - points[len(points) // 2]).T) <= STROKE_REACH]
                strokes[z, *points.T] = value
        strokes[z] = ndimage.maximum_filter(strokes[z], 2)  # the width of the window's brush
    return strokes


def _answered(name: str, way: str, seed: int) -> tuple[float, float, float]:
    """The VI before and after the answers, and the processor time of the whole run."""
    data = load(name)
    strokes = aimed_strokes(data) if way == WITH_STROKES else None
    options, began = Options(network=way == WITH_TRAINING or None), time.process_time()
    with start(data, LearnSettings(seed=seed), options, scribbles=strokes) as session:
        curve = simulate(session, data.truth, ANSWERS, seed=seed).curve
    return curve[0].vi, curve[-1].vi, time.process_time() - began


def main() -> None:
    cases = list(product(NAMES, ("defaults", WITH_STROKES, WITH_TRAINING)))
    found = in_parallel(_answered, ((*case, seed) for case in cases for seed in SEEDS))
    rows = []
    for case, runs in zip(cases, np.reshape(found, (len(cases), len(SEEDS), -1)), strict=True):
        first, last, seconds = runs.T
        rows.append([*case, *map(mean_and_deviation, (first, last)), f"{seconds.mean():.0f} s"])
    table = markdown_table(["data", "network", "VI, 0 answers", ANSWERS, "CPU time"], rows)
    source = f"From `python -m benchmarks.network` on {hardware()}."
    write_section("network-accuracy", f"{table}\n\n{source}")


if __name__ == "__main__":
    main()
