"""The region graph against bioimage-cpp, and untrained agglomeration against waterz."""

import bioimage_cpp as bic
import numpy as np

from napari_activeedge import metrics
from napari_activeedge._work import thread_count
from napari_activeedge.agglomeration import MergeSettings, agglomerate
from napari_activeedge.graph import build_graph
from napari_activeedge.io import dense_labels
from napari_activeedge.pixels import make_channels
from napari_activeedge.superpixels.watershed import relabel

from ..common import load
from . import race

_REPEATS = 5


def rows() -> list[dict]:
    data = load("medulla")
    labels = dense_labels(data.superpixels)[0]
    membrane = make_channels(data.image)["membrane"]
    return [_graph(labels, membrane), _mean_boundary(labels, membrane)]


def _graph(labels: np.ndarray, membrane: np.ndarray) -> dict:
    values, threads = membrane.astype(np.float32), thread_count()

    def ours() -> int:
        return build_graph(labels, {"membrane": membrane}).n_edges

    def peer() -> int:
        graph = bic.graph.region_adjacency_graph(labels, number_of_threads=threads)
        features = bic.graph.features.edge_map_features_complex
        table = features(graph, labels, values, number_of_threads=threads)
        return len(table[np.asarray(graph.uv_ids()).min(axis=1) > 0])

    if ours() != peer():
        raise SystemExit("The two graphs differ, so their times cannot be compared.")
    return race(ours, peer, _REPEATS) | {
        "step": "graph, with the statistics of one channel",
        "peer": "bioimage-cpp `region_adjacency_graph` + `edge_map_features_complex`",
    }


def _mean_boundary(labels: np.ndarray, membrane: np.ndarray) -> dict:
    import waterz

    # With these affinities, waterz's score is our mean membrane value.
    values = membrane / np.float32(255)
    affinities = np.stack([1 - (values + np.roll(values, 1, axis)) / 2 for axis in range(3)])
    means = build_graph(labels, {"membrane": membrane}).boundary_means("membrane")
    threshold = float(np.quantile(means, 0.25))
    copies = [labels.astype(np.uint64) for _ in range(_REPEATS + 2)]  # waterz writes to its input

    def ours() -> np.ndarray:
        dense, ids = dense_labels(labels)
        graph = build_graph(dense, {"membrane": membrane}, ids=ids)
        relabel(dense, agglomerate(graph, None, MergeSettings("mean", threshold), overwrite=True))
        return dense

    def peer() -> np.ndarray:
        return next(waterz.agglomerate(affinities, [threshold], fragments=copies.pop()))

    if metrics.evaluate(ours(), peer())["vi"] > 0.02:
        raise SystemExit("The two segmentations differ, so their times cannot be compared.")
    return race(ours, peer, _REPEATS) | {
        "step": "superpixels and boundary map to mean-boundary segmentation",
        "peer": "waterz `agglomerate`",
    }
