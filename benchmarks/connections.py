"""What the goal ``connections`` gains: writes its table in docs/benchmarks.md.

``python -m benchmarks.connections`` takes medulla's real synapses, and others that a script places.
"""

from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_activeedge import LearnSettings, evaluate, simulate

from . import learning
from .common import DATA, in_parallel, load, markdown_table, mean_and_deviation, write_section

SYNAPSES, SEEDS, COUNTS = 600, range(3), (0, 100, 300)
#: A site lies so many voxels from the middle of its synapse.
REACH = 4


def anywhere(truth: np.ndarray, random: np.random.Generator, count: int = SYNAPSES) -> np.ndarray:
    """``[k, 2, 3]``: sites in two true cells, on either side of a random point of their contact."""
    middles = random.integers(REACH, np.subtract(truth.shape, REACH), (400 * count, 3))
    steps = np.eye(3, dtype=int)[random.integers(3, size=len(middles))]
    steps *= random.choice((-1, 1), (len(steps), 1))
    pre, before, after, post = (
        truth[tuple((middles + n * steps).T)] for n in (-REACH, 0, 1, REACH)
    )
    fits = (pre == before) & (post == after) & (pre != post) & (pre > 0) & (post > 0)
    return np.stack([middles - REACH * steps, middles + REACH * steps], axis=1)[fits][:count]


def real(truth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The 85 that proofreaders found in medulla."""
    table = np.genfromtxt(DATA / "medulla/synapses.csv", int, delimiter=",", names=True)
    sites = [[table[f"{side}_{axis}"] for axis in "zyx"] for side in ("pre", "post")]
    return np.moveaxis(sites, 2, 0)


def in_one_corner(truth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """All in an eighth of the volume."""
    return anywhere(truth[tuple(slice(length // 2) for length in truth.shape)], random)


PLACES = {"the 85 real ones": real, "600 by script, in one corner": in_one_corner}


def rightly_connected(found: np.ndarray, true: np.ndarray) -> float:
    """The share of the synapses with both sites right, once bodies and cells are paired off."""
    bodies, cells = (np.unique(labels, return_inverse=True)[1] for labels in (found, true))
    shared = np.zeros((bodies.max() + 1, cells.max() + 1))
    np.add.at(shared, (bodies, cells), 1)
    cell_of, (rows, columns) = np.full(len(shared), -1), linear_sum_assignment(-shared)
    cell_of[rows] = columns
    return float((cell_of[bodies] == cells).all(axis=1).mean())


def _run(place: str, goal: str, error_rate: float, seed: int) -> list[float]:
    data, found = load("medulla"), []
    synapses = PLACES[place](data.truth, np.random.default_rng(seed))
    sites = tuple(np.moveaxis(synapses, 2, 0))
    with learning.on_superpixels(data, LearnSettings(goal=goal, seed=seed)) as session:
        session.add_synapses(synapses)
        for count in COUNTS:
            person = {"error_rate": error_rate, "errors": "sticky", "seed": seed}
            simulate(session, data.truth, count - session.answers, **person)
            result = session.segmentation()
            found.append(100 * rightly_connected(result[sites], data.truth[sites]))
    return [*found, evaluate(result, data.truth)["vi"]]


def main() -> None:
    rows = []
    for place, error_rate, goal in product(PLACES, (0.0, 0.1), ("finish", "connections")):
        tasks = [(place, goal, error_rate, seed) for seed in SEEDS]
        runs = np.transpose(in_parallel(_run, tasks))
        figures = [*(mean_and_deviation(run, 0) for run in runs[:-1]), mean_and_deviation(runs[-1])]
        rows.append([place, f"{error_rate:.0%}", f"`{goal}`", *figures])
        print(*rows[-1], sep=" | ", flush=True)
    header = [
        "synapses",
        "wrong",
        "goal",
        f"right (%), {COUNTS[0]} answers",
        *COUNTS[1:],
        "VI then",
    ]
    source = "From `python -m benchmarks.connections`."
    write_section("connections", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
