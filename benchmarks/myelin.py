"""Whether myelin is found, and spared the questions: writes a table in docs/benchmarks.md.

Run ``python -m benchmarks.myelin``. The marks and the answers are simulated from the truth.
"""

from itertools import product

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from napari_activeedge import LearnSettings, Session, simulate

from .common import DataSet, hardware, in_parallel, load, markdown_table, start, write_section

NAMES, MARKS, ANSWERS, SEEDS = ("snemi", "snemi-wide"), (0, 10), 200, range(3)


def myelin_of(data: DataSet) -> np.ndarray:
    """The large regions that the truth leaves out, and that are dark and over 8 pixels thick."""
    dark = ndimage.gaussian_filter(data.image, (0, 1.5, 1.5)) < np.percentile(data.image, 15)
    pieces, _ = ndimage.label(ndimage.binary_opening(dark & (data.truth == 0), disk(4)[None]))
    return (np.bincount(pieces.ravel()) > 20_000)[pieces] & (pieces > 0)


def mostly_in(mask: np.ndarray, session: Session) -> np.ndarray:
    """For each node, whether over half of its superpixel lies in the mask."""
    prepared = session.engine.prepared
    return 2 * np.bincount(prepared.labels[mask], minlength=len(prepared.sizes)) > prepared.sizes


def _marked(name: str, marks: int, seed: int) -> tuple[float, float, int, float]:
    """The shares of myelin and of cells that become 0, the questions about myelin, and the VI."""
    data = load(name)
    myelin = myelin_of(data)
    with start(data, LearnSettings(seed=seed)) as session:
        if marks:
            session.mark_not_cell(np.random.default_rng(seed).choice(np.argwhere(myelin), marks))
            session.run_round()
        gone = session.segmentation() == 0
        vi = simulate(session, data.truth, ANSWERS, seed=seed).curve[-1].vi
        asked = session.engine.history.constraints.nodes[-ANSWERS:]
        wasted = mostly_in(myelin, session)[asked].any(axis=1).sum()
    return gone[myelin].mean(), gone[data.truth > 0].mean(), wasted, vi


def main() -> None:
    cases = list(product(NAMES, MARKS))
    found = in_parallel(_marked, ((*case, seed) for case in cases for seed in SEEDS))
    rows = []
    for case, runs in zip(cases, np.reshape(found, (len(cases), len(SEEDS), -1)), strict=True):
        myelin, cells, wasted, vi = runs.T
        counts = ", ".join(f"{count:.0f}" for count in wasted)
        rows.append(
            [*case, f"{myelin.mean():.0%}", f"{cells.max():.1%}", counts, f"{vi.mean():.2f}"]
        )
    header = ["data", "marks", "myelin found", "cells lost, at most", "questions in myelin", "VI"]
    source = f"From `python -m benchmarks.myelin` on {hardware()}."
    write_section("myelin", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
