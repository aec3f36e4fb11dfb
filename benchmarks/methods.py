"""The supervised methods side by side: ``python -m benchmarks.methods [medulla] [vnc] [best]``.

``medulla`` and ``vnc`` draw the six methods of Parag 2015 over thresholds. ``best`` trains on all
labels of one half of medulla and scores the other, with every choice made on the training half.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.special import expit

from napari_activeedge import metrics
from napari_activeedge.agglomeration import Constraints, MergeSettings, score_boundaries
from napari_activeedge.agglomeration.methods.exact import exact_multicut
from napari_activeedge.agglomeration.methods.multicut import log_odds, multicut
from napari_activeedge.forest import Forest
from napari_activeedge.graph import Graph, build_graph
from napari_activeedge.graph.shape_features import shape_features
from napari_activeedge.learning.supervised.threshold import Labelled, choose_threshold, sweep
from napari_activeedge.learning.supervised.trainer import Trainer
from napari_activeedge.pipeline import Options
from napari_activeedge.pixels import make_channels

from . import peer
from .common import (
    DOCS,
    DataSet,
    chosen_parts,
    hardware,
    load,
    markdown_table,
    mean_and_deviation,
    prepare_volumes,
    write_section,
)

HALVES = ("train", "test")
SEEDS = range(3)
CURVE_THRESHOLDS = np.arange(1, 9) / 10
CURVE_TREES = 50

_LASH, _CADA_L = Trainer("lash", depth=None), Trainer("flat", context=True)
SIX_METHODS = {
    "LASH": (_LASH, MergeSettings("standard")),
    "LASH-D": (_LASH, MergeSettings("delayed")),
    "GALA": (Trainer("gala", depth=None), MergeSettings("delayed")),
    "CADA-F": (Trainer("gala", context=True, depth=None), MergeSettings("delayed", context=True)),
    "CADA-L": (_CADA_L, MergeSettings("delayed", context=True)),
    "Global": (_CADA_L, MergeSettings("multicut", context=True)),
}

#: What the paper finds, as the method that should have the lower VI and the one that it beats.
CLAIMS = {
    "delayed beats standard agglomeration": ("LASH-D", "LASH"),
    "context-aware beats context-oblivious": ("CADA-F", "GALA"),
    "agglomeration beats the global multicut": ("CADA-L", "Global"),
}
TIE = 0.03

#: (training, classifier, shape features), and the ways of merging to try with each.
CANDIDATES = {
    ("flat", "forest", False): ("linkage", "blended", "multicut"),
    ("gala", "forest", False): ("standard", "delayed", "blended", "multicut"),
    ("gala", "boosted", False): ("delayed", "blended", "multicut"),
    ("gala", "boosted", True): ("delayed", "blended", "multicut"),
    ("lash", "boosted", False): ("delayed", "blended", "multicut"),
}


def thick_dark_parts(image: np.ndarray) -> np.ndarray:
    """A stand-in for the mitochondria map that medulla lacks: what is dark and 7 voxels thick."""
    closed = ndimage.grey_closing(ndimage.uniform_filter(image, 3), 7)
    return (255 * expit((105 - np.arange(256)) / 5)).astype(np.uint8)[closed]


def medulla_volume(data: DataSet, *, mitochondria: bool = False, shape: bool = False) -> Labelled:
    channels = make_channels(
        data.image, mito=thick_dark_parts(data.image) if mitochondria else None
    )
    graph = build_graph(data.superpixels, channels)
    if shape:
        graph = replace(graph, extras=shape_features(graph, data.superpixels, channels["membrane"]))
    return graph, metrics.node_overlaps(data.superpixels, data.truth, graph.n_nodes)


def vnc_volumes() -> list[Labelled]:
    """Both stacks from their raw images, through the pixel classifier of the training scribbles."""
    volumes, recipe = [], None
    for half in HALVES:
        data = load(f"vnc/{half}")
        options = Options(per_slice=True, pretrained=False)  # as in the paper
        prepared = prepare_volumes(
            data.image, scribbles=data.scribbles, options=options, recipe=recipe
        )
        recipe, graph = prepared.recipe, prepared.graph
        volumes.append(
            (graph, metrics.node_overlaps(prepared.labels, data.truth, graph.n_nodes, True))
        )
    return volumes


def six_methods(name: str, train: Labelled, test: Labelled) -> None:
    """Plot and tabulate the errors of each method on ``test``."""
    trainers = dict.fromkeys(trainer for trainer, _ in SIX_METHODS.values())
    forests = {trainer: trainer.train([train], CURVE_TREES) for trainer in trainers}
    curves = {}
    for method, (trainer, merge) in SIX_METHODS.items():
        tables = sweep(test, forests[trainer], merge, CURVE_THRESHOLDS)
        curves[method] = np.array([metrics.split_vi(t) + metrics.split_rand(t) for t in tables])
    plot(curves, name)

    rows = []
    for method, curve in curves.items():
        best = curve[:, :2].sum(axis=1).argmin()
        cautious = curve[list(CURVE_THRESHOLDS).index(0.2)]
        rows.append(
            [
                method,
                f"{cautious[0]:.3f} + {cautious[1]:.3f}",
                f"{curve[best, :2].sum():.3f} at {CURVE_THRESHOLDS[best]}",
                f"{1000 * curve[:, 2:].sum(axis=1).min():.2f}",
            ]
        )
    header = ["method", "false splits + merges at 0.2", "lowest VI", "lowest Rand error (‰)"]
    parts = [
        f"![Split VI and split Rand error on {name}](images/methods-{name}.png)",
        markdown_table(header, rows),
        verdicts({method: curve[:, :2].sum(axis=1).min() for method, curve in curves.items()}),
        exact_against_heuristic(test[0], forests[SIX_METHODS["GALA"][0]]),
        f"Measured by `python -m benchmarks.methods {name}` on {hardware()}.",
    ]
    write_section(f"methods-{name}", "\n\n".join(parts))


def verdicts(lowest: dict[str, float]) -> str:
    """A table of the paper's claims, judged by each method's lowest VI."""
    rows = []
    for claim, (better, worse) in CLAIMS.items():
        excess = lowest[better] / lowest[worse] - 1
        verdict = "no: a tie" if abs(excess) <= TIE else "yes" if excess < 0 else "no: the reverse"
        rows.append([claim, f"{better} {excess:+.0%} against {worse}", verdict])
    excess = lowest["CADA-L"] / lowest["CADA-F"] - 1
    comparison, verdict = f"CADA-L {excess:+.0%} against CADA-F", "yes" if excess <= TIE else "no"
    rows.append(["one flat pass is as good as accumulating", comparison, verdict])
    return markdown_table(["the paper's claim", "lowest VI", "holds here"], rows)


def plot(curves: dict[str, np.ndarray], name: str) -> None:
    """Draw curves whose columns are the false splits and merges of VI, then of the Rand error."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    titles = ("split VI (bits)", "split Rand error (share of pairs)")
    for axes, column, title in zip(figure.subplots(1, 2), (0, 2), titles, strict=True):
        for (method, curve), marker in zip(curves.items(), "+x*os^", strict=True):
            axes.plot(curve[:, column + 1], curve[:, column], marker=marker, ms=4, label=method)
        axes.set(title=f"{name}: {title}", xlabel="false merges", ylabel="false splits")
    axes.legend(frameon=False)
    (DOCS / "images").mkdir(exist_ok=True)
    figure.savefig(DOCS / "images" / f"methods-{name}.png", dpi=90)


def exact_against_heuristic(graph: Graph, forest: Forest) -> str:
    scores = score_boundaries(graph, forest)
    start = time.process_time()
    quick = multicut(graph, scores, 0.5, Constraints())
    middle = time.process_time()
    best, proved = exact_multicut(graph, scores, 0.5, Constraints())
    end = time.process_time()
    found, lowest = (
        -log_odds(scores)[np.ptp(parts[graph.edges], axis=1) > 0].sum() for parts in (quick, best)
    )
    outcome = "proved its optimum" if proved else "reached its limit of 60 s on the clock"
    return (
        f"On these {graph.n_edges:,} boundaries, with GALA's scores and bias 0.5, the exact "
        f"multicut {outcome} after "
        f"{end - middle:.1f} s of processor time. The heuristic took {middle - start:.2f} s, and "
        f"its cost was {(found - lowest) / abs(lowest):.3%} higher."
    )


def judge(
    trainer: Trainer, methods: Sequence[str], train: Labelled, test: Labelled
) -> list[tuple[float, float, float]]:
    """For each way of merging: the threshold chosen, its held-out VI, and its VI on ``test``."""
    held_out, forest = trainer.held_out(train), trainer.train([train])
    results = []
    for merge in map(MergeSettings, methods):
        threshold, expected = choose_threshold(held_out, merge)
        (table,) = sweep(test, forest, merge, [threshold])
        results.append((threshold, expected, sum(metrics.split_vi(table))))
    return results


def best_method() -> None:
    data = [load(f"medulla/{half}") for half in HALVES]
    volumes = {s: [medulla_volume(half, shape=s) for half in data] for s in (False, True)}
    results = {}
    for (training, classifier, shape), methods in CANDIDATES.items():
        trainers = [Trainer(training, classifier, seed=seed) for seed in SEEDS]
        runs = np.array([judge(trainer, methods, *volumes[shape]) for trainer in trainers])
        for method, (thresholds, expected, found) in zip(
            methods, runs.transpose(1, 2, 0), strict=True
        ):
            name = f"{training}, {classifier}{', shape' * shape}, {method}"
            results[name] = thresholds, expected, found
            print(name, thresholds, expected.round(3), found.round(3), flush=True)

    rows = [
        [name, ", ".join(map(str, thresholds)), f"{expected.mean():.2f}", mean_and_deviation(found)]
        for name, (thresholds, expected, found) in results.items()
    ]
    cases = [peer.make_case(half) for half in data]
    peers = mean_and_deviation([peer.transfer(*cases, seed) for seed in SEEDS])
    rows.append(["the peer", "0.5", "", peers])
    chosen = min(results, key=lambda name: results[name][1].mean())
    header = ["training, classifier, merging", "thresholds", "held-out VI", "VI of the test half"]
    parts = [
        markdown_table(header, rows),
        f"The lowest held-out VI picks **{chosen}**, which scores "
        f"**{mean_and_deviation(results[chosen][2])}** on the test half; the peer scores {peers}.",
        f"Mean ± deviation of {len(SEEDS)} seeds, measured by `python -m benchmarks.methods best` "
        f"on {hardware()}.",
    ]
    write_section("methods-best", "\n\n".join(parts))


def main() -> None:
    sections = {
        "medulla": lambda: six_methods(
            "medulla", *(medulla_volume(load(f"medulla/{h}"), mitochondria=True) for h in HALVES)
        ),
        "vnc": lambda: six_methods("vnc", *vnc_volumes()),
        "best": best_method,
    }
    for name in chosen_parts(__doc__, sections):
        sections[name]()


if __name__ == "__main__":
    main()
