"""The measurements that `benchmarks.release` makes. They use only what both commits have."""

import json
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil

sys.path.remove(str(Path(__file__).parent))  # its modules must not stand in for others

import napari_activeedge as ae
from napari_activeedge.agglomeration import MergeSettings, agglomerate
from napari_activeedge.forest import Forest
from napari_activeedge.graph import Graph
from napari_activeedge.pixels import train_pixels


def _best(function, repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def _resident(peak: bool = False) -> int:
    if not peak:
        return psutil.Process().memory_info().rss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def pixels(folder: str) -> dict:
    image, strokes = (np.load(Path(folder, f"{name}.npy")) for name in ("image", "strokes"))
    classifier = train_pixels(image[: len(strokes)], strokes)
    return {"seconds": _best(lambda: classifier.predict(image))}


def rounds(folder: str) -> dict:
    """A round after ten more of 1,000 answers."""
    image, labels = (np.load(Path(folder, f"{name}.npy"), "r") for name in ("image", "labels"))
    with ae.Session.create(image, superpixels=labels, autosave=False) as session:
        session.import_answers(Path(folder, "answers.csv"))
        session.run_round()
        times = []
        for _ in range(3):
            for _ in range(10):
                session.answer(session.next_query().probability > 0.5)
            times.append(_best(session.run_round, 1))
        return {"seconds": float(np.median(times))}


def memory(folder: str, step: str) -> dict:
    """The peak resident memory for each boundary, from loading a graph as blocks give it."""
    from napari_activeedge import learning
    from napari_activeedge.agglomeration import Constraints

    forest, before = Forest.from_arrays(dict(np.load(Path(folder, "forest.npz")))), _resident()
    form = "packed" if find_spec("napari_activeedge.graph.packed") else "graph"
    graph = Graph.from_arrays({path.stem: np.load(path) for path in Path(folder, form).iterdir()})
    pairs, merge = np.load(Path(folder, "pairs.npz")), MergeSettings()
    decided, settings = Constraints(pairs["same"], pairs["different"]), ae.LearnSettings()
    if step == "segment":
        agglomerate(graph, forest, merge, overwrite=True)
    elif hasattr(learning, "PartLearner"):
        learner, none = learning.PartLearner(graph, settings), np.empty(0, int)
        now = learner.start(decided, merge, None, None)
        how = {"history": learning.AnswerLog(), "forest": None, "keep_bodies": False}
        learner.run_round(now, decided, merge, named=none, skip=none, steady=True, **how)
    else:
        learning.Learner(graph, settings).run_round(decided, merge)
    return {"bytes": (_resident(peak=True) - before) / graph.n_edges}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
