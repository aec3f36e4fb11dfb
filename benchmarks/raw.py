"""From a raw image to bodies: writes its tables in docs/benchmarks.md.

``python -m benchmarks.raw`` runs every part. Name some to run only those: ``vnc``,
``superpixels``.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_activeedge import metrics
from napari_activeedge.learning.supervised.threshold import Labelled, sweep
from napari_activeedge.learning.supervised.trainer import train_on_truth
from napari_activeedge.pipeline import Model, Options, Recipe, open_inputs, prepare_superpixels

from . import peer
from .common import (
    DATA,
    chosen_parts,
    hardware,
    load,
    markdown_table,
    prepare_volumes,
    unseen_weights,
    write_section,
)

THRESHOLDS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def activeedge(*arguments: object) -> str:
    """Run the command line as a user would, and return what it printed."""
    command = [sys.executable, "-m", "napari_activeedge", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def publish(name: str, text: str) -> None:
    source = f"From `python -m benchmarks.raw {name}` on {hardware()}."
    write_section(f"raw-{name}", f"{text}\n\n{source}")


def split_vi_text(table: object) -> str:
    splits, merges = metrics.split_vi(table)
    return f"{splits + merges:.3f} ({merges:.3f})"


def vnc() -> None:
    train, test = DATA / "vnc" / "train", DATA / "vnc" / "test"
    with tempfile.TemporaryDirectory() as folder:
        saved, output = Path(folder, "vnc.model"), Path(folder, "bodies.npy")
        given = [f"--{name}={train / name}.tif" for name in ("image", "truth", "scribbles")]
        activeedge("train", *given, "--per-slice", "--model", saved)
        activeedge("segment", "--image", test / "image.tif", "--model", saved, "--output", output)
        model, bodies = Model.load(saved), np.load(output)
    splits, merges = metrics.split_vi(metrics.overlaps(bodies, load("vnc/test").truth, True))

    learnt, judged = (labelled(name, model.recipe) for name in ("vnc/train", "vnc/test"))
    rows = []
    for context in (False, True):
        merge, forest = replace(model.merge, context=context), model.forest
        if context != model.merge.context:
            forest = train_on_truth(*learnt, merge=merge, threshold=merge.threshold)[0]
        name = "context-aware" if context else "context-oblivious"
        tables = sweep(judged, forest, merge, THRESHOLDS)
        rows.append([name + " (default)" * (merge == model.merge), *map(split_vi_text, tables)])
    publish(
        "vnc",
        f"With all defaults, VI is **{splits + merges:.3f}**: {splits:.3f} of false splits and "
        f"{merges:.3f} of false merges, at the threshold of {model.merge.threshold:g} that "
        f"training chose, from {judged[0].n_nodes // len(bodies):,} superpixels a section. "
        "At other thresholds, with the false merges in brackets:\n\n"
        + markdown_table(["threshold", *THRESHOLDS], rows),
    )


def labelled(name: str, recipe: Recipe) -> Labelled:
    data = load(name)
    prepared = prepare_volumes(data.image, recipe=recipe)
    return prepared.graph, metrics.node_overlaps(
        prepared.labels, data.truth, prepared.graph.n_nodes, True
    )


def superpixels() -> None:
    def quality(labels: np.ndarray, truth: np.ndarray, per_slice: bool) -> list[str]:
        table = metrics.overlaps(labels, truth, per_slice)
        best = metrics.merge_rows(table, metrics.majority(table) + 1)
        return [f"{len(np.unique(labels)):,}", f"{sum(metrics.split_vi(best)):.2f}"]

    rows = []
    for name in ("medulla", "fibsem-small", "ac4", "vnc/test"):
        data = load(name)
        options = Options(per_slice=data.per_slice or None)
        with unseen_weights(name):
            made = {"image alone": prepare_superpixels(open_inputs(data.image), options)[0]}
        if data.membrane is not None:
            inputs = open_inputs(data.image, probabilities=data.membrane)
            made["probabilities"] = prepare_superpixels(inputs, options)[0]
        if name == "ac4":
            made["probabilities, distance-transform watershed"] = peer.watershed(data.membrane)
        if data.superpixels is not None:
            made["the data set's own"] = data.superpixels
        rows += [[name, how, *quality(s, data.truth, data.per_slice)] for how, s in made.items()]
    publish("superpixels", markdown_table(["data", "superpixels from", "count", "best VI"], rows))


def main() -> None:
    parts = {part.__name__: part for part in (superpixels, vnc)}
    for name in chosen_parts(__doc__, parts):
        parts[name]()


if __name__ == "__main__":
    main()
