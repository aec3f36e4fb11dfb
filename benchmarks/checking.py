"""How often the intervals of a check hold the truth: writes its table in docs/benchmarks.md.

``python -m benchmarks.checking`` draws the check's sample many times, and answers it by simulation.
"""

import numpy as np

from napari_activeedge import LearnSettings, metrics, simulate
from napari_activeedge.agglomeration.contact_linkage import true_areas
from napari_activeedge.session.askers import Checker

from .common import in_parallel, load, markdown_table, start, write_section

NAMES, ANSWERS, RUNS, ERROR_RATES = ("medulla", "ac4", "vnc/test"), 100, 200, (0.0, 0.05)


def _rows(name: str) -> list[list[str]]:
    data = load(name)
    with start(data, LearnSettings(seed=0)) as session:
        simulate(session, data.truth, ANSWERS)
        history, graph, labels = (
            session.engine.history,
            session.engine.graph,
            session.engine.prepared.labels,
        )
    cells = metrics.majority(
        metrics.node_overlaps(labels, data.truth, graph.n_nodes, data.per_slice)
    )
    known, true, drawn = graph.within(cells >= 0), graph.apart(cells), graph.apart(history.cells)
    areas = true_areas(graph, np.arange(graph.n_edges)) * known
    shares = np.array(
        [areas @ (drawn & ~true) / (areas @ drawn), areas @ (true & ~drawn) / (areas @ true)]
    )
    rows = []
    for error_rate in ERROR_RATES:
        found = []
        for seed in range(RUNS):
            sample = Checker(seed, np.empty(0, int)).sample(history)[1]
            random, answers = np.random.default_rng(seed), {}
            while left := sample.left(answers):
                for row in left:
                    said = bool(true[row] != (random.random() < error_rate))
                    answers.setdefault(row, []).append(said if known[row] else None)
            result = sample.accuracy(answers)
            found.append([result.false_border, result.missed_border])
        _, low, high = np.transpose(found, (2, 0, 1))
        held, widths = ((low <= shares) & (shares <= high)).mean(axis=0), (high - low).mean(axis=0)
        columns = zip(shares, widths, held, strict=True)
        figures = [
            text for s, w, h in columns for text in (f"{s:.1%}", f"{100 * w:.0f}", f"{h:.0%}")
        ]
        rows.append([name, f"{error_rate:.0%}", *figures])
    return rows


def main() -> None:
    rows = [row for own in in_parallel(_rows, [(name,) for name in NAMES]) for row in own]
    header = [
        "data",
        "wrong",
        "false border",
        "width",
        "holds it",
        "missed border",
        "width",
        "holds it",
    ]
    source = "From `python -m benchmarks.checking`."
    write_section("checking", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
