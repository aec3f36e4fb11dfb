"""What a model gains where nobody answered: writes its tables in docs/benchmarks.md.

``python -m benchmarks.teaching`` runs every part: ``raw`` and ``given``. Answers are simulated on
one part of a data set, and the saved model is applied to another.
"""

import numpy as np

from napari_activeedge import LearnSettings, evaluate, segment, simulate

from . import peer
from .common import (
    DataSet,
    chosen_parts,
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
GIVEN: dict[str, tuple[Part, Part]] = {
    "medulla, z < 125 → the rest": RAW["medulla, z < 125 → the rest"],
    "medulla, z ≥ 125 → the rest": RAW["medulla, z ≥ 125 → the rest"],
    "fibsem-small, x < 100 → the rest": (
        ("fibsem-small", np.s_[:, :, :100]),
        ("fibsem-small", np.s_[:, :, 100:]),
    ),
}


def _taught(
    parts: tuple[Part, Part], given: bool, counts: tuple[int, ...], error_rate: float, seed: int
) -> list[float]:
    """The VI of the scored part: its own first preview, and then by each count's model."""
    seen, other = (load(name).crop(box) for name, box in parts)

    def inputs(data: DataSet) -> dict[str, np.ndarray | None]:
        return {"superpixels": data.superpixels, "probabilities": data.membrane} if given else {}

    def vi(bodies: np.ndarray) -> float:
        return evaluate(bodies, other.truth, per_slice=other.per_slice)["vi"]

    with start(other, LearnSettings(seed=seed), **inputs(other)) as session:
        found, options = [vi(session.segmentation())], session.engine.settings.options
    with start(seen, LearnSettings(seed=seed), **inputs(seen)) as session:
        for count in counts:
            person = {"error_rate": error_rate, "errors": "sticky", "seed": seed}
            simulate(session, seen.truth, count - session.answers, **person)
            found.append(
                vi(segment(other.image, session.model(), options=options, **inputs(other)))
            )
    print(parts[0][0], error_rate, seed, np.round(found, 2), flush=True)
    return found


def raw() -> None:
    counts, cases = (100, 300, 600), [(title, 0.0) for title in RAW]
    cases.insert(1, (cases[0][0], ERROR_RATE))
    tasks = [(RAW[title], False, counts, rate, seed) for title, rate in cases for seed in SEEDS]
    runs, rows = np.reshape(in_parallel(_taught, tasks), (len(cases), len(SEEDS), -1)), []
    for (title, rate), found in zip(cases, runs, strict=True):
        worst = f"{np.max(found[:, 1:] / found[:, :1]):.2f}"
        rows.append([title, f"{rate:.0%}", *map(mean_and_deviation, found.T), worst])
    header = ["VI of the scored part", "wrong", "no model", *counts, "worst ÷ no model"]
    publish("raw", header, rows)


def given() -> None:
    count, rows = 150, []
    for title, parts in GIVEN.items():
        ours = in_parallel(_taught, ((parts, True, (count,), 0.0, seed) for seed in SEEDS))
        seen, other = (peer.make_case(load(name).crop(box)) for name, box in parts)
        theirs = [peer.simulate(seen, [count], seed, other=other)[count] for seed in SEEDS]
        rows.append([title, *map(mean_and_deviation, [*np.transpose(ours), theirs])])
    publish("given", ["VI of the scored part", "no model", f"{count} answers", "the peer"], rows)


def publish(name: str, header: list[object], rows: list[list[str]]) -> None:
    source = f"From `python -m benchmarks.teaching {name}`."
    write_section(f"teaching-{name}", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (raw, given)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()
