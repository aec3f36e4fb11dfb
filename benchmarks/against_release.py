"""Time and memory beside the first release: writes that table of docs/speed.md, on Linux.

``python -m benchmarks.against_release`` builds that commit once, and takes about 15 minutes.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_activeedge import Session, SuperpixelSettings, metrics
from napari_activeedge.graph.packed import PackedStatistics
from napari_activeedge.io import write_table
from napari_activeedge.superpixels import make_superpixels

from .blockwise import sampled_strokes
from .common import hardware, load, markdown_table, write_section
from .growth import COPIES, SMALL_SUPERPIXELS, random_answers, tile
from .release import COMMIT, in_both


def _million(folder: Path) -> int:
    """Leave the volumes, graph, answers and a forest of a million boundaries in a folder."""
    data = tile(load("medulla"), COPIES)
    labels = make_superpixels(data.image, settings=SuperpixelSettings(count=10 * SMALL_SUPERPIXELS))
    np.save(folder / "image.npy", data.image)
    np.save(folder / "labels.npy", labels)
    with Session.create(data.image, superpixels=labels, autosave=False) as session:
        graph, nodes = session.engine.graph, session.engine.prepared.labels
        answers = random_answers(graph, metrics.node_overlaps(nodes, data.truth, graph.n_nodes))
        said = {"same": answers.same, "different": answers.different}
        rows = [[*pair, word] for word, pairs in said.items() for pair in graph.ids[pairs].tolist()]
        write_table(folder / "answers.csv", ["superpixel_a", "superpixel_b", "answer"], rows)
        session.import_answers(folder / "answers.csv")
        session.run_round()
        np.savez(folder / "forest.npz", **session.model().forest.to_arrays())
    np.savez(folder / "pairs.npz", **said)
    packed = replace(graph, boundaries=PackedStatistics.of(graph.boundaries))
    for form, same in (("graph", graph), ("packed", packed)):
        (folder / form).mkdir()
        for name, array in same.to_arrays().items():
            np.save(folder / form / name, array)
    return graph.n_edges


def main() -> None:
    rows = []

    def compare(title: str, unit: str, *task: object) -> None:
        ours, theirs = (next(iter(found.values())) for found in in_both(*task))
        digits = 2 if unit == "s" else 0
        cells = (f"{value:,.{digits}f} {unit}" for value in (ours, theirs))
        rows.append([title, *cells, f"{ours / theirs:.2f}"])
        print(*rows[-1], flush=True)

    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), load("medulla")
        np.save(folder / "image.npy", data.image)
        np.save(folder / "strokes.npy", sampled_strokes(data.truth[:60]))
        compare("a 3-D pixel classifier on medulla, filters included", "s", "pixels", folder)
        count = _million(folder)
        compare(f"a round at {count:,} boundaries and 1,000 answers", "s", "rounds", folder)
        for title, step in (("the first rounds", "round"), ("one whole agglomeration", "segment")):
            compare(f"peak memory for each boundary: {title}", "B", "memory", folder, step)
    table = markdown_table(["step", "now", f"at commit {COMMIT}", "ratio"], rows)
    write_section("speed.md", "release", f"{table}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
