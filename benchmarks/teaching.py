"""What a model gains where nobody answered: writes its tables in docs/benchmarks.md.

Answers are simulated on one part of a data set, and the saved model is applied to another.
"""

import numpy as np

from napari_activeedge import LearnSettings, evaluate, segment, simulate

from .common import (
    in_parallel,
    load,
    markdown_table,
    mean_and_deviation,
    start,
    write_section,
)

SEEDS, ERROR_RATE, ALL = range(3), 0.1, np.s_[:]
Part = tuple[str, slice | tuple[slice, ...]]
#: For each row: the part that is answered, and the part that is scored.
RAW: dict[str, tuple[Part, Part]] = {
    "snemi-wide, a quarter → the other half": (
        ("snemi-wide", np.s_[:, :500, :500]),
        ("snemi-wide", np.s_[:, :, 500:]),
    ),
    "vnc, training → test sections": (("vnc/train", ALL), ("vnc/test", ALL)),
    "medulla, z < 125 → the rest": (("medulla/train", ALL), ("medulla/test", ALL)),
    "medulla, z ≥ 125 → the rest": (("medulla/test", ALL), ("medulla/train", ALL)),
}


def _taught(
    parts: tuple[Part, Part], counts: tuple[int, ...], error_rate: float, seed: int
) -> list[float]:
    """The VI of the scored part: its own first preview, and then by each count's model."""
    seen, other = (load(name).crop(box) for name, box in parts)

    def vi(bodies: np.ndarray) -> float:
        return evaluate(bodies, other.truth, per_slice=other.per_slice)["vi"]

    with start(other, LearnSettings(seed=seed)) as session:
        found, options = [vi(session.segmentation())], session.engine.settings.options
    with start(seen, LearnSettings(seed=seed)) as session:
        for count in counts:
            person = {"error_rate": error_rate, "errors": "sticky", "seed": seed}
            simulate(session, seen.truth, count - session.answers, **person)
            found.append(vi(segment(other.image, session.model(), options=options)))
    print(parts[0][0], error_rate, seed, np.round(found, 2), flush=True)
    return found


def main() -> None:
    counts, cases = (100, 300, 600), [(title, 0.0) for title in RAW]
    cases.insert(1, (cases[0][0], ERROR_RATE))
    tasks = [(RAW[title], counts, rate, seed) for title, rate in cases for seed in SEEDS]
    runs, rows = np.reshape(in_parallel(_taught, tasks), (len(cases), len(SEEDS), -1)), []
    for (title, rate), found in zip(cases, runs, strict=True):
        worst = f"{np.max(found[:, 1:] / found[:, :1]):.2f}"
        rows.append([title, f"{rate:.0%}", *map(mean_and_deviation, found.T), worst])
    header = ["VI of the scored part", "wrong", "no model", *counts, "worst ÷ no model"]
    table = markdown_table(header, rows)
    write_section("teaching-raw", f"{table}\n\nFrom `python -m benchmarks.teaching`.")


if __name__ == "__main__":
    main()
